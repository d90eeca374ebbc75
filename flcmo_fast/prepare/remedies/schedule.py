"""What the full route tries between chunks when the loop is slow: other polishes, and proofs."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.stages.iteration import assess, iterate
from flcmo_fast.core.verdict import certify
from flcmo_fast.core.zeros import try_zeros
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.result import Result, Status
from flcmo_fast.prepare.remedies.diagnosis import Diagnosis, Proof
from flcmo_fast.prepare.remedies.newton import newton_steps, suits_newton
from flcmo_fast.prepare.remedies.sparse_polish import SparsePolish
from flcmo_fast.runtime.memory import MemoryLimit
from flcmo_fast.runtime.record import Vector

if TYPE_CHECKING:
    from flcmo_fast.prepare.full import FullRoute

FIRST_REMEDY = 32  # iterations after which, and after each doubling, remedies are tried
_SLOW = 256  # iterations, after which the problem may have no solution, or a hard one
_LAST_RESORT = 4096  # iterations, after which a diagnosis may solve problems of its own


class Remedies:
    """For one solve. A polish counts only if the route's own certificate passes."""

    proof: Proof | None = None
    _diagnosis: Diagnosis | None = None

    def __init__(self, route: "FullRoute", monitor: Monitor) -> None:
        self.route, self.monitor = route, monitor

    def check_rows(self) -> Status | None:
        """Rows that contradict each other need no iteration."""
        route = self.route
        if route.options.tol == 0.0 or not route.run.state.d.any():
            return None
        self.proof = Diagnosis(route.problem, route.model, route.run).contradiction()
        if self.proof is None:
            return None
        iterate(route.run, 0)
        return Status.INFEASIBLE

    def apply(self, before: int, status: Status | None) -> Status | None:
        """Due each time the count of iterations passes a power of two, and after divergence."""
        route, iterations = self.route, self.route.run.iterations
        due = iterations >= FIRST_REMEDY and iterations.bit_length() > before.bit_length()
        paused = route.sparse_polish is not None and route.sparse_polish.pending is not None
        if not ((due or paused or status) and route.run.state.exact and route.options.tol > 0.0):
            return status
        with MemoryLimit(route.options.memory_limit), np.errstate(all="ignore"):
            if status is None:
                route.offer_polish(iterations)
                if self._zeros_pass() or self._newton_passes():
                    return Status.SOLVED
            if not route.auxiliary and iterations >= _SLOW and status is None:
                self.proof = self._diagnose().from_drift(*route.point(), self._solve)
            if self.proof is None and status is None and self._sparse_polish_passes():
                return Status.SOLVED
            polish = route.sparse_polish
            hopeless = status or iterations >= _LAST_RESORT or (polish and polish.failed)
            if (
                self.proof is None
                and hopeless
                and not route.auxiliary
                and self.monitor.remaining > 0
            ):
                self.proof = self._diagnose().search(self._solve)
        return status if self.proof is None else self.proof.status

    def _diagnose(self) -> Diagnosis:
        route = self.route
        self._diagnosis = self._diagnosis or Diagnosis(route.problem, route.model, route.run)
        return self._diagnosis

    def _solve(self, problem: Problem, *start: Vector) -> Result:
        """An auxiliary problem, within this solve's time; `start` is its x and λ."""
        options = Options(tol=1e-10, max_iter=_LAST_RESORT, time_limit=self.monitor.remaining)
        route = type(self.route)(problem, options)
        route.auxiliary = True
        if start:
            route.start_from(*start)
        return route.solve(Monitor(options))

    def _zeros_pass(self) -> bool:
        run, g = self.route.run, self.route.problem.g
        return try_zeros(run, isinstance(run.plant.g, SeparableProx) and g.contains(np.zeros(1)))

    def _newton_passes(self) -> bool:
        route, run = self.route, self.route.run
        due = run.iterations >= _SLOW and run.iterations.bit_length() % 2  # 256, 1024, …
        if not (due and route.options.polish):
            return False
        if not suits_newton(route.problem, run.iterations * route.cost):
            return False
        assess(run, False)  # so that p belongs to the present point
        steps = newton_steps(route.problem, run.state.p.copy(), route.point()[1], self._solve)
        return self._any_passes(steps)

    def _sparse_polish_passes(self) -> bool:
        route = self.route
        if not (route.options.polish and route.problem.f.quadratic):
            return False
        if route.sparse_polish is None:
            if route.run.iterations < _SLOW:
                return False
            route.sparse_polish = SparsePolish(route.problem, route.model, route.run)
        polish = route.sparse_polish
        polish.consider(route.cost, self.monitor.remaining)
        if self._any_passes(polish.pending or ()):
            route.sparse_polish = None
            return True
        if self.monitor.remaining > 0.0:
            polish.finish()
        return False

    def _any_passes(self, proposals: Iterable[tuple[Vector, Vector] | None]) -> bool:
        """Move to the first proposal that passes the certificate, if one does in time."""
        run, state = self.route.run, self.route.run.state
        saved = state.stack.copy()
        for proposal in proposals:
            if proposal is not None:
                self.route.start_from(*proposal)
                if certify(run.certificate, run.plant, state, state.x, state.multipliers):
                    return True
                state.stack[:] = saved
            if self.monitor.remaining <= 0.0:
                break
        return False
