"""The full route: the compiled loop on all variables, run in chunks that let Ctrl-C through."""

import dataclasses

import numpy as np

from flcmo_fast.affine.iterative import IterativeFactor
from flcmo_fast.affine.sparse import absorb_cost
from flcmo_fast.kernels.loop import DIVERGED, FIXED_POINT, SOLVED, Finisher, assess, iterate
from flcmo_fast.kernels.pieces import Pieces
from flcmo_fast.kernels.record import Vector
from flcmo_fast.memory import fits, room
from flcmo_fast.options import Options
from flcmo_fast.problem import Problem
from flcmo_fast.result import Result, Status
from flcmo_fast.routes.assembly import LARGEST_PATTERN, new_polish, new_run
from flcmo_fast.routes.watch import Progress, Watch, explain
from flcmo_fast.smooth.base import Model

_CHUNK = 1e7  # entries read between two returns to Python
_FIRST_CHUNK = 256  # iterations
_VERDICTS = {SOLVED: Status.SOLVED, FIXED_POINT: Status.FIXED_POINT, DIVERGED: Status.DIVERGED}


class FullRoute:
    name = "full"

    def __init__(self, problem: Problem, options: Options, model: Model | None = None) -> None:
        self.problem, self.options = problem, options
        self.model = model or problem.f._model(problem.size)
        self.run = new_run(problem, self.model, options)
        self.cost = self.model.cost + problem.constraint._entries + 60 * problem.size + 1000
        self.cost += absorb_cost(self.run.plant.factor)
        self._offer_polish()

    def update(self, problem: Problem) -> None:
        """Go on from the present point with new data in the same shapes."""
        run, old = self.run, self.problem
        if problem.f is not old.f:
            problem.f._refresh(self.model.record)
        if problem.constraint is not old.constraint:
            run.state.d[:] = problem.constraint.d
        self.problem = problem
        if problem.g is not old.g:
            self._change_penalty()

    def _change_penalty(self) -> None:
        old, new = self.run.plant.g, self.problem.g._record(self.problem.size)
        if isinstance(old, Pieces) and isinstance(new, Pieces) and (old.ridge == new.ridge).all():
            old.weight[:], old.lower[:], old.upper[:] = new.weight, new.lower, new.upper
            return
        x, multipliers = self.point()
        self.run = new_run(self.problem, self.model, dataclasses.replace(self.options, x0=x))
        self.start_from(x, multipliers)
        self._offer_polish()

    def point(self) -> tuple[Vector, Vector]:
        """The iterate x, and λ for the user's rows."""
        state, multipliers = self.run.state, np.empty_like(self.run.state.d)
        self.run.plant.factor.translate(state.multipliers, multipliers, state.scratch, True)
        return state.x.copy(), multipliers

    def start_from(self, x: Vector, multipliers: Vector) -> None:
        state, factor, certificate = self.run.state, self.run.plant.factor, self.run.certificate
        state.x[:] = x
        # The factor's own multipliers are those that exert the same force Cᵀλ.
        force, none = certificate.force, np.zeros(factor.rank)
        certificate.rows.measure(x, multipliers, certificate.product, certificate.row_size, force)
        state.multipliers[:] = 0.0
        factor.absorb(
            state.metric * force, none, 1.0, state.multipliers, state.force, state.scratch
        )

    def solve(self, watch: Watch) -> Result:
        run, limit = self.run, self.options.max_iter
        run.iterations = 0
        chunk = 1 if watch.every_step else max(int(_CHUNK / self.cost), 1)
        status = None
        while status is None:
            done = run.iterations
            stop = min(done + min(chunk, max(done, 1 if watch.observing else _FIRST_CHUNK)), limit)
            status = _VERDICTS.get(iterate(run, stop)) or self._between_chunks(done)
            if watch.observing:
                last = status is not None or run.iterations >= limit
                if watch.observe(self._progress(status), last) and status is None:
                    status = Status.STOPPED
            if status is None and run.iterations >= limit:
                status = Status.MAX_ITER
            elif status is None and watch.remaining <= 0.0:
                status = Status.TIME_LIMIT
        return self._result(status, watch)

    def _between_chunks(self, before: int) -> Status | None:
        """Slower remedies, tried each time the count of iterations passes a power of two."""
        run = self.run
        if run.iterations.bit_length() == before.bit_length() or run.iterations < 32:
            return None
        if not (run.state.exact and self.options.tol > 0.0):
            return None
        self._offer_polish()
        return Status.SOLVED if self._try_zeros() else None

    def _offer_polish(self) -> None:
        """Attach the polish, once the iterations have cost as much as its tables will."""
        run, options, f = self.run, self.options, self.problem.f
        wanted = options.polish and options.tol > 0.0 and run.state.exact and f._quadratic
        if not wanted or type(run.finisher) is not Finisher or not isinstance(run.plant.g, Pieces):
            return
        hessian, n, rank = self.model.hessian, self.problem.size, run.plant.factor.rank
        spent = (run.iterations + 8) * self.cost
        if rank > LARGEST_PATTERN or rank * n > 4 * spent:
            return
        tables = min(n, LARGEST_PATTERN) ** 2 + 2 * rank * n
        if not fits(tables) or isinstance(run.plant.factor, IterativeFactor):
            return
        if hessian is None and (
            self.model.cost <= n or (n <= 2 * LARGEST_PATTERN and n * n < min(spent, room()))
        ):
            hessian = f._hessian()
        if hessian is not None:
            run.finisher = new_polish(run, hessian, self.cost)

    def _try_zeros(self) -> bool:
        """No relative test is passed on the way to λ = 0 or x = 0, so try those outright."""
        state, n = self.run.state, self.problem.size
        saved = state.stack.copy()
        for first in (n, 0):
            state.stack[first:] = 0.0
            if assess(self.run, True):
                return True
        state.stack[:] = saved
        self.run.rejected = True
        return False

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
        value, intercept = f._evaluate(x, self.run.certificate.gradient, self.model.record)
        return value + g._value(x), intercept

    def _progress(self, status: Status | None) -> Progress:
        run, certificate = self.run, self.run.certificate
        with np.errstate(all="ignore"):
            x, _ = self._assessed(status)
            y = np.linalg.norm(self.problem.constraint.C @ run.state.x + run.state.d)
            v = np.linalg.norm(run.plant.controller.v)
            errors = certificate.feasibility, certificate.optimality
            return Progress(run.iterations, x, self._objective(x)[0], *errors, float(y), float(v))

    def _result(self, status: Status, watch: Watch) -> Result:
        certificate, (f, g) = self.run.certificate, self.problem[:2]
        if status is Status.SOLVED:
            objective, intercept = self._objective(x := certificate.x.copy())
        else:
            with np.errstate(all="ignore"):
                x, passed = self._assessed(status)
                objective, intercept = self._objective(x)
            if passed and self.options.tol > 0.0:
                status = Status.SOLVED
            elif not np.isfinite(x).all():
                status = Status.DIVERGED
        return Result(
            x=x,
            multipliers=certificate.multipliers.copy(),
            intercept=intercept,
            objective=objective,
            status=status,
            message=explain(status, g._convex and f._convex),
            iterations=self.run.iterations,
            feasibility=certificate.feasibility,
            optimality=certificate.optimality,
            route=self.name,
            history=watch.history(),
        )
