"""The ℓ1 ball."""

import numpy as np

from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.model.prox.ball import Ball
from flcmo_fast.model.prox.threshold import lower_to_total
from flcmo_fast.runtime.record import Indices, Vector


class _L1Projection(ProxTerm):
    radius: float
    candidates: Indices

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        norm = 0.0
        for i in range(point.size):
            out[i] = abs(point[i])
            norm += out[i]
        if norm > self.radius:
            lower_to_total(out, steps, self.radius, self.candidates)
        for i in range(point.size):
            out[i] = 0.0 - out[i] if point[i] < 0.0 else 0.0 if point[i] == 0.0 else out[i]


class L1Ball(Ball):
    """The constraint ‖x‖₁ ≤ radius."""

    def _norm(self, x: Vector) -> float:
        return float(np.abs(x).sum())

    def support(self, t: Vector) -> float:
        return self.radius * float(np.abs(t).max())

    def record(self, n: int) -> ProxTerm:
        return _L1Projection(radius=self.radius, candidates=np.empty(n, np.int64))
