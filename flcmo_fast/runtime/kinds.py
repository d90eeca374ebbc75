"""The types that compiled code knows, named without Numba. Each prints as Numba prints it."""

import ctypes
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

FLOAT, INT, BOOL, NONE = "float64", "int64", "bool", "none"
OBJECT, FUNCTION = "object", "void*"  # borrowed pointers to Python objects

# Arrays and ctypes structs both keep their data pointer right after the object header.
DATA_OFFSET = object.__basicsize__
SHAPE_OFFSET = DATA_OFFSET + 2 * tuple.__itemsize__


class ArrayKind(NamedTuple):
    """A C-contiguous array."""

    dtype: str
    ndim: int

    def __str__(self) -> str:
        return f"array({self.dtype}, {self.ndim}d, C)"


Kind: TypeAlias = str | ArrayKind  # a record's kind is its name in RECORDS
Signature: TypeAlias = tuple[Kind, ...]

Vector = Annotated[NDArray[np.float64], ArrayKind(FLOAT, 1)]
Matrix = Annotated[NDArray[np.float64], ArrayKind(FLOAT, 2)]
Indices = Annotated[NDArray[np.int64], ArrayKind(INT, 1)]
Mask = Annotated[NDArray[np.bool_], ArrayKind(BOOL, 1)]
PythonFunction = Annotated[Callable[[], None], FUNCTION]  # see `call_python`
Object = Annotated[object, OBJECT]  # an argument of a `direct` entry point


class Virtual(NamedTuple):
    """A virtual method: the field that holds its address, and its signature without self."""

    field: str
    arguments: Signature
    result: Kind


class Struct(ctypes.Structure):
    """What the compiler knows of a record."""

    _kind: ClassVar[str]
    _field_kinds: ClassVar[dict[str, Kind]]
    _offsets: ClassVar[dict[str, int]]
    _virtuals: ClassVar[dict[str, Virtual]]

    @classmethod
    def _as(cls, declared: Kind) -> Kind:
        """The kind that serves this class where a base class is declared.

        It is that base, unless `holding` has changed the elements of one of its arrays.
        """
        alike = RECORDS[declared]._field_kinds.items() <= cls._field_kinds.items()
        return declared if alike else cls._kind


RECORDS: dict[Kind, Any] = {}  # by name, so that a cached signature pickles no class
_SCALARS = {float: FLOAT, int: INT, bool: BOOL, None: NONE}
_PYTHON_TYPES: dict[Kind, tuple[type, ...]] = {
    FLOAT: (float, int, np.floating, np.integer),
    INT: (int, np.integer),
    BOOL: (bool, np.bool_),
    OBJECT: (object,),
}


def annotated_kind(annotation: Any) -> Kind:
    """Raises KeyError for an annotation that states no one kind."""
    if hasattr(annotation, "__metadata__"):
        return annotation.__metadata__[0]
    is_record = isinstance(annotation, type) and issubclass(annotation, Struct)
    return annotation._kind if is_record else _SCALARS[annotation]


def actual_kind(declared: Kind, value: Any) -> Kind | None:
    """The kind that serves a value where that one is declared; None if none does."""
    if isinstance(declared, ArrayKind):
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
            return None
        plain = value.dtype.isnative and value.flags.c_contiguous and value.flags.aligned
        return ArrayKind(value.dtype.name, value.ndim) if plain else None
    if declared in RECORDS:
        return value._as(declared) if isinstance(value, RECORDS[declared]) else None
    return declared if isinstance(value, _PYTHON_TYPES[declared]) else None
