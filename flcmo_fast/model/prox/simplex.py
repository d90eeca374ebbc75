"""The simplex."""

from typing import Self

import numpy as np

from flcmo_fast.core.face import EQUATION, Face, free, new_group
from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.linalg.vectors import copy, larger
from flcmo_fast.model.checks import scalar
from flcmo_fast.model.prox.base import SLACK, BoundedSetProx, Penalty
from flcmo_fast.model.prox.threshold import normal_multiplier, project_on_simplex
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Vector


@kernel
def _highest(v: Vector) -> float:
    top = v[0]
    for i in range(v.size):
        top = larger(v[i], top)
    return top


class _SimplexProjection(BoundedSetProx):
    total: float
    candidates: Indices

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        copy(point, out)
        project_on_simplex(out, steps, self.total, self.candidates)

    def face(self, point: Vector, steps: Vector, x: Vector, face: Face, offset: int) -> bool:
        first = face.count
        for i in range(x.size):
            if x[i] > 0.0:
                free(face, offset + i, 0.0, 0.0, 1.0)
        new_group(face, first, EQUATION)
        return True

    def nearest_subgradient(self, x: Vector, wanted: Vector, subgradient: Vector) -> bool:
        """A normal equals some τ on the support of x, and is at most τ elsewhere."""
        tau = normal_multiplier(x, wanted)
        for i in range(x.size):
            subgradient[i] = tau if x[i] != 0.0 else min(wanted[i], tau)
        return True

    def fenchel_gap(self, x: Vector, v: Vector, scale: float) -> float:
        top, gap, rest = _highest(v), 0.0, self.total
        for i in range(x.size):
            gap += x[i] * (top - v[i])
            rest -= x[i]
        return scale * (gap + top * rest)

    def support(self, t: Vector) -> float:
        return self.total * _highest(t)


class Simplex(Penalty):
    """The constraint x ≥ 0 and Σx = total.

    Parameters
    ----------
    total : float, default 1

    Examples
    --------
    >>> fl.Simplex().prox([1, 0.5, -2])
    array([0.75, 0.25, 0.  ])
    """

    coupling = EQUATION
    indicator = coercive = True

    def __init__(self, total: float = 1.0) -> None:
        self.total = scalar("total", total, 0.0)

    def contains(self, x: Vector) -> bool:
        return bool((x >= 0.0).all() and abs(x.sum() - self.total) <= SLACK * self.total)

    def domain_bounds(self, n: int) -> tuple[Vector, Vector]:
        return np.zeros(n), np.full(n, self.total)

    def restricted(self, chosen: Indices) -> Self:
        return self

    def record(self, n: int) -> ProxTerm:
        return _SimplexProjection(total=self.total, candidates=np.empty(n, np.int64))

    def admissible_metric(self, metric: Vector) -> Vector:
        return metric  # the projection is exact in any diagonal metric
