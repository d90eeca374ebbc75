"""Compiled code that checks and reads a caller's Python objects, all in one call.

Asking an array in Python for its type, shape and order costs more than a small solve. These read
the same fields as NumPy's C macros do, and refuse whatever is not plain float64 data.
"""

import functools
from typing import Any

import numpy as np

from flcmo_fast.runtime.jit import intrinsic, kernel
from flcmo_fast.runtime.kinds import Object as Object
from flcmo_fast.runtime.lazy import types
from flcmo_fast.runtime.lowering import borrow
from flcmo_fast.runtime.record import Matrix, Record, Vector

_WORD = 8  # bytes, of a pointer and of a float64
_BODY = object.__basicsize__  # where a float keeps its value, and an array the fields below
_TYPE = _BODY - _WORD
_DATA, _NDIM, _SHAPE, _STRIDES, _DTYPE = (_BODY + _WORD * k for k in (0, 1, 2, 3, 5))


class Known(Record):
    """The addresses of a few objects, which differ from process to process."""

    none: int
    float_type: int
    array_type: int
    float64: int


@functools.cache
def known_objects() -> Known:
    float64 = np.dtype(np.float64)
    return Known(
        none=id(None), float_type=id(float), array_type=id(np.ndarray), float64=id(float64)
    )


@intrinsic
def _address(typingctx: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(args[0], context.get_value_type(types.int64))

    return types.int64(value), generate


def _reader(bits: int) -> Any:
    @intrinsic
    def read(typingctx: Any, address: Any) -> Any:
        kind = types.Integer.from_bitwidth(bits)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pointer = context.get_value_type(kind).as_pointer()
            return builder.load(builder.inttoptr(args[0], pointer))

        return kind(types.int64), generate

    return read


_word, _c_int = _reader(64), _reader(32)


@kernel
def is_none(known: Known, value: Object) -> bool:
    return _address(value) == known.none


@kernel
def _is_array(known: Known, array: int, dimensions: int) -> bool:
    if _word(array + _TYPE) != known.array_type:
        return False
    return _word(array + _DTYPE) == known.float64 and _c_int(array + _NDIM) == dimensions


@kernel
def _gather(start: int, stride: int, out: Vector) -> bool:
    """False if the entries are not aligned."""
    if (start | stride) & (_WORD - 1):
        return False
    if stride == _WORD:
        source = borrow(start, out.size)
        for i in range(out.size):
            out[i] = source[i]
        return True
    for i in range(out.size):
        out[i] = borrow(start + i * stride, 1)[0]
    return True


@kernel
def read_vector(known: Known, value: Object, out: Vector) -> bool:
    """Copy a float64 array of the shape of `out`; False if the value is anything else."""
    array = _address(value)
    if not _is_array(known, array, 1) or _word(_word(array + _SHAPE)) != out.size:
        return False
    return _gather(_word(array + _DATA), _word(_word(array + _STRIDES)), out)


@kernel
def read_parameter(known: Known, value: Object, out: Vector) -> bool:
    """The same, but one float serves for all entries."""
    if _word(_address(value) + _TYPE) != known.float_type:
        return read_vector(known, value, out)
    number = borrow(_address(value) + _BODY, 1)[0]
    for i in range(out.size):
        out[i] = number
    return True


@kernel
def read_matrix(known: Known, value: Object, out: Matrix) -> bool:
    """`read_vector` for a matrix in any order."""
    array = _address(value)
    if not _is_array(known, array, 2):
        return False
    start, shape, strides = _word(array + _DATA), _word(array + _SHAPE), _word(array + _STRIDES)
    if _word(shape) != len(out) or _word(shape + _WORD) != out.shape[1]:
        return False
    between, along = _word(strides), _word(strides + _WORD)
    aligned = True
    for i in range(len(out)):
        aligned &= _gather(start + i * between, along, out[i])
    return aligned
