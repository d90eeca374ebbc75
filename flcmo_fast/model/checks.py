"""The one place where input is checked and normalised. The caller's arrays are never written."""

import functools
import math
import numbers
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flcmo_fast.linalg.pattern import CORRUPT, UNSORTED, pattern_of
from flcmo_fast.linalg.vectors import LARGEST, within
from flcmo_fast.model.types import Array, Sparse
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.record import Vector, direct

IN_PLACE = np.float64, np.float32, np.int8, np.uint8, np.int16, np.uint16  # the kernels read these
NO_BOUND = 1e20  # a bound of this size stands for infinity, as in other solvers' files
_FLOAT = np.dtype(np.float64)


@functools.cache
def compressed_types() -> tuple[type, ...]:
    """To be matched exactly, since a subclass may store its entries in another way."""
    return sp.csr_array, sp.csc_array, sp.csr_matrix, sp.csc_matrix


def warn(message: str) -> None:
    """Warn of input that can be read in two ways, at the first line outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("flcmo_fast."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def is_plain(value: object) -> bool:
    """Whether compiled code can read it as it stands: an array of float64, in C order."""
    return type(value) is np.ndarray and value.dtype is _FLOAT and value.flags.c_contiguous


def refuse_masked(name: str, value: object) -> None:
    """NumPy and scikit-learn drop a mask in silence, and read what lies under it."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked values; fill or drop them first")


def real_array(name: str, value: Any) -> Array:
    """A plain array of real numbers, in its own dtype and not copied."""
    if type(value) is np.ndarray and value.dtype is _FLOAT:
        return value
    refuse_masked(name, value)
    if sp.issparse(value):
        return compressed(name, value, flat=True).toarray().reshape(value.shape)
    try:
        array = np.asarray(value)
        if array.dtype == object and not any(isinstance(v, str | None) for v in array.flat):
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a rectangular array of real numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        found = "None" if value is None else f"of dtype {array.dtype}"
        raise TypeError(f"{name} must hold real numbers, but it is {found}")
    return array


@entry
def _is_sound(values: Vector, infinite: bool) -> bool:
    most = math.inf if infinite else LARGEST
    return within(values, -most, most)


def require_finite(name: str, array: Array, infinite: bool = False) -> None:
    """Refuse NaN, and infinity too unless it is allowed."""
    if is_plain(array) and direct(_is_sound)(array.ravel(), infinite):
        return
    good = array == array if infinite else np.isfinite(array)
    if np.count_nonzero(good) < array.size:
        where = np.unravel_index(np.argmin(good), array.shape)
        place = f"{name}[{', '.join(map(str, where))}]" if where else name
        rule = "not be NaN" if infinite else "be finite"
        raise ValueError(f"{name} must {rule}, but {place} is {array[where]}")


def vector(
    name: str, value: Any, size: int | None = None, per: str = "", infinite: bool = False
) -> Vector:
    """A float64 copy. A row or a column will do; `per` says what the entries stand for."""
    plain = type(value) is np.ndarray and value.dtype is _FLOAT and value.ndim == 1
    if plain and size in (None, value.size) and direct(_is_sound)(array := value.copy(), infinite):
        return array
    array = real_array(name, value)
    if array.ndim != 1 and (array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape)):
        raise ValueError(f"{name} must be a vector, but it has shape {array.shape}")
    if size is not None and array.size != size:
        wanted = f"{size} entries, one for each {per}" if per else f"{size} entries"
        raise ValueError(f"{name} must have {wanted}, but it has shape {array.shape}")
    array = array.astype(np.float64).ravel()
    require_finite(name, array, infinite)
    return array


def scalar(
    name: str, value: Any, least: float = -math.inf, strict: bool = False, infinite: bool = False
) -> float:
    """A number that is at least `least`, or above it if `strict`."""
    if type(value) is int and abs(value) < 2**53:
        value = float(value)
    elif type(value) is not float:
        array = real_array(name, value)
        if array.size != 1:
            raise ValueError(f"{name} must be one number, but it has shape {array.shape}")
        value = float(array.item())
    if value != value or not (infinite or math.isfinite(value)):
        raise ValueError(f"{name} must be {'a number' if infinite else 'finite'}, not {value}")
    if value < least or (strict and value == least):
        raise ValueError(
            f"{name} must be {'above' if strict else 'at least'} {least:g}, not {value}"
        )
    return value


def parameter(
    name: str, value: Any, least: float = -math.inf, infinite: bool = False
) -> float | Vector:
    """One number for all coordinates, or a vector with one for each."""
    if type(value) is float or real_array(name, value).ndim == 0:
        return scalar(name, value, least, infinite=infinite)
    array = vector(name, value, infinite=infinite)
    if least > -math.inf and array.size and array.min() < least:
        at = array.argmin()
        raise ValueError(f"{name} must be at least {least:g}, but {name}[{at}] is {array[at]}")
    return array


def count(name: str, value: Any, least: int = 0) -> int:
    """A whole number; 1e6 is one."""
    if type(value) is not int:
        whole = isinstance(value, numbers.Real) and float(value).is_integer()
        if not whole or isinstance(value, bool):
            raise TypeError(f"{name} must be a whole number, not {value!r}")
        value = int(value)
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return value


def matrix_shape(shape: Any) -> tuple[int, int]:
    try:
        rows, columns = shape
    except (TypeError, ValueError):
        raise ValueError(f"shape must be a pair (rows, columns), not {shape!r}") from None
    return count("shape[0]", rows, 1), count("shape[1]", columns, 1)


def flag(name: str, value: Any) -> bool:
    if value is True or value is False:
        return value
    if isinstance(value, np.ndarray) and value.shape == ():  # as read from a file
        value = int(value) if value in (0, 1) else value.item()
    if isinstance(value, np.bool_ | numbers.Integral) and value in (0, 1):
        return bool(value)
    raise TypeError(f"{name} must be True or False, not {value!r}")


def checked_function(name: str, value: Any) -> Callable[..., Any]:
    if not callable(value):
        raise TypeError(f"{name} must be a function, not {value!r}")
    return value


def group_numbers(name: str, value: Any) -> tuple[NDArray[np.int64], int]:
    """Each entry's group, numbered in the sorted order of the labels, and how many there are."""
    array = np.asarray(value)
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a vector with a label for each variable: {array.shape}")
    try:
        if np.ma.is_masked(value) or (array != array).any():
            raise ValueError(f"{name} has missing values")
        distinct, numbered = np.unique(array, return_inverse=True)
    except TypeError:
        raise TypeError(f"{name} must be all numbers or all strings, with none missing") from None
    return numbered.astype(np.int64), distinct.size


def dense_matrix(name: str, value: Any) -> Array:
    """A dense matrix, not copied and not yet scanned for NaN."""
    array = real_array(name, value)
    if array.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but it has shape {array.shape}")
    return array


def _by_columns(name: str, value: Sparse) -> Sparse:
    """Another format as CSC. SciPy's own conversions trust the indices, and sum in place."""
    try:
        if value.format == "bsr":
            value = sp.bsr_array((value.data, value.indices, value.indptr), value.shape, copy=True)
            value.check_format(full_check=True)
        elif value.format == "lil" and [*map(len, value.rows)] != [*map(len, value.data)]:
            raise ValueError("rows and data differ in length")
        elif value.format == "lil":
            return value.tocsr()
        entries = value.tocoo(copy=False)
        entries = sp.coo_array((entries.data.astype(np.float64), entries.coords), value.shape)
        return entries.reshape(1, -1).tocsr() if value.ndim == 1 else entries.tocsc()
    except ValueError as error:
        raise ValueError(f"{name} has corrupt sparse indices: {error}") from None


def with_arrays(like: Sparse, arrays: Sequence[Array], shape: tuple[int, int]) -> Sparse:
    """A CSR or CSC array in that format, in a tenth of the time that SciPy's constructor takes."""
    kind = sp.csr_array if like.format == "csr" else sp.csc_array
    twin, (data, indices, pointers) = object.__new__(kind), arrays
    twin.__dict__.update(like.__dict__, data=data, indices=indices, indptr=pointers, _shape=shape)
    return twin if twin.shape == shape else kind(tuple(arrays), shape)


def compressed(name: str, value: Sparse, flat: bool = False) -> Sparse:
    """A sound CSR or CSC array, sorted and without duplicates; copied only if need be.

    With `flat` a vector will do, and becomes a row.
    """
    if value.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, but it is of dtype {value.dtype}")
    if value.ndim != 2 and not (flat and value.ndim == 1):
        raise ValueError(f"{name} must be a matrix, but it has shape {value.shape}")
    logical = value.dtype.kind == "b"
    if value.format not in ("csr", "csc"):
        value = _by_columns(name, value)
    shape = (1, *value.shape)[-2], value.shape[-1]
    lines, length = shape if value.format == "csr" else shape[::-1]
    data, indices, pointers = value.data, value.indices, value.indptr
    sound = pointers.shape == (lines + 1,) and indices.ndim == 1 and data.shape == indices.shape
    sound = sound and indices.dtype.kind == pointers.dtype.kind == "i"
    if not sound or (pattern := pattern_of(indices, pointers, length)) == CORRUPT:
        raise ValueError(f"{name} has corrupt sparse indices for its shape {value.shape}")
    if data.dtype not in IN_PLACE:
        data = data.astype(np.float64)
    kind = sp.csr_array if value.format == "csr" else sp.csc_array
    arrays = tuple(map(np.ascontiguousarray, (data, indices, pointers)))
    usual = indices.dtype == pointers.dtype and indices.itemsize >= 4 and pointers[-1] == data.size
    if usual and type(value) in compressed_types() and value.ndim == 2:
        matrix = with_arrays(value, arrays, shape)
    else:
        matrix = kind(arrays, shape)
    if pattern == UNSORTED:
        matrix = matrix.astype(np.float64, copy=True)
        matrix.sum_duplicates()
    if logical:  # SciPy sums booleans by "or". These values are a copy.
        np.minimum(matrix.data, 1.0, out=matrix.data)
    matrix.has_canonical_format = True  # or SciPy would scan them again
    return matrix


def require_finite_entries(name: str, matrix: Sparse) -> None:
    """`require_finite` for a CSR or CSC array."""
    if not np.isfinite(matrix.data).all():
        entries = matrix.tocoo()
        k = np.argmin(np.isfinite(entries.data))
        place = f"{name}[{entries.row[k]}, {entries.col[k]}]"
        raise ValueError(f"{name} must be finite, but {place} is {entries.data[k]}")


def require_same_shape(name: str, new: tuple[int, ...], old: tuple[int, ...]) -> None:
    if new != old:
        hint = "; is it transposed?" if new == old[::-1] else ""
        raise ValueError(f"{name} must keep its shape {old}, but it has shape {new}{hint}")
