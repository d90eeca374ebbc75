"""A user's sparse Jacobian, written into a fixed pattern.

Its entries may come in any order, and repeated ones add up. One outside the pattern is not an
error: the point is kept, and the pattern is laid out again with the entries that it has there.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from flcmo_fast.linalg.vectors import copy, fill
from flcmo_fast.model.checks import real_array
from flcmo_fast.model.user_code import UserMap, foreign_map, interpreted_map
from flcmo_fast.runtime.host import is_compiled
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.record import Indices, Record, Vector


class Places(Record):
    width: int
    keys: Indices  # row·width + column, ascending
    pointers: Indices  # where each row begins among them
    missed: bool  # whether the last Jacobian had a nonzero elsewhere


@kernel
def _scatter(places: Places, values: Vector, rows: Indices, columns: Indices, out: Vector) -> None:
    keys, pointers = places.keys, places.pointers
    if not len(values) == len(rows) == len(columns):
        raise ValueError("jacobian must return as many values as rows and columns")
    fill(out, 0.0)
    places.missed, at = False, 0
    for k in range(len(values)):
        i, j = int(rows[k]), int(columns[k])
        if not (0 <= i < pointers.size - 1 and 0 <= j < places.width):
            raise ValueError("jacobian returned an entry outside its matrix")
        key = i * places.width + j
        if not (at < keys.size and keys[at] == key):
            at, high = pointers[i], pointers[i + 1]
            while at < high:
                middle = (at + high) >> 1
                at, high = (middle + 1, high) if keys[middle] < key else (at, middle)
        if at < keys.size and keys[at] == key:
            out[at] += values[k]
            at += 1
        else:
            places.missed |= values[k] != 0.0


@entry
def scatter(places: Places, values: Vector, rows: Indices, columns: Indices, out: Vector) -> None:
    _scatter(places, values, rows, columns, out)


class _Scattered(UserMap):
    places: Places


def is_sparse_result(result: Any) -> bool:
    """Whether it is a sparse matrix, or the tuple (values, (rows, columns))."""
    if not isinstance(result, tuple):
        return bool(sp.issparse(result))
    return len(result) == 2 and isinstance(result[1], tuple) and np.ndim(result[1]) == 2


def triplets(name: str, result: Any, shape: tuple[int, int]) -> tuple[Vector, Indices, Indices]:
    """The values, rows and columns of a Jacobian in any form."""
    if isinstance(result, tuple) and is_sparse_result(result):
        values, (rows, columns) = result
        rows, columns = np.asarray(rows), np.asarray(columns)
        if rows.size and not (rows.dtype.kind in "iu" and columns.dtype.kind in "iu"):
            raise TypeError(f"{name} must return whole numbers as its rows and columns")
    else:
        matrix: Any = result if sp.issparse(result) else real_array(f"the result of {name}", result)
        if matrix.shape != shape and not (shape[0] == 1 and matrix.shape == shape[1:]):
            raise ValueError(f"{name} must return shape {shape}, but it returned {matrix.shape}")
        if getattr(matrix, "format", None) == "csr" and matrix.ndim == 2:
            rows = np.repeat(np.arange(shape[0]), np.diff(matrix.indptr))
            values, columns = matrix.data[: rows.size], matrix.indices[: rows.size]
        else:
            matrix = sp.coo_array(matrix.reshape(shape))
            values, rows, columns = matrix.data, matrix.row, matrix.col
    values = real_array(f"the result of {name}", values)
    if not values.shape == rows.shape == columns.shape == (values.size,):
        raise ValueError(f"{name} must return three vectors of one length: values, rows, columns")
    return np.array(values, np.float64), np.array(rows, np.int64), np.array(columns, np.int64)


def keys_of(name: str, result: Any, shape: tuple[int, int]) -> Indices:
    _, rows, columns = triplets(name, result, shape)
    outside = (rows < 0) | (rows >= shape[0]) | (columns < 0) | (columns >= shape[1])
    if outside.any():
        place = int(rows[outside][0]), int(columns[outside][0])
        raise ValueError(f"{name} returned the entry {place}, outside its shape {shape}")
    return np.unique(rows * shape[1] + columns)


def sparse_map(
    name: str, function: Callable[..., Any], keys: Indices, shape: tuple[int, int]
) -> tuple[UserMap, Places]:
    """A map from x to the entries in that pattern."""
    m, n = shape
    places = Places(width=n, keys=keys, pointers=np.searchsorted(keys, n * np.arange(m + 1)))
    if is_compiled(function):
        return _compiled(function)(places=places), places

    def write(x: Vector, step: float, out: Vector) -> None:
        scatter(places, *triplets(name, function(x), shape), out)

    return interpreted_map(write, n, keys.size), places


@functools.cache
def _compiled(function: Any) -> Any:
    def apply(self: _Scattered, x: Vector, step: float, out: Vector) -> None:
        argument = np.empty(x.size)
        copy(x, argument)
        values, (rows, columns) = function(argument)
        _scatter(self.places, values, rows, columns, out)

    return foreign_map(apply, _Scattered)
