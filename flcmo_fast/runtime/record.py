"""Records: C structs that Python fills and compiled code reads, with virtual methods.

The loop reaches f, g and the constraint through the function pointers in their records. So it
is compiled once, whatever the terms, and each term is compiled only when a problem has it.
`lowering.py` tells Numba how to read a record.
"""

import ctypes
import functools
import inspect
import struct
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Self, get_args

import numba
import numpy as np
from numba.core import config, types
from numba.core.dispatcher import Dispatcher
from numba.extending import typeof_impl
from numpy.typing import NDArray

from flcmo_fast.runtime.jit import Function, entry
from flcmo_fast.runtime.lowering import RECORDS, RecordType, Virtual, register_call

# Every array in a record is C-contiguous.
Vector = Annotated[NDArray[np.float64], types.float64[::1]]
Matrix = Annotated[NDArray[np.float64], types.float64[:, ::1]]
Indices = Annotated[NDArray[np.int64], types.int64[::1]]
Mask = Annotated[NDArray[np.bool_], types.boolean[::1]]
PythonFunction = Annotated[Callable[[], None], types.voidptr]  # see `lowering.call_python`

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean, None: types.none}
_C_TYPES: dict[types.Type, Any] = {
    types.float64: ctypes.c_double,
    types.int64: ctypes.c_int64,
    types.boolean: ctypes.c_bool,
}
_POINTER = struct.Struct("P")


def _numba_type(annotation: Any) -> types.Type:
    if isinstance(annotation, _RecordClass):
        return annotation._numba_type_
    return get_args(annotation)[1] if get_args(annotation) else _SCALARS[annotation]


def virtual(function: Function) -> Function:
    """Declare a method that subclasses override with plain functions, which are compiled."""
    function.is_virtual = True  # type: ignore[attr-defined]
    return function


def on_demand(function: Function) -> Function:
    """A virtual method that few solves need. It is compiled only once `require` asks for it."""
    function.is_deferred = True  # type: ignore[attr-defined]
    return virtual(function)


@functools.cache
def direct(function: Function) -> Function:
    """An entry point compiled for its annotations, without Numba's dispatch and its checks."""
    compiled: Any = function
    annotations = inspect.get_annotations(compiled.py_func)
    kinds = tuple(_numba_type(kind) for name, kind in annotations.items() if name != "return")
    return compiled.compile(kinds)


class _Reference:
    """A field that holds an object: its address for compiled code, itself for Python."""

    def __init__(self, name: str, offset: int) -> None:
        self.name, self.offset = name, offset

    def __set__(self, record: "Record", value: Any) -> None:
        _POINTER.pack_into(record, self.offset, id(value))
        record.__dict__[self.name] = value


_CONSTRUCTOR = """
def __init__(self, *, {parameters}):
    self.__dict__ = {{{references}}}  # keeps the objects alive
    pack(self, 0, {values})
    if self._checked:
        self._check(self.__dict__)
"""


def _first_use(record: "Record", **fields: Any) -> None:
    """Write out the class's constructor, as a dataclass does; loops would take twice as long."""
    cls, layout, parameters, values = type(record), "", [], []
    addresses = cls._addresses()
    for key, kind in cls._field_types.items():
        code = _C_TYPES.get(kind, ctypes.c_void_p)._type_
        layout += f"{cls._offsets[key] - struct.calcsize(layout)}x{code}"
        parameters.append(f"{key}={addresses.get(key, 0) if kind in _C_TYPES else '...'}")
        values.append(key if kind in _C_TYPES else f"id({key})")
    source = _CONSTRUCTOR.format(
        parameters=", ".join(parameters),
        references=", ".join(f"'{key}': {key}" for key in cls._references),
        values=", ".join(values),
    )
    scope: dict[str, Any] = {"pack": struct.Struct(layout).pack_into}
    exec(source, scope)
    cls.__init__ = scope["__init__"]  # type: ignore[method-assign]
    scope["__init__"](record, **fields)


class _RecordClass(type(ctypes.Structure)):  # type: ignore[misc]
    """Lays out the annotated fields, and a pointer for each virtual method."""

    def __init__(cls, name: str, bases: tuple[type, ...], namespace: dict[str, Any]) -> None:
        super().__init__(name, bases, namespace)
        annotations = inspect.get_annotations(cls).items()
        fields = {key: _numba_type(kind) for key, kind in annotations if key[0] != "_"}
        virtuals = dict(getattr(cls, "_virtuals", {}))
        for key, method in namespace.items():
            if getattr(method, "is_virtual", False):
                *arguments, result = map(_numba_type, inspect.get_annotations(method).values())
                virtuals[key] = Virtual(f"{key}_address", tuple(arguments), result)
                if getattr(method, "is_deferred", False):
                    cls._deferred = frozenset({key, *getattr(cls, "_deferred", ())})
                fields[f"{key}_address"] = types.int64
                register_call(virtuals[key])
            if key in virtuals and not isinstance(method, Dispatcher):
                setattr(cls, key, entry(method))
        cls._fields_ = [(key, _C_TYPES.get(kind, ctypes.c_void_p)) for key, kind in fields.items()]
        cls._offsets = getattr(cls, "_offsets", {}) | {k: getattr(cls, k).offset for k in fields}
        cls._field_types = getattr(cls, "_field_types", {}) | fields
        cls._references = [key for key, kind in cls._field_types.items() if kind not in _C_TYPES]
        for key in cls._references:
            setattr(cls, key, _Reference(key, cls._offsets[key]))
        cls.__init__ = _first_use  # type: ignore[misc]
        cls._virtuals = virtuals
        cls._numba_type_ = RecordType(f"{cls.__module__}.{name}")
        RECORDS[cls._numba_type_.name] = cls


class Record(ctypes.Structure, metaclass=_RecordClass):
    """Subclasses annotate their fields, which the constructor takes by keyword.

    A scalar that is left out is zero. Compiled code may set scalars and write into arrays.
    """

    _field_types: ClassVar[dict[str, types.Type]]
    _offsets: ClassVar[dict[str, int]]
    _references: ClassVar[list[str]]
    _virtuals: ClassVar[dict[str, Virtual]]
    _deferred: ClassVar[frozenset[str]] = frozenset()
    _numba_type_: ClassVar[RecordType]
    _checked: ClassVar[bool] = bool(config.BOUNDSCHECK)

    @classmethod
    @functools.cache
    def _addresses(cls) -> dict[str, int]:
        names = (name for name in cls._virtuals if name not in cls._deferred)
        return {cls._virtuals[name].field: cls._address(name) for name in names}

    @classmethod
    @functools.cache
    def _address(cls, name: str) -> int:
        """Compile a virtual method for this class, or load it from the disk."""
        method = cls._virtuals[name]
        dispatcher, arguments = getattr(cls, name), (cls._numba_type_, *method.arguments)
        dispatcher.compile(method.result(*arguments))
        compiled = dispatcher.overloads[arguments]
        return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)

    def require(self, *names: str) -> None:
        """Let compiled code call these `on_demand` methods, here and on the records held here."""
        for name in self._deferred.intersection(names):
            setattr(self, self._virtuals[name].field, self._address(name))
        for part in self.__dict__.values():
            if isinstance(part, Record):
                part.require(*names)

    @classmethod
    @functools.cache
    def holding(cls, **dtypes: np.dtype) -> type[Self]:
        """The same record with other element types in the named arrays."""
        name = "_".join([cls.__name__, *(dtype.name for dtype in dtypes.values())])
        variant: Any = _RecordClass(name, (cls,), {"__module__": cls.__module__})
        for key, dtype in dtypes.items():
            variant._field_types[key] = cls._field_types[key].copy(dtype=numba.from_dtype(dtype))
        return variant

    def _check(self, fields: dict[str, Any]) -> None:
        """Compiled code trusts the fields, so the tests and NUMBA_BOUNDSCHECK verify them."""
        for key, value in fields.items():
            if value is ...:  # left out, to be set later
                continue
            kind = self._field_types[key]
            if isinstance(kind, types.Array):
                valid = numba.typeof(value).copy(readonly=False) == kind
            else:
                valid = not isinstance(kind, RecordType) or isinstance(value, RECORDS[kind.name])
            if not valid:
                raise TypeError(f"{type(self).__name__}.{key} must be {kind}, not {value!r}")


@typeof_impl.register(Record)
def _type_of(record: Record, context: Any) -> RecordType:
    return record._numba_type_
