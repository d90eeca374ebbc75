"""What the balls of the ℓ1 and ℓ2 norms have in common."""

from abc import abstractmethod

import numpy as np

from flcmo_fast.core.face import EQUATION
from flcmo_fast.model.checks import scalar
from flcmo_fast.model.prox.base import SLACK, Penalty
from flcmo_fast.runtime.record import Vector

ON_SPHERE = 1.0 - 1e-12  # a norm of this share of the radius is the radius, but for rounding


class Ball(Penalty):
    coupling = EQUATION
    indicator = coercive = True

    def __init__(self, radius: float) -> None:
        self.radius = scalar("radius", radius, 0.0)

    @abstractmethod
    def _norm(self, x: Vector) -> float:
        """The norm that the radius bounds."""

    def contains(self, x: Vector) -> bool:
        return self._norm(x) <= (1.0 + SLACK) * self.radius

    def domain_bounds(self, n: int) -> tuple[Vector, Vector]:
        return np.full(n, -self.radius), np.full(n, self.radius)

    def inner_radius(self, n: int) -> float:
        return self.radius / self._norm(np.ones(n))

    def admissible_metric(self, metric: Vector) -> Vector:
        return metric  # the projections are exact in any diagonal metric
