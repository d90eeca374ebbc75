"""The simplex."""

import numpy as np

from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.model.checks import scalar
from flcmo_fast.model.prox.base import SLACK, Penalty
from flcmo_fast.model.prox.threshold import lower_to_total
from flcmo_fast.runtime.record import Indices, Vector


class _SimplexProjection(ProxTerm):
    total: float
    candidates: Indices

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        copy(point, out)
        lower_to_total(out, steps, self.total, self.candidates)


class Simplex(Penalty):
    """The constraint x ≥ 0 and Σx = total."""

    indicator = True

    def __init__(self, total: float = 1.0) -> None:
        self.total = scalar("total", total, 0.0)

    def value_at(self, x: Vector) -> float:
        return 0.0

    def contains(self, x: Vector) -> bool:
        return bool((x >= 0.0).all() and abs(x.sum() - self.total) <= SLACK * self.total)

    def domain_bounds(self, n: int) -> tuple[Vector, Vector]:
        return np.zeros(n), np.full(n, self.total)

    def support(self, t: Vector) -> float:
        return self.total * float(t.max())

    def record(self, n: int) -> ProxTerm:
        return _SimplexProjection(total=self.total, candidates=np.empty(n, np.int64))

    def admissible_metric(self, metric: Vector) -> Vector:
        return metric  # the projection is exact in any diagonal metric
