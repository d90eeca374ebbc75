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
from flcmo_fast.runtime.record import Table, Vector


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
        self.f, self.model, self.width, self.extra = f, model, model.record.origin.size, extra
        self._convex, self._quadratic, self._lipschitz = f._convex, f._quadratic, f._lipschitz

    def _value(self, x: Vector) -> float:
        return self.f._value(x[: self.width])

    def _model(self, n: int) -> Model:
        inner, diagonal, sizes = self.model.record, self.model.diagonal, (self.width, self.extra)
        record = _PaddedTerm(origin=_padded(inner.origin, *sizes), inner=inner, width=self.width)
        diagonal = None if diagonal is None else _padded(diagonal, *sizes)
        return self.model._replace(record=record, diagonal=diagonal, hessian=None)

    def _evaluate(self, x: Vector, gradient: Vector, record: SmoothTerm) -> tuple[float, float]:
        return self.f._evaluate(x[: self.width], gradient[: self.width], self.model.record)

    def _hessian(self) -> Table | None:
        n = self.width
        inner = self.f._hessian() if self.model.hessian is None else self.model.hessian
        if inner is None:
            return None
        hessian = np.zeros((n + self.extra, n + self.extra))
        hessian[:n, :n] = inner[:n, :n]
        return hessian

    def _refresh(self, record: SmoothTerm) -> None:
        self.f._refresh(self.model.record)
        record.origin[: self.width] = self.model.record.origin


class _PaddedPenalty(Blocks):
    def _check_step(self, step: float) -> None:
        self.blocks[0][1]._check_step(step)  # so that the error names the user's term


def padded_penalty(g: Penalty, n: int, extra: int) -> Penalty:
    """A separable g stays one, so that the polish applies."""
    if not isinstance(g, Separable):
        return _PaddedPenalty([(n, g), (extra, Box(lower=0.0))])
    weight, ridge, lower = (_padded(part, n, extra) for part in (g.weight, g.ridge, g.lower))
    padded = Separable(weight, ridge, lower, _padded(g.upper, n, extra, math.inf))
    padded._indicator = g._indicator
    return padded
