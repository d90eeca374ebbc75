"""A context in which `np.empty` gives zeros, so that no array holds what the heap held before.

It uses NumPy's memory handlers (NEP 49), which are local to a thread's context.
"""

import contextlib
import ctypes
import functools
from collections.abc import Iterator
from ctypes import PYFUNCTYPE, c_char_p, c_size_t, c_void_p, py_object
from typing import Any

import numpy._core._multiarray_umath as numpy_core

from flcmo_fast.runtime.capsules import capsule_pointer

_SET_HANDLER, _DEFAULT_HANDLER = 304, 306  # places in NumPy's C interface, which never move
_Malloc = PYFUNCTYPE(c_void_p, c_void_p, c_size_t)


class _Handler(ctypes.Structure):
    _fields_ = [
        ("name", ctypes.c_char * 127),
        ("version", ctypes.c_uint8),
        ("context", c_void_p),
        ("malloc", _Malloc),
        ("calloc", PYFUNCTYPE(c_void_p, c_void_p, c_size_t, c_size_t)),
        ("realloc", c_void_p),
        ("free", c_void_p),
    ]


@functools.cache
def _zeroing_handler() -> tuple[Any, Any]:
    """NumPy's own handler with calloc for malloc, and the function that sets a handler."""
    table = ctypes.cast(capsule_pointer(numpy_core._ARRAY_API), ctypes.POINTER(c_void_p))
    capsule = py_object.from_address(table[_DEFAULT_HANDLER]).value
    default = _Handler.from_address(capsule_pointer(capsule))
    handler, name = _Handler.from_buffer_copy(default), b"mem_handler"
    # NumPy's functions ignore the context, so it can be calloc's count: malloc(1, size) becomes
    # calloc(NULL, 1, size). That runs no Python code, in which Ctrl-C could land.
    handler.context, handler.malloc = 1, _Malloc(functools.partial(handler.calloc, None))
    new = PYFUNCTYPE(py_object, c_void_p, c_char_p, c_void_p)(("PyCapsule_New", ctypes.pythonapi))
    # Arrays are freed through their handler, perhaps after this module is gone.
    PYFUNCTYPE(None, py_object)(("Py_IncRef", ctypes.pythonapi))((handler, name))
    set_handler = PYFUNCTYPE(py_object, py_object)(table[_SET_HANDLER])
    return new(ctypes.addressof(handler), name, None), set_handler


@contextlib.contextmanager
def zeroed_memory() -> Iterator[None]:
    handler, set_handler = _zeroing_handler()
    before = set_handler(handler)
    try:
        yield
    finally:
        set_handler(before)
