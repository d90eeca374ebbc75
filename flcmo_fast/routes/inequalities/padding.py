"""f and g with further variables at the end, which cost nothing and are nonnegative."""

import math

import numpy as np

from flcmo_fast.kernels.interfaces import ProxTerm, SmoothTerm
from flcmo_fast.kernels.record import Table, Vector
from flcmo_fast.kernels.vectors import fill
from flcmo_fast.prox.base import Penalty
from flcmo_fast.prox.separable import Separable
from flcmo_fast.smooth.base import Model, SmoothFunction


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
        if (
            inner := self.f._hessian() if self.model.hessian is None else self.model.hessian
        ) is None:
            return None
        hessian = np.zeros((n + self.extra, n + self.extra))
        hessian[:n, :n] = inner[:n, :n]
        return hessian

    def _refresh(self, record: SmoothTerm) -> None:
        self.f._refresh(self.model.record)
        record.origin[: self.width] = self.model.record.origin


class _PaddedProx(ProxTerm):
    inner: ProxTerm
    width: int

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        n = self.width
        self.inner.prox(point[:n], steps[:n], out[:n])
        for i in range(n, point.size):
            out[i] = 0.0 if point[i] < 0.0 else point[i]

    def tighten(self, x: Vector, wanted: Vector, subgradient: Vector) -> bool:
        n = self.width
        for i in range(n, x.size):
            subgradient[i] = wanted[i] if x[i] == 0.0 and wanted[i] < 0.0 else 0.0
        return self.inner.tighten(x[:n], wanted[:n], subgradient[:n])


class _PaddedPenalty(Penalty):
    def __init__(self, g: Penalty, n: int, extra: int) -> None:
        self.g, self.width, self.extra = g, n, extra
        self._convex, self._indicator = g._convex, g._indicator
        self._longest_step, self._cost = g._longest_step, g._cost

    def _value(self, x: Vector) -> float:
        return self.g._value(x[: self.width])

    def _record(self, n: int) -> ProxTerm:
        return _PaddedProx(inner=self.g._record(self.width), width=self.width)

    def _check_step(self, step: float) -> None:
        self.g._check_step(step)

    def _step_limit(self, metric: Vector) -> float:
        return self.g._step_limit(metric[: self.width])

    def _tie(self, metric: Vector) -> Vector:
        return np.concatenate([self.g._tie(metric[: self.width]), metric[self.width :]])

    def _contains(self, x: Vector) -> bool:
        return self.g._contains(x[: self.width]) and bool((x[self.width :] >= 0.0).all())

    def _hull(self, n: int) -> tuple[Vector, Vector]:
        (lower, upper), sizes = self.g._hull(self.width), (self.width, self.extra)
        return _padded(lower, *sizes), _padded(upper, *sizes, math.inf)

    def _support(self, t: Vector) -> float:
        return math.inf if (t[self.width :] > 0.0).any() else self.g._support(t[: self.width])

    def _growth(self, r: Vector) -> float:
        return math.inf if (r[self.width :] < 0.0).any() else self.g._growth(r[: self.width])


def padded_penalty(g: Penalty, n: int, extra: int) -> Penalty:
    """A separable g stays one, so that the polish applies."""
    if not isinstance(g, Separable):
        return _PaddedPenalty(g, n, extra)
    weight, ridge, lower = (_padded(part, n, extra) for part in (g.weight, g.ridge, g.lower))
    padded = Separable(weight, ridge, lower, _padded(g.upper, n, extra, math.inf))
    padded._indicator = g._indicator
    return padded
