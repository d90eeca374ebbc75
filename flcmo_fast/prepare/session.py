"""The Python side of a run. It decides nothing about the answer.

It builds the methods that the driver asks for, watches the time and the callback between chunks of
work, and reports.
"""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from flcmo_fast.core.codes import INACCURATE, MAX_ITER, NEEDS_MEMORY, RUNNING, SOLVED
from flcmo_fast.core.driver import abandon, attempt, conclude, drive, locate, present
from flcmo_fast.core.run import begin, restart
from flcmo_fast.core.settings import CHUNK
from flcmo_fast.model.checks import vector
from flcmo_fast.model.matrices.pattern import Pattern
from flcmo_fast.model.monitor import Monitor, Progress
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.result import STATUSES, Result, Status
from flcmo_fast.prepare.building import build, build_all, new_run
from flcmo_fast.prepare.changes import new_data, take_penalty
from flcmo_fast.prepare.lifting import padded
from flcmo_fast.prepare.report import Report, evaluated
from flcmo_fast.prepare.setup import NONE, Setup
from flcmo_fast.prepare.update import Data, load, load_objects, note_change
from flcmo_fast.runtime.deadline import DEADLINE, OutOfTime
from flcmo_fast.runtime.memory import MemoryLimit
from flcmo_fast.runtime.record import Vector, direct
from flcmo_fast.runtime.threads import enlist


class Session:
    """A problem on all its variables. Multipliers cover the rows of C, then those of G.

    A result's are split between the two unless `stacked`.
    """

    patterns: Mapping[str, Pattern] | None = None  # of the matrices that may change
    reused = False  # see `Setup`

    def __init__(
        self, problem: Problem, options: Options, like: Setup | None = None, stacked: bool = False
    ) -> None:
        self.options, self._stacked = options, stacked
        self._lay_out(problem, options, like)

    def _lay_out(self, problem: Problem, options: Options, like: Setup | None) -> None:
        x0 = None if options.x0 is None else vector("x0", options.x0, problem.size, "variable")
        if options.step is not None:
            problem.g.check_step(options.step)
        with MemoryLimit(options.memory_limit):
            setup = Setup(problem, options, like, self.patterns, self.reused)
        run = new_run(setup)
        self.problem, self.setup, self.run = problem, setup, run
        self.report = Report(run, setup, problem, self._stacked)
        self._data: Data | None = None
        self._unread = False  # whether `take` has changed data that `problem` does not show
        if x0 is not None:
            self.start_from(x0, run.plan.initial.multipliers, True)
        elif setup.inequalities:
            direct(restart)(run, False)  # which brings the slacks within their bounds

    def build(self, slot: int) -> None:
        build(self.run, self.setup, slot)

    def complete(self) -> None:
        """Build every method that a solve may come to need, for a caller in compiled code."""
        self.data  # noqa: B018
        build_all(self.run, self.setup)
        interrupt = self.setup.interrupt
        interrupt.armed, interrupt.call = False, ...  # type: ignore[assignment]

    @property
    def data(self) -> Data:
        """The places of all that an update may change. A single solve does without them."""
        if self._data is None:
            self._data = new_data(self.run, self.setup, self.problem)
        return self._data

    @property
    def size(self) -> int:
        return self.problem.size

    def take(self, d: object, h: object, q: object, b: object) -> bool:
        """New data, or None for each, if they are sound float64 vectors as they stand.

        Otherwise nothing changes, and `update` must have a checked problem.
        """
        self._unread = True
        return direct(load_objects)(self.data if self._data is None else self._data, d, h, q, b)

    def current(self) -> Problem:
        """The problem, with what `take` has changed."""
        if self._unread:
            data = self.data
            d, q, b, h = (part if part.size else None for part in (data.d, data.q, data.b, data.h))
            self.problem, self._unread = self.problem.updated(d, q, b, None, h), False
        return self.problem

    def update(self, problem: Problem) -> None:
        """Go on from the present point, with new data in the same shapes."""
        old, data, rows = self.current(), self.data, problem.constraint
        if problem.g is not old.g and not take_penalty(self.setup, old, problem):
            x, multipliers = self.point()
            x0 = self.options.x0 if self.options.nonlinear else None
            v0 = self.report.controls() if self.options.steered else None
            self._lay_out(problem, dataclasses.replace(self.options, x0=x0, v0=v0), self.setup)
            return self.start_from(x, multipliers)
        d = h = q = b = NONE
        if rows is not old.constraint:
            d, h = rows.d[: rows.equations], -rows.d[rows.equations :]
        if problem.f is not old.f:
            q, b = getattr(problem.f, "q", NONE), getattr(problem.f, "b", NONE)
        load(data, d, h, q if data.q.size else NONE, b)
        if problem.g is not old.g:
            note_change(data)
        self.problem = problem

    def start_from(self, x: Vector, multipliers: Vector, always: bool = False) -> None:
        """With `always`, a reset and a problem without a solution come back here too.

        The multipliers of the rows of D are zero unless they are given, after those of G.
        """
        context, n, rows = self.run.context, self.size, self.setup.problem.constraint
        restart(self.run, False)
        if multipliers.size != context.d.size:
            stated = min(self.setup.stated_rows, multipliers.size)
            multipliers = padded(multipliers[:stated], context.d.size - stated)
        for point in (context.start, self.run.plan.initial)[: 1 + always]:
            point.x[:n], point.multipliers[:] = x, multipliers
            if rows.inequalities:
                z, slack_bounds = point.x[n:], context.slack_bounds
                z[:] = (context.d + (rows.C @ x if x.any() else 0.0))[rows.equations :]
                z[: slack_bounds.size] = np.minimum(z[: slack_bounds.size], slack_bounds)
            if self.setup.presolve is not None and multipliers.any():
                context.f.evaluate(point.x, context.residuals.gradient)
                self.setup.presolve.convert_multipliers(point.multipliers, 1.0)
        self.run.plan.warm = bool(x.any())

    def point(self) -> tuple[Vector, Vector]:
        """The iterate x, and λ."""
        locate(self.run)
        candidate = self.run.context.candidate
        return candidate.x[: self.size].copy(), candidate.multipliers.copy()

    def attempt(self) -> Result | None:
        """A solve in one compiled call, for a caller who needs no clock, callback or threads.

        If it takes more than that, None: `solve` then goes on with `begun`.
        """
        if not direct(attempt)(self.run, CHUNK, self.options.max_iter):
            return None
        result = self.report.solved()
        return result if result.objective == result.objective else self._result(result.status, None)

    def solve(self, monitor: Monitor, begun: bool = False) -> Result:
        if not begun:
            begin(self.run, False)
        self.setup.alarm.deadline = monitor.deadline
        try:
            status = self._drive(monitor)
        except OutOfTime:
            status = Status.TIME_LIMIT
            abandon(self.run)
        finally:
            self.setup.alarm.deadline = math.inf
        return self._result(status, monitor.history())

    def _drive(self, monitor: Monitor) -> Status:
        run, limit, cut = self.run, self.options.max_iter, None
        code = MAX_ITER if limit == 0 else RUNNING
        last = min(monitor.next_look(run.context.iterations), limit)
        while code == RUNNING and cut is None:
            enlist(self.setup.jobs)
            code = drive(run, CHUNK if monitor.remaining > 0.0 else 1.0, last)
            if code == NEEDS_MEMORY:
                self._build_in_time(monitor)
                code = RUNNING
                continue
            paused = code == MAX_ITER and last < limit
            observed = monitor.observing and code != RUNNING
            if observed and monitor.observe(self._progress(code), not paused) and paused:
                cut = Status.STOPPED
            if paused:
                code, last = RUNNING, min(monitor.next_look(last), limit)
            if code == RUNNING and cut is None and monitor.remaining <= 0.0:
                cut = Status.TIME_LIMIT
        end = code  # most solves have nothing to conclude, and so never compile it
        while code != SOLVED and (end := conclude(run, code)) == NEEDS_MEMORY:
            self._build_in_time(monitor)
        return STATUSES.get(end) or cut or Status.MAX_ITER

    def _build_in_time(self, monitor: Monitor) -> None:
        token = DEADLINE.set(monitor.deadline)
        try:
            self.build(self.run.plan.wanted)
        finally:
            DEADLINE.reset(token)

    def step(self, iterations: int) -> Status | None:
        """Do that many iterations, or fewer if there is a verdict."""
        run = self.run
        begin(run, True)
        while (code := drive(run, CHUNK, iterations)) in (RUNNING, NEEDS_MEMORY):
            if code == NEEDS_MEMORY:
                self.build(run.plan.wanted)
            enlist(self.setup.jobs)
        return None if code == MAX_ITER else STATUSES[code]

    def _progress(self, code: int) -> Progress:
        if code not in (SOLVED, INACCURATE):
            present(self.run)
        return self.report.progress(self.current())

    def _result(self, status: Status, history: dict[str, Vector] | None) -> Result:
        result = self.report.ended(status)
        if math.isnan(result.objective):
            result.objective = evaluated(self.current(), result.x.copy(), result.objective)
        result.history = history
        return result
