"""The Euclidean ball."""

import math

import numpy as np

from flcmo_fast.core.face import EQUATION, Face, free, new_group
from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.linalg.vectors import dot
from flcmo_fast.model.prox.ball import ON_SPHERE, Ball
from flcmo_fast.model.prox.base import BoundedSetProx
from flcmo_fast.model.prox.sphere import ball_multiplier
from flcmo_fast.runtime.record import Vector


class _L2Projection(BoundedSetProx):
    radius: float

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        tau = ball_multiplier(point, steps, self.radius)
        for i in range(point.size):
            out[i] = point[i] / (1.0 + tau * steps[i])

    def face(self, point: Vector, steps: Vector, x: Vector, face: Face, offset: int) -> bool:
        """On the sphere the normal is τx, and the multiplier τ is also the curvature."""
        if self.radius > 0.0:
            first, tau = face.count, ball_multiplier(point, steps, self.radius)
            for i in range(x.size):
                free(face, offset + i, tau * x[i], tau, x[i])
            if tau > 0.0:
                new_group(face, first, EQUATION)
        return True

    def nearest_subgradient(self, x: Vector, wanted: Vector, subgradient: Vector) -> bool:
        squares = dot(x, x)
        inside = math.sqrt(squares) < ON_SPHERE * self.radius
        tau = 0.0 if inside else max(dot(x, wanted), 0.0) / squares
        for i in range(x.size):
            subgradient[i] = tau * x[i] if self.radius > 0.0 else wanted[i]
        return True

    def fenchel_gap(self, x: Vector, v: Vector, scale: float) -> float:
        return scale * (self.radius * math.sqrt(dot(v, v)) - dot(v, x))

    def support(self, t: Vector) -> float:
        return self.radius * math.sqrt(dot(t, t))


class L2Ball(Ball):
    """The constraint ‖x‖₂ ≤ radius.

    Parameters
    ----------
    radius : float

    Examples
    --------
    >>> fl.L2Ball(1.0).prox([3, 4])
    array([0.6, 0.8])
    """

    def _norm(self, x: Vector) -> float:
        return float(np.linalg.norm(x))

    def record(self, n: int) -> ProxTerm:
        return _L2Projection(radius=self.radius)
