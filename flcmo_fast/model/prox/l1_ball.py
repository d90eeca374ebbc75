"""The ℓ1 ball."""

import math
from typing import Self

import numpy as np

from flcmo_fast.core.face import EQUATION, Face, free, new_group
from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.linalg.vectors import largest_size
from flcmo_fast.model.prox.ball import ON_SPHERE, Ball
from flcmo_fast.model.prox.base import BoundedSetProx
from flcmo_fast.model.prox.threshold import normal_multiplier, project_on_simplex
from flcmo_fast.runtime.record import Indices, Vector


class _L1Projection(BoundedSetProx):
    radius: float
    candidates: Indices

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        norm = 0.0
        for i in range(point.size):
            out[i] = abs(point[i])
            norm += out[i]
        if norm > self.radius:
            project_on_simplex(out, steps, self.radius, self.candidates)
        for i in range(point.size):
            out[i] = 0.0 - out[i] if point[i] < 0.0 else 0.0 if point[i] == 0.0 else out[i]

    def face(self, point: Vector, steps: Vector, x: Vector, face: Face, offset: int) -> bool:
        first, inside = face.count, self.radius > 0.0
        for i in range(x.size):
            inside &= x[i] == point[i]
        for i in range(x.size):
            if inside or x[i] != 0.0:
                free(face, offset + i, 0.0, 0.0, math.copysign(1.0, x[i]))
        if not inside:
            new_group(face, first, EQUATION)
        return True

    def nearest_subgradient(self, x: Vector, wanted: Vector, subgradient: Vector) -> bool:
        """A normal is τ·sign(xᵢ) where xᵢ ≠ 0 and lies in [−τ, τ] elsewhere, for some τ ≥ 0."""
        norm = 0.0
        for i in range(x.size):
            norm += abs(x[i])
            subgradient[i] = wanted[i] if x[i] > 0.0 else -wanted[i] if x[i] else abs(wanted[i])
        inside = norm < ON_SPHERE * self.radius
        tau = 0.0 if inside else max(normal_multiplier(x, subgradient), 0.0)
        for i in range(x.size):
            cut = min(max(wanted[i], -tau), tau)
            subgradient[i] = math.copysign(tau, x[i]) if x[i] else cut
        return True

    def fenchel_gap(self, x: Vector, v: Vector, scale: float) -> float:
        top, gap, rest = largest_size(v), 0.0, self.radius
        for i in range(x.size):
            gap += x[i] * (math.copysign(top, x[i]) - v[i])
            rest -= abs(x[i])
        return scale * (gap + top * rest)

    def support(self, t: Vector) -> float:
        return self.radius * largest_size(t)


class L1Ball(Ball):
    """The constraint ‖x‖₁ ≤ radius.

    Parameters
    ----------
    radius : float

    Examples
    --------
    >>> fl.L1Ball(2.0).prox([3, 0.5, -2])
    array([ 1.5,  0. , -0.5])
    """

    def _norm(self, x: Vector) -> float:
        return float(np.abs(x).sum())

    def restricted(self, chosen: Indices) -> Self:
        return self

    def record(self, n: int) -> ProxTerm:
        return _L1Projection(radius=self.radius, candidates=np.empty(n, np.int64))
