"""The solve on a part by a route of its own: for any penalty, and with every stage."""

import dataclasses
from collections.abc import Callable
from typing import Protocol

import numpy as np

from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.prepare.route import Route
from flcmo_fast.prepare.session import Session
from flcmo_fast.runtime.record import Vector
from flcmo_fast.wide.part import Fit, Part, Point


class LossRoute(Route, Protocol):
    """Its results have stacked multipliers."""

    def slopes(self) -> Vector:
        """The loss's gradient in the predictions, at the last result."""


class Whole(Session):
    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options, stacked=True)

    def slopes(self) -> Vector:
        assert self.setup.model.loss is not None
        return self.setup.model.loss.slopes.copy()


class PlainSolve:
    def __init__(
        self,
        part: Part,
        start: Point,
        options: Options,
        factory: Callable[[Problem, Options], LossRoute],
    ) -> None:
        self.part, self._factory, self._route = part, factory, None
        self._constraint = part.constraint.restricted(part.chosen)
        self._start = start.on(part.chosen), start.multipliers
        self._options = Options(
            accelerate=options.accelerate, polish=options.polish, memory_limit=options.memory_limit
        )

    def solve(self, g: Penalty, tol: float, max_iter: int, monitor: Monitor) -> Fit:
        problem = Problem(self.part.f, g.restricted(self.part.chosen), self._constraint)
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
        return Fit(self.part.chosen, result, self._route.slopes())
