"""Huber's loss."""

from typing import Any

import numpy as np

from flcmo_fast.model.checks import scalar
from flcmo_fast.model.smooth.intercept import NewtonLink
from flcmo_fast.model.smooth.loss import Link, Loss
from flcmo_fast.runtime.record import Vector


class _HuberLink(NewtonLink):
    threshold: float

    def slopes(self, predictions: Vector, shift: float, out: Vector) -> float:
        b, weights, limit, bend = self.target, self.weights, self.threshold, 0.0
        for i in range(out.size):
            error = predictions[i] - b[i] + shift
            out[i] = weights[i] * (limit if error > limit else -limit if error < -limit else error)
            bend += weights[i] if abs(error) <= limit else 0.0
        return bend


class Huber(Loss):
    """f(x) = Σ wᵢ·h(aᵢᵀx + intercept − bᵢ). A is read in place.

    h(r) is ½r² for |r| ≤ threshold, and threshold·(|r| − ½·threshold) beyond.
    """

    def __init__(
        self,
        A: Any,
        b: Any,
        threshold: float,
        *,
        sample_weight: Any = None,
        intercept: bool = False,
    ) -> None:
        super().__init__(A, "b", b, sample_weight, intercept)
        self.threshold = scalar("threshold", threshold, 0.0, strict=True)

    @property
    def b(self) -> Vector:
        return self._target

    def _link(self) -> Link:
        return _HuberLink(**self._link_fields(), threshold=self.threshold)

    def bends(self, predictions: Vector) -> Vector:
        return np.where(np.abs(predictions - self._target) <= self.threshold, 1.0, 0.0)

    def _losses(self, predictions: Vector) -> Vector:
        errors = np.abs(predictions - self._target)
        inner = np.minimum(errors, self.threshold)
        return inner * (errors - 0.5 * inner)
