"""Calls through a handle's function pointer, from Python and from a user's Numba code.

That code sees a handle as the struct of the C header and holds nothing else of ours, so it stays
right in its own disk cache after an upgrade. Such caches name `HandleType` in this module, so
it must stay importable from here.
"""

import ctypes
import functools
import inspect
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, errors, types

from flcmo_fast.runtime.gate import Head
from flcmo_fast.runtime.jit import intrinsic

_ARRAYS = "a handle takes one-dimensional, contiguous float64 arrays, writable if it fills them"
_WORD, _POINTER = ctypes.c_int64, ctypes.c_void_p
_CALL = ctypes.CFUNCTYPE(_WORD, _POINTER, _WORD, _POINTER, _POINTER, _WORD, ctypes.c_double)


class HandleType(types.Type):
    """A borrowed pointer to a handle, named after the handle's class."""


extending.register_model(HandleType)(extending.models.OpaqueModel)


@extending.unbox(HandleType)
def _unbox(kind: HandleType, handle: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(handle, "_address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return extending.NativeValue(pointer)


def _field(builder: Any, handle: Any, name: str, kind: ir.Type) -> Any:
    offset = getattr(Head, name).offset
    return builder.load(cgutils.pointer_add(builder, handle, offset, kind.as_pointer()))


def writable(array: Any) -> Any:
    """The array, which a call is about to fill."""
    if isinstance(array, np.ndarray) and not array.flags.writeable:
        raise TypeError(f"{_ARRAYS}; this one is read-only")
    return array


@extending.overload(writable)
def _writable(array: Any) -> Callable[..., Any]:
    if isinstance(array, types.Array) and not array.mutable:
        raise errors.TypingError(f"{_ARRAYS}; this one is read-only")

    def same(array: Any) -> Any:
        return array

    return same


def call(handle: Any, operation: int, a: Any, b: Any, number: float) -> int:
    """Pass no array, one, or two of one size; unused ones are None."""
    arrays = [array for array in (a, b) if array is not None]
    for array in arrays:
        valid = isinstance(array, np.ndarray) and array.dtype == np.float64 and array.ndim == 1
        if not (valid and array.flags.c_contiguous and array.flags.aligned):
            raise TypeError(f"{_ARRAYS}; not {array!r}")
    sizes = {array.size for array in arrays}
    first, second = (None if array is None else array.ctypes.data for array in (a, b))
    size = sizes.pop() if len(sizes) == 1 else -1
    return _CALL(handle._head.call)(handle._address, operation, first, second, size, number)


@intrinsic
def _call(typingctx: Any, handle: Any, operation: Any, a: Any, b: Any, number: Any) -> Any:
    for kind in (a, b):
        valid = isinstance(kind, types.Array) and kind.dtype == types.float64 and kind.ndim == 1
        if kind != types.none and not (valid and kind.is_contig and kind.aligned):
            raise errors.TypingError(f"{_ARRAYS}; not {kind}")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        addresses, size = [word(0), word(0)], word(-1)
        for k, kind in enumerate((a, b)):
            if kind != types.none:
                array = context.make_array(kind)(context, builder, args[2 + k])
                addresses[k] = builder.ptrtoint(array.data, word)
                agreed = builder.icmp_signed("==", size if k else array.nitems, array.nitems)
                size = builder.select(agreed, array.nitems, word(-1))
        values = [args[0], args[1], *addresses, size, args[4]]
        function = ir.FunctionType(word, [value.type for value in values])
        return builder.call(_field(builder, args[0], "call", function.as_pointer()), values)

    return types.int64(handle, types.int64, a, b, types.float64), generate


@extending.overload(call)
def _compiled_call(handle: Any, operation: int, a: Any, b: Any, number: float) -> Any:
    def forward(handle: Any, operation: int, a: Any, b: Any, number: float) -> int:
        return _call(handle, operation, a, b, number)

    return forward


def bind(cls: Any) -> Any:
    """Let Numba code use the class's public methods, and the fields of `Head` that it annotates."""
    cls._numba_type_ = HandleType(cls.__name__)
    extending.typeof_impl.register(cls)(lambda handle, context: cls._numba_type_)
    for name, method in list(vars(cls).items()):
        if name[0] != "_" and callable(method):
            _bind_method(cls._numba_type_, method)
    for name in inspect.get_annotations(cls):
        setattr(cls, name, property(operator.attrgetter(f"_head.{name}")))
        _bind_field(name)
    return cls


def _bind_method(kind: HandleType, method: Any) -> None:
    @functools.wraps(method)
    def implement(self: HandleType, *args: Any, **keywords: Any) -> Any:
        return method if self == kind else None

    extending.overload_method(HandleType, method.__name__)(implement)


@functools.cache
def _bind_field(name: str) -> None:
    kind = Head._field_types[name]

    @intrinsic
    def read(typingctx: Any, handle: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _field(builder, args[0], name, context.get_value_type(kind))

        return kind(handle), generate

    extending.overload_attribute(HandleType, name)(lambda handle: lambda handle: read(handle))
