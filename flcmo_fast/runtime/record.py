"""Records: C structs that Python fills and compiled code reads, with virtual methods.

The loop reaches f, g and the constraint through the function pointers in their records. So it
is compiled once, whatever the terms, and each term is compiled only when a problem has it.
`compiler/records.py` tells Numba how to read a record.
"""

import ctypes
import functools
import inspect
import struct
from typing import Any, ClassVar, Self

import numpy as np

from flcmo_fast.runtime.built import checks_bounds
from flcmo_fast.runtime.jit import Entry, Function
from flcmo_fast.runtime.jit import direct as direct
from flcmo_fast.runtime.kinds import (
    BOOL,
    FLOAT,
    INT,
    RECORDS,
    ArrayKind,
    Kind,
    Signature,
    Struct,
    Virtual,
    actual_kind,
    annotated_kind,
)
from flcmo_fast.runtime.kinds import Indices as Indices
from flcmo_fast.runtime.kinds import Mask as Mask
from flcmo_fast.runtime.kinds import Matrix as Matrix
from flcmo_fast.runtime.kinds import PythonFunction as PythonFunction
from flcmo_fast.runtime.kinds import Vector as Vector

_C_TYPES: dict[Kind, Any] = {FLOAT: ctypes.c_double, INT: ctypes.c_int64, BOOL: ctypes.c_bool}
_POINTER = struct.Struct("P")


def virtual(function: Function) -> Function:
    """Declare a method that subclasses override with plain functions, which are compiled."""
    function.is_virtual = True  # type: ignore[attr-defined]
    return function


def on_demand(function: Function) -> Function:
    """A virtual method that few solves need. It is compiled only once `require` asks for it."""
    function.is_deferred = True  # type: ignore[attr-defined]
    return virtual(function)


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
    for key, kind in cls._field_kinds.items():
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
        cls._kind = f"{cls.__module__}.{name}"
        RECORDS[cls._kind] = cls
        annotations = inspect.get_annotations(cls).items()
        fields = {key: annotated_kind(kind) for key, kind in annotations if key[0] != "_"}
        virtuals = dict(getattr(cls, "_virtuals", {}))
        for key, method in namespace.items():
            if getattr(method, "is_virtual", False):
                *arguments, result = map(annotated_kind, inspect.get_annotations(method).values())
                virtuals[key] = Virtual(f"{key}_address", tuple(arguments), result)
                if getattr(method, "is_deferred", False):
                    cls._deferred = frozenset({key, *getattr(cls, "_deferred", ())})
                fields[f"{key}_address"] = INT
            if key in virtuals:
                compiled = method if isinstance(method, Entry) else Entry(method)
                compiled.declare((cls._kind, *virtuals[key].arguments), virtuals[key].result)
                setattr(cls, key, compiled)
        cls._fields_ = [(key, _C_TYPES.get(kind, ctypes.c_void_p)) for key, kind in fields.items()]
        cls._offsets = getattr(cls, "_offsets", {}) | {k: getattr(cls, k).offset for k in fields}
        cls._field_kinds = getattr(cls, "_field_kinds", {}) | fields
        cls._references = [key for key, kind in cls._field_kinds.items() if kind not in _C_TYPES]
        for key in cls._references:
            setattr(cls, key, _Reference(key, cls._offsets[key]))
        cls.__init__ = _first_use  # type: ignore[misc]
        cls._virtuals, cls._numba_type_ = virtuals, _NumbaType()


class _NumbaType:
    """Numba's dispatch is quickest if a class holds its type. It is made at the first request."""

    def __get__(self, record: Any, cls: Any) -> Any:
        from flcmo_fast.runtime.compiler.records import numba_type

        cls._numba_type_ = numba_type(cls._kind)
        return cls._numba_type_


class Record(Struct, metaclass=_RecordClass):
    """Subclasses annotate their fields, which the constructor takes by keyword.

    A scalar that is left out is zero. Compiled code may set scalars and write into arrays.
    """

    _references: ClassVar[list[str]]
    _deferred: ClassVar[frozenset[str]] = frozenset()
    _checked: ClassVar[bool] = checks_bounds()

    @classmethod
    @functools.cache
    def _addresses(cls) -> dict[str, int]:
        names = (name for name in cls._virtuals if name not in cls._deferred)
        return {cls._virtuals[name].field: cls._address(name) for name in names}

    @classmethod
    @functools.cache
    def _address(cls, name: str) -> int:
        method, kinds = cls._method(name)
        return method.address(kinds)

    @classmethod
    def _method(cls, name: str) -> tuple[Entry, Signature]:
        """An inherited method shares the code of the class that defines it."""
        method = getattr(cls, name)
        owner, *arguments = method.declared
        return method, (cls._as(owner), *arguments)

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
        kinds = {key: ArrayKind(d.name, cls._field_kinds[key].ndim) for key, d in dtypes.items()}  # type: ignore[union-attr]
        if kinds.items() <= cls._field_kinds.items():
            return cls
        name = "_".join([cls.__name__, *(dtype.name for dtype in dtypes.values())])
        variant: Any = RECORDS.get(f"{cls.__module__}.{name}")  # equal dtypes may hash apart
        if variant is None:
            variant = _RecordClass(name, (cls,), {"__module__": cls.__module__})
            variant._field_kinds |= kinds
        return variant

    def _check(self, fields: dict[str, Any]) -> None:
        """Compiled code trusts the fields, so the tests and NUMBA_BOUNDSCHECK verify them."""
        for key, value in fields.items():
            if value is ...:  # left out, to be set later
                continue
            kind = self._field_kinds[key]
            if isinstance(kind, ArrayKind):
                valid = actual_kind(kind, value) == kind
            else:
                valid = kind not in RECORDS or isinstance(value, RECORDS[kind])
            if not valid:
                raise TypeError(f"{type(self).__name__}.{key} must be {kind}, not {value!r}")
