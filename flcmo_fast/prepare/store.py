"""A run's own copy of the matrices that may change, with a place for every entry of a pattern."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from flcmo_fast.core.context import Loader
from flcmo_fast.linalg.dense import aligned_empty
from flcmo_fast.model.affine.constraint import Constraint, stacked
from flcmo_fast.model.matrices.pattern import Pattern
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.base import Mapped
from flcmo_fast.model.smooth.base import SmoothFunction
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.prepare.copies import Copy, find_numbers, in_turn, numbers
from flcmo_fast.prepare.lifting import rewritten
from flcmo_fast.runtime.memory import require
from flcmo_fast.runtime.record import Indices, Vector

_COPIES = 8  # of each entry: as stated, arriving, in the store and in the methods, with indices


class StoredMatrix(NamedTuple):
    """entries[places] = values, where the values are in the order of the pattern."""

    pattern: Pattern
    values: Vector
    entries: Vector
    places: Indices


def stored_entries(matrix: Any) -> Vector:
    """A view of those of a contiguous array, in the order of its memory, or of a sparse one."""
    return matrix.ravel("K") if isinstance(matrix, np.ndarray) else matrix.data


def exact_form(name: str, matrix: Any) -> Any:
    """A W in single precision may be less symmetric than one in double precision must be."""
    if name != "W" or matrix.dtype == np.float64:
        return matrix
    matrix = matrix.astype(np.float64)
    return (matrix + matrix.T) / 2


class Store:
    """`patterns` names the matrices that may change. C and G always may."""

    problem: Problem  # as `rewritten` gives it, on the store
    mapped: tuple[Mapped, ...]

    def __init__(self, problem: Problem, patterns: Mapping[str, Pattern]) -> None:
        require(
            _COPIES * sum(pattern.size for pattern in patterns.values()), "matrices that change"
        )
        f, g, rows = problem
        self.patterns, self.parts = patterns, dict[str, StoredMatrix]()
        self.cost = next((name for name in "WA" if name in patterns), None)  # the name of f's
        self.loaders: dict[str, Loader] = {}  # of what several methods share
        self._sources: list[tuple[Vector, Any]] = []  # each with the places that may change
        given, values = problem.matrices(), {}
        for name, pattern in patterns.items():
            values[name] = np.array(pattern.values_of(exact_form(name, given[name])), np.float64)
        if self.cost is not None:
            f = self._store_cost(f, self.cost, values[self.cost])
        starts = {"C": 0, "G": patterns["C"].size if "C" in patterns else 0}
        names = [name for name in "CG" if name in patterns]
        matrices = [patterns[k].filled(numbers(starts[k], patterns[k].size)) for k in names]
        rows = Constraint(stacked(matrices) if names else rows.C, rows.d, rows.inequalities)
        self.problem, self.mapped = rewritten(Problem(f, g, rows))
        for name in names:
            self._keep(name, stored_entries(self.problem.constraint.C), starts[name], values[name])

    def _store_cost(self, f: SmoothFunction, name: str, values: Vector) -> SmoothFunction:
        """W is stored by rows, and A by columns."""
        matrix = self.patterns[name].filled(numbers(0, values.size))
        if isinstance(matrix, np.ndarray):
            table = (
                aligned_empty(*matrix.shape) if name == "W" else np.empty(matrix.shape, order="F")
            )
            table[:], matrix = matrix, table
        elif name == "A":
            matrix = matrix.tocsc()
        self._keep(name, stored_entries(matrix), 0, values)
        if isinstance(f, Quadratic):
            return f.on(matrix)
        assert isinstance(f, Loss)
        return f.on_columns(matrix, np.zeros(matrix.shape[1] * f.intercept))

    def _keep(self, name: str, entries: Vector, start: int, values: Vector) -> None:
        places, (found, which) = (
            np.empty(values.size, np.int64),
            find_numbers(entries, start, values.size),
        )
        places[which] = found
        entries[places] = values
        self.parts[name] = StoredMatrix(self.patterns[name], values, entries, places)
        self._sources.append((entries, places))

    def add_source(self, entries: Vector) -> None:
        """An array that a loader computes, and that a builder may then copy."""
        self._sources.append((entries, slice(None)))

    @contextlib.contextmanager
    def numbered(self) -> Iterator[None]:
        """Within this context each entry that may change holds its number; see `copies.py`."""
        kept, start = [entries[places].copy() for entries, places in self._sources], 0
        try:
            self.forget_copies()
            for entries, places in self._sources:
                entries[places] = numbers(start, entries.size)[places]
                start += entries.size
            yield
        finally:
            for (entries, places), values in zip(self._sources, kept, strict=True):
                entries[places] = values
            self.forget_copies()

    def forget_copies(self) -> None:
        self.problem.constraint.cache.clear()

    def copies(self, *targets: Any) -> Loader:
        """The loader of these matrices or vectors, which were made within `numbered`."""
        loaders = []
        for target in map(stored_entries, targets):
            start = 0
            for source, _ in self._sources:
                places, sources = find_numbers(target, start, source.size)
                start += source.size
                if places.size and not np.may_share_memory(target, source):
                    loaders.append(
                        Copy(source=source, sources=sources, target=target, targets=places)
                    )
        return in_turn(*loaders)
