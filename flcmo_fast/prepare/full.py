"""The full route: the compiled loop on all variables, run in chunks that let Ctrl-C through."""

import dataclasses

import numpy as np

from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.stages.iteration import (
    DIVERGED,
    FIXED_POINT,
    SOLVED,
    Finisher,
    assess,
    iterate,
)
from flcmo_fast.core.verdict import certify
from flcmo_fast.core.zeros import snap_to_face
from flcmo_fast.model.affine.dense import DenseFactor
from flcmo_fast.model.affine.iterative import IterativeFactor
from flcmo_fast.model.affine.sparse import projection_cost
from flcmo_fast.model.monitor import Monitor, Progress, explain
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.result import DEAD_ENDS, Result, Status
from flcmo_fast.model.smooth.base import Model
from flcmo_fast.model.smooth.zero import Zero
from flcmo_fast.prepare.assembly import LARGEST_PATTERN, new_polish, new_run
from flcmo_fast.prepare.remedies.diagnosis import Proof
from flcmo_fast.prepare.remedies.schedule import Remedies
from flcmo_fast.prepare.remedies.sparse_polish import SparsePolish
from flcmo_fast.runtime.memory import MemoryLimit, fits, require
from flcmo_fast.runtime.record import Vector
from flcmo_fast.runtime.threads import enlist

_CHUNK = 1e7  # entries read between two returns to Python
_FIRST_CHUNK = 64  # iterations
_VECTORS = 60  # of the length of x, in a run and its acceleration
_VERDICTS = {SOLVED: Status.SOLVED, FIXED_POINT: Status.FIXED_POINT, DIVERGED: Status.DIVERGED}


class FullRoute:
    name = "full"

    auxiliary = False  # whether it serves another route's diagnosis, and so makes none itself
    sparse_polish: SparsePolish | None  # outlives a solve, so that a stopped one can go on

    def __init__(self, problem: Problem, options: Options, model: Model | None = None) -> None:
        self.problem, self.options, constraint = problem, options, problem.constraint
        require(_VECTORS * problem.size, "the solver's workspace")
        self.model = model or problem.f.model(problem.size)
        self._lay_out(options)
        factor = self.run.plant.factor
        self.cost = self.model.cost + problem.g.cost + constraint.entries + 60 * problem.size
        self.cost += projection_cost(factor) + 1000
        self._redundant = factor.rank < constraint.shape[0] or not (
            constraint.dense or factor.row_norms.all()
        )
        self.offer_polish(0)

    def _lay_out(self, options: Options) -> None:
        self.run, self.sparse_polish = new_run(self.problem, self.model, options), None

    def update(self, problem: Problem) -> None:
        """Go on from the present point with new data in the same shapes."""
        run, old = self.run, self.problem
        if problem.f is not old.f:
            problem.f.refresh(self.model.record)
        if problem.constraint is not old.constraint:
            run.state.d[:] = problem.constraint.d
        self.problem, self.sparse_polish = problem, None
        if problem.g is not old.g:
            self._change_penalty()

    def _change_penalty(self) -> None:
        old, new = self.run.plant.g, self.problem.g.record(self.problem.size)
        if (
            isinstance(old, SeparableProx)
            and isinstance(new, SeparableProx)
            and (old.ridge == new.ridge).all()
        ):
            old.weight[:], old.lower[:], old.upper[:] = new.weight, new.lower, new.upper
            self.run.certificate.indicator = self.problem.g.indicator
            return
        x, multipliers = self.point()
        with MemoryLimit(self.options.memory_limit):
            self._lay_out(dataclasses.replace(self.options, x0=x))
            self.start_from(x, multipliers)
            self.offer_polish(0)

    def point(self) -> tuple[Vector, Vector]:
        """The iterate x, and λ for the user's rows."""
        state, multipliers = self.run.state, np.empty_like(self.run.state.d)
        self.run.plant.factor.to_user_rows(state.multipliers, multipliers, state.scratch)
        return state.x.copy(), multipliers

    def start_from(self, x: Vector, multipliers: Vector) -> None:
        state, factor, certificate = self.run.state, self.run.plant.factor, self.run.certificate
        state.x[:] = x
        # The factor's own multipliers are those that exert the same force Cᵀλ.
        force, none = certificate.constraint_gradient, np.zeros(factor.rank)
        certificate.rows.measure(x, multipliers, certificate.product, certificate.row_size, force)
        state.multipliers[:] = state.constraint_gradient[:] = 0.0
        for _ in range(1 if isinstance(factor, DenseFactor) else 3):  # sparse ones need refining
            missing = state.metric * (force - state.constraint_gradient)
            factor.project(
                missing, none, 1.0, state.multipliers, state.constraint_gradient, state.scratch
            )

    def solve(self, monitor: Monitor, resume: bool = False) -> Result:
        """With `resume` the count of iterations goes on."""
        run, limit = self.run, self.options.max_iter
        if not resume:
            run.iterations = 0
        chunk = 1 if monitor.every_step else max(int(_CHUNK / self.cost), 1)
        remedies = Remedies(self, monitor)
        status = remedies.check_rows() if self._redundant else None
        while status is None:
            done = run.iterations
            stop = min(
                done + min(chunk, max(done, 1 if monitor.observing else _FIRST_CHUNK)), limit
            )
            enlist(run.jobs)
            status = _VERDICTS.get(iterate(run, stop))
            if status is None or status is Status.DIVERGED:
                status = remedies.apply(done, status)
            if status is Status.SOLVED and isinstance(run.plant.g, SeparableProx):
                snap_to_face(run, run.plant.g)
            if monitor.observing:
                last = status is not None or run.iterations >= limit
                if monitor.observe(self._progress(status), last) and status is None:
                    status = Status.STOPPED
            if status is None and run.iterations >= limit:
                status = Status.MAX_ITER
            elif status is None and monitor.remaining <= 0.0:
                status = Status.TIME_LIMIT
        result = self._result(status, monitor, remedies.proof)
        if result.status in DEAD_ENDS:
            self._start_afresh()
        return result

    def _start_afresh(self) -> None:
        """A point that ran away is no start for the next problem."""
        with MemoryLimit(self.options.memory_limit):
            self._lay_out(self.options)
            self.offer_polish(0)

    def offer_polish(self, iterations: int) -> None:
        """Attach the polish, if so many iterations cost as much as its tables will."""
        run, options, f = self.run, self.options, self.problem.f
        wanted = options.polish and options.tol > 0.0 and run.state.exact and f.quadratic
        if (
            not wanted
            or type(run.finisher) is not Finisher
            or not isinstance(run.plant.g, SeparableProx)
        ):
            return
        hessian, n, rank = self.model.hessian, self.problem.size, run.plant.factor.rank
        spent = (iterations + 8) * self.cost
        if rank > LARGEST_PATTERN or rank * n > 4 * spent:
            return
        tables = min(n, LARGEST_PATTERN) ** 2 + 2 * rank * n
        if not fits(tables) or isinstance(run.plant.factor, IterativeFactor):
            return
        cheap = n <= 2 * LARGEST_PATTERN and n * n * max(n / 100, 1) < spent
        if hessian is None and (isinstance(f, Zero) or (cheap and fits(tables + n * n))):
            hessian = f.hessian()
        if hessian is not None:
            run.finisher = new_polish(run, hessian, self.cost)

    def certified(self, x: Vector, monitor: Monitor) -> Result | None:
        """The result at x with the present multipliers, if g can vouch for it and it passes."""
        run, state = self.run, self.run.state
        if not (isinstance(run.plant.g, SeparableProx) and self.problem.g.contains(x)):
            return None
        passed = certify(run.certificate, run.plant, state, x, state.multipliers)
        return self._result(Status.SOLVED, monitor) if passed else None

    def _assessed(self, status: Status | None) -> tuple[Vector, bool]:
        """The point to report, and whether it passes. The certificate is left describing it."""
        run, certificate = self.run, self.run.certificate
        if status is Status.SOLVED:
            return certificate.x.copy(), True
        if run.state.exact:
            passed = assess(run, False)
            return certificate.x.copy(), passed
        # The paper's x has no exact zeros; it passes if the exact law stays there, and passes.
        x, passed = run.state.x.copy(), assess(run, True)
        gap = np.abs(certificate.x - x).max() / (np.abs(x).max() or 1.0)
        certificate.optimality = max(certificate.optimality, gap)
        certificate.feasibility = self._paper_feasibility(x)
        run.plant.f.gradient(x, certificate.gradient)
        return x, passed and max(gap, certificate.feasibility) <= certificate.tol

    def _paper_feasibility(self, x: Vector) -> float:
        C, d = self.problem.constraint.C, self.run.state.d
        size = self.run.plant.factor.row_norms * np.abs(x).max() + np.abs(d)
        return float((np.abs(C @ x + d) / (size + 1e-300)).max(initial=0.0))

    def _objective(self, x: Vector) -> tuple[float, float]:
        f, g = self.problem[:2]
        value, intercept = f.evaluate(x, self.run.certificate.gradient, self.model.record)
        return value + g.value_at(x), intercept

    def _progress(self, status: Status | None) -> Progress:
        run, certificate = self.run, self.run.certificate
        with np.errstate(all="ignore"):
            x, _ = self._assessed(status)
            y = np.linalg.norm(self.problem.constraint.C @ run.state.x + run.state.d)
            v = np.linalg.norm(run.plant.controller.v)
            errors = certificate.feasibility, certificate.optimality
            return Progress(run.iterations, x, self._objective(x)[0], *errors, float(y), float(v))

    def _result(self, status: Status, monitor: Monitor, proof: Proof | None = None) -> Result:
        certificate, (f, g) = self.run.certificate, self.problem[:2]
        if status is Status.SOLVED:
            objective, intercept = self._objective(x := certificate.x.copy())
        else:
            with np.errstate(all="ignore"):
                x, passed = self._assessed(status)
                objective, intercept = self._objective(x)
            if passed and self.options.tol > 0.0 and status not in DEAD_ENDS:
                status = Status.SOLVED
            elif proof is None and not np.isfinite(x).all():
                status = Status.DIVERGED
        return Result(
            x=x,
            multipliers=certificate.multipliers.copy(),
            intercept=intercept,
            objective=objective,
            status=status,
            message=explain(status, g.convex and f.convex) if proof is None else proof.message,
            iterations=self.run.iterations,
            feasibility=certificate.feasibility,
            optimality=certificate.optimality,
            route=self.name,
            history=monitor.history(),
            certificate=None if proof is None else proof.vector,
        )
