"""Calls through a handle's function pointer, from Python. `binding.py` has them for Numba."""

import ctypes
from typing import Any

import numpy as np

ARRAYS = "a handle takes one-dimensional, contiguous float64 arrays, writable if it fills them"
_WORD, _POINTER = ctypes.c_int64, ctypes.c_void_p
_CALL = ctypes.CFUNCTYPE(_WORD, _POINTER, _WORD, _POINTER, _POINTER, _WORD, ctypes.c_double)


def writable(array: Any) -> Any:
    """The array, which a call is about to fill."""
    if isinstance(array, np.ndarray) and not array.flags.writeable:
        raise TypeError(f"{ARRAYS}; this one is read-only")
    return array


def call(handle: Any, operation: int, a: Any, b: Any, number: float) -> int:
    """Pass no array, one, or two of one size; unused ones are None."""
    arrays = [array for array in (a, b) if array is not None]
    for array in arrays:
        valid = isinstance(array, np.ndarray) and array.dtype == np.float64 and array.ndim == 1
        if not (valid and array.flags.c_contiguous and array.flags.aligned):
            raise TypeError(f"{ARRAYS}; not {array!r}")
    sizes = {array.size for array in arrays}
    first, second = (None if array is None else array.ctypes.data for array in (a, b))
    size = sizes.pop() if len(sizes) == 1 else -1
    return _CALL(handle._head.call)(handle._address, operation, first, second, size, number)
