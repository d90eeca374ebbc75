"""Read a new matrix from Python into the buffer of its part, quickly if it is like the last."""

from typing import Any

import numpy as np

from flcmo_fast.model.checks import compressed_types
from flcmo_fast.model.matrices.pattern import Pattern, stored_keys
from flcmo_fast.prepare.load.matrices import Part
from flcmo_fast.prepare.store import exact_form
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.objects import Known, Object, known_objects, read_vector
from flcmo_fast.runtime.record import Indices, direct

_FLOAT = np.dtype(np.float64)


@entry
def _read(part: Part, known: Known, values: Object) -> bool:
    return read_vector(known, values, part.arriving) and part.is_sound()


def _layout(matrix: Any) -> tuple[Any, ...] | None:
    """All of a float64 array or a CSR or CSC matrix but its values; None for anything else."""
    kind = type(matrix)
    if kind is np.ndarray:
        return (matrix.shape,) if matrix.dtype == _FLOAT else None
    if kind not in compressed_types() or (data := matrix.data).dtype != _FLOAT:
        return None
    return kind, matrix.shape, data.shape, matrix.indptr.tobytes(), matrix.indices.tobytes()


class Reader:
    """Each method says whether the buffer now holds the matrix, and it is sound."""

    def __init__(self, name: str, pattern: Pattern, part: Part) -> None:
        self._name, self._pattern, self._part = name, pattern, part
        self._known, self._read = known_objects(), direct(_read)
        self._layout: tuple[Any, ...] | None = None
        self._places: Indices | None = None  # of a sparse matrix's data; None if they are in order

    def read_checked(self, matrix: Any) -> bool:
        values = self._pattern.values_of(exact_form(self._name, matrix))
        return self._read(self._part, self._known, values)

    def expect(self, given: Any) -> None:
        """Let `read_alike` take what has the layout of this, which has passed all checks."""
        self._layout, self._places = _layout(given), None
        if self._layout is not None and (1, *given.shape)[-2:] != self._pattern.shape:
            self._layout = None  # a diagonal, beside factors
        if self._layout is None or type(given) is np.ndarray:
            return
        if (
            given.data.size != given.indptr[-1]
            or (places := self._pattern.find(stored_keys(given))).min(initial=0) < 0
        ):
            self._layout = None
        elif not np.array_equal(places, np.arange(self._pattern.size)):
            self._places = places

    def read_alike(self, given: Any) -> bool:
        if self._layout is None or _layout(given) != self._layout:
            return False
        values: Any
        if type(given) is np.ndarray:
            values = self._pattern.values_of(given)
        elif self._places is None:
            values = given.data
        else:
            values = np.bincount(self._places, given.data, self._pattern.size)
        return self._read(self._part, self._known, values)
