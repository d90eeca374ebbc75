"""How compiled code reads a record, calls its virtual methods and calls back into Python.

A record refers to its arrays and records as Python objects, which is quick to set. Their data
pointers are read straight from the objects, as NumPy's C macros do, without the GIL.
"""

import functools
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox

from flcmo_fast.runtime.calls import emit_call
from flcmo_fast.runtime.jit import intrinsic
from flcmo_fast.runtime.views import borrowed_array

RECORDS: dict[str, Any] = {}  # by name, so that a cached signature pickles no class

# Arrays and ctypes structs both keep their data pointer right after the object header.
_DATA = object.__basicsize__
_SHAPE = _DATA + 2 * tuple.__itemsize__


class RecordType(types.Type):
    """A pointer to a record of the named class."""


register_model(RecordType)(models.OpaqueModel)


class Virtual(NamedTuple):
    """A virtual method: the field that holds its address, and its signature without self."""

    field: str
    arguments: tuple[types.Type, ...]
    result: types.Type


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
    dimensions = _load(builder, source, _SHAPE, cgutils.intp_t.as_pointer())
    shape = [builder.load(builder.gep(dimensions, [cgutils.intp_t(k)])) for k in range(kind.ndim)]
    data = _load(builder, source, _DATA, context.get_data_type(kind.dtype).as_pointer())
    return borrowed_array(context, builder, kind, data, shape)


@intrinsic
def borrow(typingctx: Any, address: types.Type, size: types.Type) -> Any:
    """The vector of `size` doubles at an address."""
    kind = types.float64[::1]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = builder.inttoptr(args[0], ir.DoubleType().as_pointer())
        return borrowed_array(context, builder, kind, data, [args[1]])

    return kind(types.intp, types.intp), generate


@intrinsic
def entries_of(typingctx: Any, table: types.Array) -> Any:
    """A C-contiguous matrix as one vector."""
    kind = table.copy(ndim=1)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = context.make_array(table)(context, builder, args[0])
        return borrowed_array(context, builder, kind, source.data, [source.nitems])

    return kind(table), generate


@unbox(RecordType)
def _unbox(kind: RecordType, source: Any, c: Any) -> NativeValue:
    return NativeValue(_load(c.builder, source, _DATA))


@infer_getattr
class _Attributes(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, kind: RecordType, name: str) -> types.Type | None:
        record = RECORDS[kind.name]
        if (method := record._virtuals.get(name)) is None:
            return record._field_types.get(name)

        class Call(AbstractTemplate):
            key = method

            def generic(self, args: Any, kws: Any) -> Any:
                return method.result(*method.arguments).replace(recvr=kind)

        return types.BoundFunction(Call, kind)


@functools.cache
def register_call(method: Virtual) -> None:
    """Teach Numba to call the method through the address in its record."""

    @lower_builtin(method, RecordType, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # Numba's own calling convention, so that exceptions pass through.
        convention = context.call_conv
        function = convention.get_function_type(method.result, signature.args)
        offset = getattr(RECORDS[signature.args[0].name], method.field).offset
        address = _load(builder, args[0], offset, function.as_pointer())
        return emit_call(context, builder, address, signature, args)


@lower_getattr_generic(RecordType)
def _get_field(context: Any, builder: Any, kind: RecordType, record: Any, name: str) -> Any:
    cls = RECORDS[kind.name]
    field = cls._field_types[name]
    offset = getattr(cls, name).offset
    if isinstance(field, RecordType):
        return _load(builder, _load(builder, record, offset), _DATA)
    if isinstance(field, types.Array):
        return _view(context, builder, field, _load(builder, record, offset))
    pointer = _pointer(builder, record, offset, context.get_data_type(field))
    return context.unpack_value(builder, field, pointer)


@lower_setattr_generic(RecordType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    cls = RECORDS[signature.args[0].name]
    field = cls._field_types[name]
    if not isinstance(field, types.Number | types.Boolean):
        raise TypeError(f"compiled code can set only scalar fields, not {name}")
    pointer = _pointer(builder, args[0], getattr(cls, name).offset, context.get_data_type(field))
    value = context.cast(builder, args[1], signature.args[1], field)
    context.pack_value(builder, field, value, pointer)


@intrinsic
def call_python(typingctx: Any, function: types.Type) -> Any:
    """Call a record's `PythonFunction` with the GIL. What it raises reaches the caller as it is."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        python = context.get_python_api(builder)
        gil = python.gil_ensure()
        result = python.call_function_objargs(args[0], [])
        python.decref(result)
        python.gil_release(gil)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(function), generate
