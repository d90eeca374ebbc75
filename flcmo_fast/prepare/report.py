"""What the caller learns of a run: its result, and its progress on the way."""

import functools
import math
from typing import Any

import numpy as np

from flcmo_fast.core.context import COLD
from flcmo_fast.core.fl.iteration import Loop
from flcmo_fast.core.run import Run
from flcmo_fast.model.monitor import Progress
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.result import FINISHES, NO_MINIMUM, NOISY, Result, Status, explain
from flcmo_fast.model.smooth.link import intercept_at
from flcmo_fast.prepare.certificates import stated_proof
from flcmo_fast.prepare.setup import Setup
from flcmo_fast.runtime.record import Vector, direct

_blank = object.__new__


@functools.cache
def _shared_fields(convex: bool | None) -> dict[str, Any]:
    """Those of every solved result, given what is known of the problem's convexity."""
    known = {"intercept": 0.0, "status": Status.SOLVED, "message": explain(Status.SOLVED, convex)}
    return {**dict.fromkeys(Result.__dataclass_fields__), **known, "route": "full"}


class Report:
    """It speaks of the user's variables and rows, and splits the multipliers unless `stacked`."""

    def __init__(self, run: Run, setup: Setup, problem: Problem, stacked: bool) -> None:
        self._run, self._setup, self._loss = run, setup, setup.model.loss
        point, stated = run.context.candidate, problem.constraint.shape[0]
        split = stated if stacked else run.context.equations
        self._answer = (
            point.x[: problem.size],
            point.multipliers[:split],
            point.multipliers[split:stated],
        )
        self._records = run.context, run.verdict, run.context.residuals
        self._stated = stated
        self._shared = _shared_fields(problem.g.convex and problem.f.convex)

    def solved(self) -> Result:
        """At the candidate. Its objective is NaN if only Python can evaluate the terms."""
        run, (context, verdict, residuals) = self._run, self._records
        x, multipliers, inequalities = self._answer
        result = _blank(Result)
        fields = result.__dict__ = self._shared.copy()  # a fifth of the time of its constructor
        fields["x"], fields["multipliers"] = x.copy(), multipliers.copy()
        fields["inequality_multipliers"] = inequalities.copy()
        fields["objective"], fields["gap"] = verdict.objective, verdict.gap
        fields["feasibility"], fields["optimality"] = residuals.feasibility, residuals.optimality
        fields["iterations"] = context.iterations
        fields["finish"] = FINISHES[run.finish]
        if self._loss is not None:
            fields["intercept"] = direct(intercept_at)(self._loss, x)
        return result

    def ended(self, status: Status) -> Result:
        """The same for any end."""
        result = self.solved()
        if status is not Status.SOLVED:
            result.status = status
            verdict, result.message = self._run.verdict, explain(status, None)
            if status is Status.INACCURATE and (verdict.no_minimum or verdict.noise):
                result.message = NO_MINIMUM if verdict.no_minimum else NOISY.format(verdict.noise)
            result.gap = result.gap if status is Status.INACCURATE else math.nan
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            result.certificate, result.message = stated_proof(self._setup, status)
        return result

    def controls(self) -> Vector:
        """The controller's v."""
        loop, stated = self._run.plan.iteration, self._stated
        if not isinstance(loop, Loop):
            return np.zeros(stated)
        if loop.entry == COLD and loop.first_controls.size:
            return loop.first_controls[:stated].copy()
        return loop.plant.controller.v[:stated].copy()

    def progress(self, problem: Problem) -> Progress:
        run, (context, verdict, errors) = self._run, self._records
        x = self._answer[0].copy()
        iterate = (
            run.plan.iteration.state.x if isinstance(run.plan.iteration, Loop) else context.start.x
        )
        with np.errstate(all="ignore"):
            primal = self._setup.problem.constraint.C @ iterate[: x.size] + context.d
            primal[context.equations :] -= iterate[x.size :]
            y = float(np.linalg.norm(primal[: self._stated]))
            v = float(np.linalg.norm(self.controls()))
        done, objective = context.iterations, evaluated(problem, x, verdict.objective)
        return Progress(done, x, objective, errors.feasibility, errors.optimality, y, v)


def evaluated(problem: Problem, x: Vector, objective: float) -> float:
    """The objective at x, if compiled code has left it NaN for a user's own terms."""
    if objective == objective or not np.isfinite(x).all():
        return objective
    with np.errstate(all="ignore"):
        return problem.f.value_at(x) + problem.g.value_at(x)
