"""The restricted problem in a session of its own: for any penalty and rows, by every method."""

import dataclasses

import numpy as np

from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.prepare.session import Session
from flcmo_fast.restricted.columns import Fit, Part, Point, balanced
from flcmo_fast.restricted.settings import QUICK_GRAM, RUNAWAY
from flcmo_fast.restricted.support import residual_gap
from flcmo_fast.runtime.record import Indices, Matrix, Vector


class LossSession(Session):
    """Its results have stacked multipliers."""

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options, stacked=True)

    def start_from(self, x: Vector, multipliers: Vector, always: bool = False) -> None:
        """An offset magnifies the error of a rough λ, so that is then no start."""
        super().start_from(x, multipliers * (not self.setup.offsets), always)

    def dual(self) -> tuple[Vector, float]:
        """The `slopes` and the `residual_gap` of the last result's `Fit`."""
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


class SessionSolve:
    def __init__(self, part: Part, start: Point, options: Options) -> None:
        self.part, self._f = part, _for_few_iterations(part.f)
        self._session: LossSession | None = None
        self._constraint = part.constraint.restricted(part.chosen)
        largest = np.abs(start.multipliers @ self._constraint.C).max(initial=0.0)
        sound = largest <= RUNAWAY * np.abs(part.at_zero).max(initial=0.0)
        self._start = start.on(part.chosen), start.multipliers * sound
        self._options = Options(
            accelerate=options.accelerate, polish=options.polish, memory_limit=options.memory_limit
        )

    def solve(
        self, g: Penalty, scales: Matrix, tol: float, max_iter: int, monitor: Monitor
    ) -> list[Fit]:
        """Under g times the first row of `scales`."""
        problem = Problem(self._f, penalty_on(g, self.part.chosen, scales[0]), self._constraint)
        if self._session is None or tol != self._options.tol:
            self._options = dataclasses.replace(self._options, tol=tol)
            self._session = LossSession(problem, self._options)
            self._session.start_from(*self._start)
        else:
            self._session.update(problem)
        self._options.max_iter, self._options.time_limit = max_iter, monitor.remaining
        result = self._session.solve(Monitor(self._options))
        if np.isfinite(result.x).all() and np.isfinite(result.multipliers).all():
            self._start = result.x, result.multipliers
        slopes, gap = self._session.dual()
        return [Fit(self.part.chosen, result, balanced(self.part.f, slopes), gap)]
