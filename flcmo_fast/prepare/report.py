"""What the caller learns of a run: its result, and its progress on the way."""

import math

import numpy as np

from flcmo_fast.core.context import COLD
from flcmo_fast.core.fl.iteration import Loop
from flcmo_fast.core.run import Run
from flcmo_fast.model.monitor import Progress
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.result import FINISHES, LOCAL, NO_MINIMUM, NOISY, Result, Status, explain
from flcmo_fast.model.smooth.link import intercept_at
from flcmo_fast.prepare.certificates import stated_proof
from flcmo_fast.prepare.setup import Setup
from flcmo_fast.runtime.record import Vector, direct

_blank = object.__new__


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
        self._stated, self._nonlinear = stated, point.multipliers[stated : setup.stated_rows]
        self._solved = Status.SOLVED, explain(Status.SOLVED, problem.g.convex and problem.f.convex)
        if setup.nonlinear is not None:
            self._solved = Status.SOLVED, LOCAL

    def solved(self) -> Result:
        """At the candidate. Its objective is NaN if only Python can evaluate the terms."""
        run, (context, verdict, residuals) = self._run, self._records
        x, multipliers, inequalities = self._answer
        result = _blank(Result)  # its constructor would take several times as long
        result.x = x.copy()
        result.multipliers = multipliers.copy() if multipliers.size else multipliers
        result.inequality_multipliers = inequalities.copy() if inequalities.size else inequalities
        result.nonlinear_multipliers = self._nonlinear
        result.intercept = 0.0 if self._loss is None else direct(intercept_at)(self._loss, x)
        result.objective, result.gap = verdict.objective, verdict.gap
        result.feasibility, result.optimality = residuals.feasibility, residuals.optimality
        result.iterations, result.finish = context.iterations, FINISHES[run.finish]
        result.status, result.message = self._solved
        result.route, result.history, result.certificate = "full", None, None
        if self._nonlinear.size:
            result.nonlinear_multipliers = self._nonlinear.copy()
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
            if self._setup.nonlinear is not None:
                result.message = self._setup.nonlinear.diagnosis(result)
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
