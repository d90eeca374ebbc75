"""How Numba types our kinds, reads a record and calls its virtual methods.

A record refers to its arrays and records as Python objects, which is quick to set. Their data
pointers are read straight from the objects, as NumPy's C macros do, without the GIL.
"""

import functools
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, typeof_impl, unbox

from flcmo_fast.runtime.compiler.calls import emit_call
from flcmo_fast.runtime.kinds import (
    BOOL,
    DATA_OFFSET,
    FLOAT,
    FUNCTION,
    INT,
    NONE,
    OBJECT,
    RECORDS,
    SHAPE_OFFSET,
    ArrayKind,
    Kind,
    Struct,
    Virtual,
)
from flcmo_fast.runtime.views import borrowed_array


class RecordType(types.Type):
    """A pointer to a record of the named class."""


class ObjectType(types.Type):
    """A borrowed pointer to any Python object."""


register_model(RecordType)(models.OpaqueModel)
register_model(ObjectType)(models.OpaqueModel)
unbox(ObjectType)(lambda kind, source, c: NativeValue(source))

_TYPES = {
    FLOAT: types.float64,
    INT: types.int64,
    BOOL: types.boolean,
    NONE: types.none,
    FUNCTION: types.voidptr,
    OBJECT: ObjectType(OBJECT),
}


@functools.cache
def numba_type(kind: Kind) -> types.Type:
    if isinstance(kind, ArrayKind):
        return types.Array(numba.from_dtype(np.dtype(kind.dtype)), kind.ndim, "C")
    return _TYPES[kind] if kind in _TYPES else RecordType(kind)


typeof_impl.register(Struct)(lambda record, context: numba_type(record._kind))


def _pointer(builder: Any, base: Any, offset: int, kind: ir.Type) -> Any:
    address = builder.gep(builder.bitcast(base, cgutils.voidptr_t), [cgutils.intp_t(offset)])
    return builder.bitcast(address, kind.as_pointer())


def _load(builder: Any, base: Any, offset: int, kind: ir.Type = cgutils.voidptr_t) -> Any:
    """A reference or a shape. Compiled code changes neither, so a loop need not read it again."""
    value = builder.load(_pointer(builder, base, offset, kind))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _view(context: Any, builder: Any, kind: types.Array, source: Any) -> Any:
    """An array that borrows the memory of a NumPy object."""
    dimensions = _load(builder, source, SHAPE_OFFSET, cgutils.intp_t.as_pointer())
    shape = [builder.load(builder.gep(dimensions, [cgutils.intp_t(k)])) for k in range(kind.ndim)]
    data = _load(builder, source, DATA_OFFSET, context.get_data_type(kind.dtype).as_pointer())
    return borrowed_array(context, builder, kind, data, shape)


@unbox(RecordType)
def _unbox(kind: RecordType, source: Any, c: Any) -> NativeValue:
    return NativeValue(_load(c.builder, source, DATA_OFFSET))


@infer_getattr
class _Attributes(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, kind: RecordType, name: str) -> types.Type | None:
        record = RECORDS[kind.name]
        if (method := record._virtuals.get(name)) is None:
            return numba_type(record._field_kinds[name]) if name in record._field_kinds else None
        _register_call(method)
        result, *arguments = map(numba_type, (method.result, *method.arguments))

        class Call(AbstractTemplate):
            key = method

            def generic(self, args: Any, kws: Any) -> Any:
                return result(*arguments).replace(recvr=kind)

        return types.BoundFunction(Call, kind)


@functools.cache
def _register_call(method: Virtual) -> None:
    """Teach Numba to call the method through the address in its record."""

    @lower_builtin(method, RecordType, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # Numba's own calling convention, so that exceptions pass through.
        convention = context.call_conv
        function = convention.get_function_type(signature.return_type, signature.args)
        offset = RECORDS[signature.args[0].name]._offsets[method.field]
        address = _load(builder, args[0], offset, function.as_pointer())
        return emit_call(context, builder, address, signature, args)


@lower_getattr_generic(RecordType)
def _get_field(context: Any, builder: Any, kind: RecordType, record: Any, name: str) -> Any:
    cls = RECORDS[kind.name]
    field = numba_type(cls._field_kinds[name])
    offset = cls._offsets[name]
    if isinstance(field, RecordType):
        return _load(builder, _load(builder, record, offset), DATA_OFFSET)
    if isinstance(field, types.Array):
        return _view(context, builder, field, _load(builder, record, offset))
    pointer = _pointer(builder, record, offset, context.get_data_type(field))
    return context.unpack_value(builder, field, pointer)


@lower_setattr_generic(RecordType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    cls = RECORDS[signature.args[0].name]
    field = numba_type(cls._field_kinds[name])
    if not isinstance(field, types.Number | types.Boolean):
        raise TypeError(f"compiled code can set only scalar fields, not {name}")
    pointer = _pointer(builder, args[0], cls._offsets[name], context.get_data_type(field))
    value = context.cast(builder, args[1], signature.args[1], field)
    context.pack_value(builder, field, value, pointer)
