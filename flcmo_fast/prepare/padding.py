"""f and g with further variables at the end, which cost nothing and are nonnegative."""

import math

import numpy as np

from flcmo_fast.core.interfaces import SmoothTerm
from flcmo_fast.linalg.vectors import fill
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.blocks import Blocks
from flcmo_fast.model.prox.box import Box
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.smooth.base import Model, SmoothFunction
from flcmo_fast.runtime.record import Matrix, Vector


def _padded(values: float | Vector, n: int, extra: int, filler: float = 0.0) -> Vector:
    out = np.full(n + extra, filler)
    out[:n] = values
    return out


class _PaddedTerm(SmoothTerm):
    inner: SmoothTerm
    width: int

    def gradient(self, x: Vector, out: Vector) -> None:
        self.inner.gradient(x[: self.width], out[: self.width])
        fill(out[self.width :], 0.0)


class PaddedSmooth(SmoothFunction):
    def __init__(self, f: SmoothFunction, model: Model, extra: int) -> None:
        self.f, self.inner_model, self.width, self.extra = (
            f,
            model,
            model.record.gradient_at_zero.size,
            extra,
        )
        self.convex, self.quadratic, self.lipschitz = f.convex, f.quadratic, f.lipschitz

    def value_at(self, x: Vector) -> float:
        return self.f.value_at(x[: self.width])

    def model(self, n: int) -> Model:
        inner, diagonal, sizes = (
            self.inner_model.record,
            self.inner_model.diagonal,
            (self.width, self.extra),
        )
        record = _PaddedTerm(
            gradient_at_zero=_padded(inner.gradient_at_zero, *sizes), inner=inner, width=self.width
        )
        diagonal = None if diagonal is None else _padded(diagonal, *sizes)
        return self.inner_model._replace(record=record, diagonal=diagonal, hessian=None)

    def evaluate(self, x: Vector, gradient: Vector, record: SmoothTerm) -> tuple[float, float]:
        return self.f.evaluate(x[: self.width], gradient[: self.width], self.inner_model.record)

    def hessian(self) -> Matrix | None:
        n = self.width
        inner = self.f.hessian() if self.inner_model.hessian is None else self.inner_model.hessian
        if inner is None:
            return None
        hessian = np.zeros((n + self.extra, n + self.extra))
        hessian[:n, :n] = inner[:n, :n]
        return hessian

    def refresh(self, record: SmoothTerm) -> None:
        self.f.refresh(self.inner_model.record)
        record.gradient_at_zero[: self.width] = self.inner_model.record.gradient_at_zero


class _PaddedPenalty(Blocks):
    def check_step(self, step: float) -> None:
        self.blocks[0][1].check_step(step)  # so that the error names the user's term


def padded_penalty(g: Penalty, n: int, extra: int) -> Penalty:
    """A separable g stays one, so that the polish applies."""
    if not isinstance(g, Separable):
        return _PaddedPenalty([(n, g), (extra, Box(lower=0.0))])
    weight, ridge, lower = (_padded(part, n, extra) for part in (g.weight, g.ridge, g.lower))
    padded = Separable(weight, ridge, lower, _padded(g.upper, n, extra, math.inf))
    padded.indicator = g.indicator
    return padded
