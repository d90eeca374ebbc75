"""The Python side of a run: it builds the stages that the driver asks for, watches the clock and
the callback between chunks of work, and reports. It decides nothing about the answer.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from flcmo_fast.core.codes import INACCURATE, MAX_ITER, NEEDS_STAGE, RUNNING, SOLVED
from flcmo_fast.core.driver import attempt, conclude, drive, locate, present
from flcmo_fast.core.judge import judge
from flcmo_fast.core.run import CURVATURE, ITERATION, POLISH, PROOF, SLOTS, Run, begin, restart
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.settings import CHUNK
from flcmo_fast.core.stage import COLD, NEVER, Curvature, Iteration, Point, Stage
from flcmo_fast.core.stages.iteration import Loop
from flcmo_fast.core.verdict import OTHER, Verdict
from flcmo_fast.model.checks import is_plain, vector
from flcmo_fast.model.monitor import Monitor, Progress
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.result import FINISHES, NO_MINIMUM, STATUSES, Result, Status, explain
from flcmo_fast.model.smooth.link import intercept_at
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.prepare.iteration import build_iteration
from flcmo_fast.prepare.lifting import lifted_penalty, padded, rewritten
from flcmo_fast.prepare.polish import build_polish
from flcmo_fast.prepare.proof import proof_turn, stated_proof
from flcmo_fast.prepare.schedule import BUILDERS, first_turns
from flcmo_fast.prepare.setup import NONE, Setup, vectors
from flcmo_fast.prepare.update import PEAKS, Data, load, note_change
from flcmo_fast.runtime.deadline import DEADLINE, OutOfTime
from flcmo_fast.runtime.memory import MemoryLimit
from flcmo_fast.runtime.record import Vector, direct
from flcmo_fast.runtime.threads import enlist

# The parameters of g that change in place, of which a handle sets the first three.
_SETTABLE = "weight", "lower", "upper", "center", "tilt"

_SOLVED = Status.SOLVED  # a member of an enumeration is slow to look up


def new_run(verdict: Verdict, turns: list[int]) -> Run:
    """With no stage built yet. `turns` holds the iteration at which each is first due."""
    context = verdict.context
    stages = [Stage(planned=turn, first=turn, entry=COLD) for turn in turns]
    x, multipliers = vectors(2, context.start.x.size), vectors(2, context.d.size)
    return Run(
        context=context,
        verdict=verdict,
        **dict(zip(SLOTS, stages, strict=False)),
        iteration=Iteration(entry=COLD, outdated=True),
        initial=Point(x=x[0], multipliers=multipliers[0]),
        best=Point(x=x[1], multipliers=multipliers[1]),
        changed=True,
    )


class Session:
    """A problem on all its variables. Multipliers cover the rows of C, then those of G.

    A result's are split between the two unless `stacked`.
    """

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
            setup = Setup(problem, options, like)
        run = new_run(setup.verdict(Curvature()), first_turns(setup))
        run.forgets = not options.verbatim
        self.problem, self.setup, self.run = problem, setup, run
        point, stated = run.context.candidate, problem.constraint.shape[0]
        split = stated if self._stacked else run.context.equations
        self._answer = (
            point.x[: self.size],
            point.multipliers[:split],
            point.multipliers[split:stated],
        )
        self._success = explain(_SOLVED, problem.g.convex and problem.f.convex)
        self._data: Data | None = None
        self._unread = False  # whether `take` has changed data that `problem` does not show
        if x0 is not None or (setup.context.ceilings.size and not problem.constraint.admits_zero):
            self.start_from(
                np.zeros(problem.size) if x0 is None else x0, run.initial.multipliers, True
            )

    def build(self, slot: int) -> None:
        """Fill a slot of the run. A stage that would pass the memory limit never gets a turn."""
        run, setup = self.run, self.setup
        if slot == POLISH and not run.iteration.ready:
            self.build(ITERATION)
        built: Any
        with MemoryLimit(self.options.memory_limit):
            if slot == ITERATION:
                built = build_iteration(setup)
            elif slot == POLISH:
                built = build_polish(setup, run.iteration)  # type: ignore[arg-type]
            else:
                built = BUILDERS[slot](setup) if slot in BUILDERS else None
        if slot == CURVATURE:
            run.verdict.curvature = built or Curvature()
            run.verdict.curvature.ready = True
            return
        waiting = getattr(run, SLOTS[slot])
        if built is None:
            waiting.planned = waiting.first = waiting.due = NEVER
            return
        built.planned, built.first, built.due = waiting.planned, waiting.first, waiting.due
        built.entry, built.ready = COLD, True
        if slot == PROOF:
            run.prover = built
        setattr(run, SLOTS[slot], built)

    def prepare(self) -> None:
        """Build the stage that a solve begins with, so that its errors and its cost come now."""
        due = (slot for slot in range(PROOF) if getattr(self.run, SLOTS[slot]).first == 0)
        slot = next(due, ITERATION)
        if not getattr(self.run, SLOTS[slot]).ready:
            self.build(slot)

    def complete(self) -> None:
        """Build every stage that a solve may come to need, after any update."""
        self.data  # noqa: B018
        for slot in (ITERATION, *range(ITERATION)):
            stage = getattr(self.run, SLOTS[slot])
            if not stage.ready and stage.planned < NEVER:
                self.build(slot)
        verdict = self.run.verdict
        if verdict.kind != OTHER and self.options.tol > 0.0 and not verdict.curvature.ready:
            self.build(CURVATURE)

    @property
    def data(self) -> Data:
        """The places of all that an update may change. A single solve does without them."""
        if self._data is None:
            f, context, loss, n = self.problem.f, self.run.context, self.setup.model.loss, self.size
            self._allow_updates()
            separable = isinstance(self.problem.g, Separable)
            g = {key: getattr(context.g, key)[:n] if separable else NONE for key in _SETTABLE[:3]}
            if separable and np.any(self.problem.g.tilt):  # type: ignore[attr-defined]
                g = dict.fromkeys(g, NONE)  # a weight under the tilt would make g negative
            data = Data(
                run=self.run,
                d=context.d[: context.equations],
                q=context.f.gradient_at_zero[:n] if isinstance(f, Quadratic) else NONE,
                b=getattr(f, "b", NONE).copy(),
                **g,
                empty_rows=self.setup.empty_rows,
                peaks=np.zeros(PEAKS),
                first_peaks=np.zeros(PEAKS),
            )
            if loss is not None:
                data.loss, data.has_loss = loss, True
            changed = self.run.changed
            note_change(data)
            data.first_peaks[:], self.run.changed, self._data = data.peaks, changed, data
        return self._data

    def _allow_updates(self) -> None:
        """New data may call for the proof that the present ones have ruled out, or for more."""
        self.setup.updatable, old = True, self.run.proof
        if (old.ready or old.planned == NEVER) and self.options.tol > 0.0:
            turn = proof_turn(self.setup)
            self.run.proof = Stage(planned=turn, first=turn, due=turn, entry=COLD)

    @property
    def size(self) -> int:
        return self.problem.size

    def take(self, d: Any, h: Any, q: Any, b: Any) -> bool:
        """New data, or None for each, if they are sound float64 vectors as they stand.

        Otherwise nothing changes, and `update` must have a checked problem.
        """
        for value in (d, h, q, b):
            if not (value is None or (is_plain(value) and value.ndim == 1 and value.size)):
                return False
        self._unread = True
        return direct(load)(
            self.data if self._data is None else self._data,
            NONE if d is None else d,
            NONE if h is None else h,
            NONE if q is None else q,
            NONE if b is None else b,
        )

    def current(self) -> Problem:
        """The problem, with what `take` has changed."""
        if self._unread:
            data, ceilings = self.data, self.run.context.ceilings
            d, q, b, h = (
                part if part.size else None for part in (data.d, data.q, data.b, ceilings)
            )
            self.problem, self._unread = self.problem.updated(d, q, b, None, h), False
        return self.problem

    def update(self, problem: Problem) -> None:
        """Go on from the present point, with new data in the same shapes."""
        old, data, rows = self.current(), self.data, problem.constraint
        if problem.g is not old.g and not self._take_penalty(problem):
            x, multipliers = self.point()
            v0 = self.controls() if self.options.steered else None
            self._lay_out(problem, dataclasses.replace(self.options, x0=None, v0=v0), self.setup)
            return self.start_from(x, multipliers)
        d = h = q = b = NONE
        if rows is not old.constraint:
            d, h = rows.d[: rows.equations], -rows.d[rows.equations :]
        if problem.f is not old.f:
            q, b = getattr(problem.f, "q", NONE), getattr(problem.f, "b", NONE)
        load(data, d, h, q if data.q.size else NONE, b)
        self.problem = problem

    def _take_penalty(self, problem: Problem) -> bool:
        """In place, if both are separable, curve alike and have the same D."""
        context, setup, n = self.run.context, self.setup, self.size
        if isinstance(problem.g, Separable) != isinstance(self.problem.g, Separable):
            return False
        (_, g, rows), mapped = lifted = rewritten(problem)
        if not (isinstance(context.g, SeparableProx) and rows.C is setup.problem.constraint.C):
            return False
        if mapped:
            g, n = lifted_penalty(*lifted), setup.size
        if not (isinstance(g, Separable) and (context.g.ridge[:n] == g.ridge).all()):
            return False
        ceilings, stated = context.ceilings.copy(), problem.constraint.shape[0]
        for key in _SETTABLE:
            getattr(context.g, key)[:n] = getattr(g, key)
        context.g.plain = g.plain
        context.ceilings[:], context.d[stated:] = ceilings, rows.d[stated:]
        return True

    def start_from(self, x: Vector, multipliers: Vector, always: bool = False) -> None:
        """With `always`, a reset and a problem without a solution come back here too.

        The multipliers of the rows of D are zero unless they are given, after those of G.
        """
        context, n, rows = self.run.context, self.size, self.setup.problem.constraint
        restart(self.run, False)
        if multipliers.size != context.d.size:
            stated = self.problem.constraint.shape[0]
            multipliers = padded(multipliers[:stated], stated, context.d.size - stated)
        for point in (context.start, self.run.initial)[: 1 + always]:
            point.x[:n], point.multipliers[:] = x, multipliers
            if rows.inequalities:
                z, ceilings = point.x[n:], context.ceilings
                z[:] = (context.d + (rows.C @ x if x.any() else 0.0))[rows.equations :]
                z[: ceilings.size] = np.minimum(z[: ceilings.size], ceilings)
        self.run.warm = bool(x.any())

    def point(self) -> tuple[Vector, Vector]:
        """The iterate x, and λ."""
        locate(self.run)
        candidate = self.run.context.candidate
        return candidate.x[: self.size].copy(), candidate.multipliers.copy()

    def controls(self) -> Vector:
        """The controller's v."""
        loop, stated = self.run.iteration, self.problem.constraint.shape[0]
        if not isinstance(loop, Loop):
            return np.zeros(stated)
        if loop.entry == COLD and loop.first_controls.size:
            return loop.first_controls[:stated].copy()
        return loop.plant.controller.v[:stated].copy()

    def attempt(self) -> Result | None:
        """A solve in one compiled call, for a caller who needs no clock, callback or threads.

        If it takes more than that, None: `solve` then goes on with `begun`.
        """
        solved = direct(attempt)(self.run, CHUNK, self.options.max_iter)
        return self._result(_SOLVED, None) if solved else None

    def solve(self, monitor: Monitor, begun: bool = False) -> Result:
        run, limit, cut = self.run, self.options.max_iter, None
        if not begun:
            begin(run, False)
        code = MAX_ITER if limit == 0 else RUNNING
        while code == RUNNING and cut is None:
            done = run.context.iterations - run.earlier
            last = min(monitor.next_look(done), limit)
            enlist(self.setup.jobs)
            code = drive(run, CHUNK if monitor.remaining > 0.0 else 1.0, last)
            if code == NEEDS_STAGE:
                code, cut = RUNNING, self._build_in_time(monitor)
                continue
            paused = code == MAX_ITER and last < limit
            observed = monitor.observing and code != RUNNING
            if observed and monitor.observe(self._progress(code), not paused) and paused:
                cut = Status.STOPPED
            code = RUNNING if paused else code
            if code == RUNNING and cut is None and monitor.remaining <= 0.0:
                cut = Status.TIME_LIMIT
        while (end := conclude(run, code)) == NEEDS_STAGE:
            self.build(run.wanted)
        return self._result(STATUSES.get(end) or cut or Status.MAX_ITER, monitor.history())

    def judge(self, x: Vector, multipliers: Vector) -> Result | None:
        """The result at a point that was found elsewhere, if the judge calls it solved."""
        run, candidate = self.run, self.run.context.candidate
        begin(run, False)
        candidate.x[:], candidate.multipliers[:] = x, multipliers
        while (code := judge(run.verdict)) == NEEDS_STAGE:
            self.build(CURVATURE)
        return self._result(_SOLVED, None) if code == SOLVED else None

    def _build_in_time(self, monitor: Monitor) -> Status | None:
        token = DEADLINE.set(monitor.deadline)
        try:
            self.build(self.run.wanted)
        except OutOfTime:
            return Status.TIME_LIMIT
        finally:
            DEADLINE.reset(token)
        return None

    def step(self, iterations: int) -> Status | None:
        """Do that many iterations, or fewer if there is a verdict."""
        run = self.run
        begin(run, True)
        while (code := drive(run, CHUNK, iterations)) in (RUNNING, NEEDS_STAGE):
            if code == NEEDS_STAGE:
                self.build(run.wanted)
            enlist(self.setup.jobs)
        return None if code == MAX_ITER else STATUSES[code]

    def objective(self, x: Vector) -> float:
        """At the candidate, whose x this is. Only Python can evaluate a user's own terms."""
        value = self.run.verdict.objective
        if value == value or not np.isfinite(x).all():
            return value
        with np.errstate(all="ignore"):
            return self.problem.f.value_at(x) + self.problem.g.value_at(x)

    def _progress(self, code: int) -> Progress:
        run, context, n = self.run, self.run.context, self.size
        if code not in (SOLVED, INACCURATE):
            present(run)
        x, errors = context.candidate.x[:n].copy(), context.residuals
        iterate = run.iteration.state.x if isinstance(run.iteration, Loop) else context.start.x
        with np.errstate(all="ignore"):
            misfits = self.setup.constraint.C @ iterate + context.d
            y = float(np.linalg.norm(misfits[: self.problem.constraint.shape[0]]))
            v = float(np.linalg.norm(self.controls()))
        done = context.iterations - run.earlier
        return Progress(done, x, self.objective(x), errors.feasibility, errors.optimality, y, v)

    def _result(self, status: Status, history: dict[str, Vector] | None) -> Result:
        run, loss, (x, multipliers, inequalities) = self.run, self.setup.model.loss, self._answer
        context, verdict = run.context, run.verdict
        result, objective = object.__new__(Result), verdict.objective
        result.__dict__ = {  # in a third of the time that its constructor takes
            "x": x.copy(),
            "multipliers": multipliers.copy(),
            "inequality_multipliers": inequalities.copy(),
            "intercept": 0.0 if loss is None else direct(intercept_at)(loss, x),
            "objective": objective if objective == objective else self.objective(x.copy()),
            "status": status,
            "message": self._success,
            "iterations": context.iterations - run.earlier,
            "feasibility": context.residuals.feasibility,
            "optimality": context.residuals.optimality,
            "route": "full",
            "gap": verdict.gap,
            "finish": FINISHES[run.turn],
            "history": history,
            "certificate": None,
        }
        if status is not _SOLVED:
            result.message = NO_MINIMUM if verdict.separable else explain(status, None)
            result.gap = result.gap if status is Status.INACCURATE else math.nan
            if status in (Status.INFEASIBLE, Status.UNBOUNDED):
                result.certificate, result.message = stated_proof(self.setup, status)
        return result
