"""A SciPy `LinearOperator`, known only by its products."""

from typing import Any

import numpy as np

from flcmo_fast.model.checks import count, vector
from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.runtime.record import Indices, Matrix, Vector

_PROBES = 16


class OperatorMatrix(DataMatrix):
    has_entries = False

    def __init__(self, name: str, operator: Any) -> None:
        if np.dtype(operator.dtype).kind not in "biuf":
            raise TypeError(f"{name} must be a real operator, but it is of dtype {operator.dtype}")
        if np.shape(operator.shape) != (2,):
            raise ValueError(f"{name} must be a matrix, but it has shape {operator.shape}")
        rows, columns = (count(f"each entry of {name}.shape", size) for size in operator.shape)
        self.name, self.source, self.shape = name, operator, (rows, columns)
        self.entries = 100_000 + 50 * (rows + columns)  # a guess

    def times(self, x: Vector) -> Vector:
        return vector(f"{self.name} @ x", self.source.matvec(x.copy()), self.shape[0])

    def transposed_times(self, r: Vector) -> Vector:
        try:
            product = self.source.rmatvec(r.copy())
        except NotImplementedError:
            raise TypeError(f"{self.name} must define rmatvec, its adjoint") from None
        return vector(f"{self.name}.T @ r", product, self.shape[1])

    def columns(self, chosen: Indices) -> Matrix:
        out = np.empty((chosen.size, self.shape[0]))
        for row, column in zip(out, chosen, strict=True):
            row[:] = self.times(np.eye(1, self.shape[1], column)[0])
        return out

    def survey(self, r: Vector) -> tuple[Vector, Vector]:
        """The norms are estimates, from a few seeded probes."""
        probes = np.random.default_rng(0).standard_normal((_PROBES, self.shape[0]))
        squares = np.zeros(self.shape[1])
        for probe in probes:
            squares += self.transposed_times(probe) ** 2 / _PROBES
        return self.transposed_times(r), squares
