"""What the solver asks of a data matrix, however it is stored."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from flcmo_fast.core.interfaces import LinearMap
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.runtime.lowering import call_python
from flcmo_fast.runtime.record import Indices, Matrix, PythonFunction, Vector


class DataMatrix(ABC):
    """Read in place and never written. All products are in float64."""

    name: str  # of the argument, for errors
    source: Any
    shape: tuple[int, int]
    entries: int  # that one product reads
    is_sparse = False
    is_remote = False  # whether its entries live in other processes
    in_place = False  # whether compiled code can read any column where it lies
    distant = True  # False if it is known to stay in the cache
    has_entries = True  # False if it is known only by its products
    pick_cost = math.inf  # of a column in `picked_products`, relative to one in a whole pass

    @abstractmethod
    def times(self, x: Vector) -> Vector:
        """Ax."""

    @abstractmethod
    def transposed_times(self, r: Vector) -> Vector:
        """Aᵀr."""

    @abstractmethod
    def columns(self, chosen: Indices) -> Matrix:
        """A new table with a row for each chosen column."""

    @abstractmethod
    def survey(self, r: Vector) -> tuple[Vector, Vector]:
        """Aᵀr and the columns' squared norms, in one pass that also refuses NaN and infinity."""

    def transposed_products(self, R: Matrix, chosen: Indices | None = None) -> Matrix:
        """Aᵀr for each row r of R, in one pass where the storage allows; None is all columns."""
        out = np.empty((len(R), self.shape[1] if chosen is None else chosen.size))
        for row, r in zip(out, R, strict=True):
            row[:] = self.transposed_times(r)[slice(None) if chosen is None else chosen]
        return out

    def picked_products(self, r: Vector, chosen: Indices) -> Vector:
        """(Aᵀr)[chosen]."""
        return self.transposed_products(r[None], chosen)[0]

    def weighted_squares(self, weights: Vector) -> Vector | None:
        """Σ wᵢaᵢⱼ² for each column; None if the entries are not at hand."""
        return None

    def gram(self, weights: Vector, means: Vector) -> Matrix | None:
        """Σ wᵢ(aᵢ − means)(aᵢ − means)ᵀ, or its lower triangle; None if that takes a copy of A."""
        return None

    def restricted(self, chosen: Indices) -> Any:
        """The chosen columns, as a new NumPy or SciPy matrix that is stored by columns."""
        return self.columns(chosen).T

    def lines(self) -> Any:
        """The record of its rows or its columns, if it is in memory: a `Lines`."""
        raise NotImplementedError

    def linear_map(self) -> LinearMap:
        """The products for the compiled loop; these call back into Python."""
        left, right = np.empty(self.shape[0]), np.empty(self.shape[1])
        return _CalledBack(
            left=left,
            right=right,
            forward=lambda: np.copyto(left, self.times(right)),
            backward=lambda: np.copyto(right, self.transposed_times(left)),
        )

    def _require_finite(self, squares: Vector) -> None:
        """A column's norm shows whether it holds a NaN or an infinity."""
        if not np.isfinite(squares.sum()):
            column = int(np.argmax(np.where(np.isfinite(squares), squares, np.inf)))
            values = self.columns(np.array([column]))[0]
            row = int(np.argmax(np.where(np.isfinite(values), np.abs(values), np.inf)))
            rule = "too large to square" if np.isfinite(values[row]) else "not finite"
            raise ValueError(f"{self.name}[{row}, {column}] is {values[row]}, which is {rule}")


class _CalledBack(LinearMap):
    left: Vector
    right: Vector
    forward: PythonFunction
    backward: PythonFunction

    def apply(self, x: Vector, out: Vector, adjoint: bool) -> None:
        copy(x, self.left if adjoint else self.right)
        call_python(self.backward if adjoint else self.forward)
        copy(self.right if adjoint else self.left, out)
