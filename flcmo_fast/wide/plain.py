"""The solve on a part by a route of its own: for any penalty, and with every stage."""

import dataclasses
from collections.abc import Callable
from typing import Protocol

import numpy as np

from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.prepare.route import Route
from flcmo_fast.prepare.session import Session
from flcmo_fast.runtime.record import Indices, Matrix, Vector
from flcmo_fast.wide.part import Fit, Part, Point
from flcmo_fast.wide.settings import QUICK_GRAM, RUNAWAY
from flcmo_fast.wide.support import residual_gap


class LossRoute(Route, Protocol):
    """Its results have stacked multipliers."""

    def dual(self) -> tuple[Vector, float]:
        """The `slopes` of the last result's `Fit`, and its `residual_gap`."""


Factory = Callable[[Problem, Options], LossRoute]


class Whole(Session):
    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options, stacked=True)

    def start_from(self, x: Vector, multipliers: Vector, always: bool = False) -> None:
        """An offset magnifies the error of a rough λ, so that is then no start."""
        super().start_from(x, multipliers * (not self.setup.offsets), always)

    def dual(self) -> tuple[Vector, float]:
        assert self.setup.model.loss is not None
        return self.setup.model.loss.slopes.copy(), residual_gap(self.setup.context)


class _WithoutGram(LeastSquares):
    def keeps_gram(self) -> bool:
        return False


def _for_few_iterations(f: Loss) -> Loss:
    """The same loss, without a Gram matrix that so short a solve would not repay."""
    if not isinstance(f, LeastSquares) or f.A.shape[1] <= max(QUICK_GRAM, f.A.shape[0] / 2):
        return f
    return _WithoutGram(f.A, f.b, sample_weight=f.sample_weight, intercept=f.intercept)


def penalty_on(g: Penalty, columns: Indices, scale: Vector) -> Penalty:
    """With its weights and its ridge times `scale`; only a separable one can be scaled."""
    g = g.restricted(columns)
    return g.scaled(*scale.tolist()) if isinstance(g, Separable) else g


class PlainSolve:
    def __init__(
        self,
        part: Part,
        start: Point,
        options: Options,
        factory: Factory,
    ) -> None:
        self.part, self._factory = part, factory
        self._f = _for_few_iterations(part.f) if factory is Whole else part.f
        self._route: LossRoute | None = None
        self._constraint = part.constraint.restricted(part.chosen)
        force = np.abs(start.multipliers @ self._constraint.C).max(initial=0.0)
        sound = force <= RUNAWAY * np.abs(part.at_zero).max(initial=0.0)
        self._start = start.on(part.chosen), start.multipliers * sound
        self._options = Options(
            accelerate=options.accelerate, polish=options.polish, memory_limit=options.memory_limit
        )

    def solve(
        self, g: Penalty, scales: Matrix, tol: float, max_iter: int, monitor: Monitor
    ) -> list[Fit]:
        """Under g times the first row of `scales`."""
        problem = Problem(self._f, penalty_on(g, self.part.chosen, scales[0]), self._constraint)
        if self._route is None or tol != self._options.tol:
            self._options = dataclasses.replace(self._options, tol=tol)
            self._route = self._factory(problem, self._options)
            self._route.start_from(*self._start)
        else:
            self._route.update(problem)
        self._options.max_iter, self._options.time_limit = max_iter, monitor.remaining
        result = self._route.solve(Monitor(self._options))
        if np.isfinite(result.x).all() and np.isfinite(result.multipliers).all():
            self._start = result.x, result.multipliers
        return [Fit(self.part.chosen, result, *self._route.dual())]
