"""Calls through a handle's function pointer, from a user's Numba code.

That code sees a handle as the struct of the C header and holds nothing else of ours, so it stays
right in its own disk cache after an upgrade. Such caches name `HandleType` in this module, so
it must stay importable from here.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, errors, types

from flcmo_fast.runtime.compiler.records import numba_type
from flcmo_fast.runtime.gate import Head
from flcmo_fast.runtime.handle import ARRAYS, call, writable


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
    offset = Head._offsets[name]
    return builder.load(cgutils.pointer_add(builder, handle, offset, kind.as_pointer()))


@extending.overload(writable)
def _writable(array: Any) -> Callable[..., Any]:
    if isinstance(array, types.Array) and not array.mutable:
        raise errors.TypingError(f"{ARRAYS}; this one is read-only")

    def same(array: Any) -> Any:
        return array

    return same


@extending.intrinsic
def _call(typingctx: Any, handle: Any, operation: Any, a: Any, b: Any, number: Any) -> Any:
    for kind in (a, b):
        valid = isinstance(kind, types.Array) and kind.dtype == types.float64 and kind.ndim == 1
        if kind != types.none and not (valid and kind.is_contig and kind.aligned):
            raise errors.TypingError(f"{ARRAYS}; not {kind}")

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


@functools.cache
def bind(cls: Any) -> HandleType:
    """Let Numba code use the class's public methods, and the fields of `Head` that it annotates."""
    kind = HandleType(cls.__name__)
    for name, method in list(vars(cls).items()):
        if name[0] != "_" and callable(method):
            _bind_method(kind, method)
    for name in inspect.get_annotations(cls):
        _bind_field(name)
    return kind


def _bind_method(kind: HandleType, method: Any) -> None:
    @functools.wraps(method)
    def implement(self: HandleType, *args: Any, **keywords: Any) -> Any:
        return method if self == kind else None

    extending.overload_method(HandleType, method.__name__)(implement)


@functools.cache
def _bind_field(name: str) -> None:
    kind = numba_type(Head._field_kinds[name])

    @extending.intrinsic
    def read(typingctx: Any, handle: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _field(builder, args[0], name, context.get_value_type(kind))

        return kind(handle), generate

    extending.overload_attribute(HandleType, name)(lambda handle: lambda handle: read(handle))
