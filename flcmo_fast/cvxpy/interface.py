"""The last link of CVXPY's solving chain."""

import time
from typing import Any, NamedTuple

import cvxpy.settings as keys
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values

from flcmo_fast.cvxpy.program import KeptSolver, is_plainly_infeasible, read_program
from flcmo_fast.model.result import Result, Status
from flcmo_fast.runtime.record import Vector

STATUSES = {
    "solved": keys.OPTIMAL,
    "inaccurate": keys.OPTIMAL_INACCURATE,
    "infeasible": keys.INFEASIBLE,
    "unbounded": keys.UNBOUNDED,
    "max_iter": keys.USER_LIMIT,
    "time_limit": keys.USER_LIMIT,
    "stopped": keys.USER_LIMIT,
    "fixed_point": keys.SOLVER_ERROR,
    "diverged": keys.SOLVER_ERROR,
    "locally_infeasible": keys.INFEASIBLE_INACCURATE,
}
_CVXPY_OPTIONS = ("use_quad_obj",)  # which it passes on with the solver's


class _Outcome(NamedTuple):
    result: Result | None  # None if the data were infeasible at a glance
    setup_time: float
    solve_time: float


class FLCMO(QpSolver):
    """The solver for `problem.solve(solver=FLCMO())`, for linear and quadratic programs.

    The other keywords of that call are the options of `flcmo_fast.solve`. With `warm_start`, which
    is CVXPY's default, each problem keeps a `Solver` and updates it as its parameters change.
    `problem.solver_stats.extra_stats` is the `Result`.

    Examples
    --------
    >>> import cvxpy as cp
    >>> from flcmo_fast.cvxpy import FLCMO
    >>> x = cp.Variable(2)
    >>> problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [cp.sum(x) == 2])
    >>> float(round(problem.solve(solver=FLCMO(), tol=1e-9), 6)), x.value.round(6)
    (2.0, array([1., 1.]))
    """

    # So bounds come as rows. For a solver that takes them apart, CVXPY 1.9 also infers bounds for
    # its own variables, and those of a hinge loss are wrong: they cut off the solution.
    BOUNDED_VARIABLES = False

    def __eq__(self, other: object) -> bool:
        """CVXPY compiles a problem anew, and drops its warm start, for a solver that differs."""
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def name(self) -> str:
        """The name in `solver_stats`."""
        return "FLCMO"

    def import_solver(self) -> None:
        """There is nothing more to import."""

    def cite(self, data: dict[str, Any]) -> str:
        """The BibTeX entry that `bibtex=True` prints."""
        return "@misc{flcmo_fast,\n  title = {flcmo\\_fast},\n  note = {Python package}\n}"

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any] | None,
        solver_cache: dict[str, Any] | None = None,
    ) -> _Outcome:
        """Solve the program that `apply` gave."""
        started, program = time.perf_counter(), read_program(data)
        if is_plainly_infeasible(program):
            return _Outcome(None, time.perf_counter() - started, 0.0)
        options = {k: value for k, value in (solver_opts or {}).items() if k not in _CVXPY_OPTIONS}
        options["verbose"] = bool(verbose)
        cache = {} if solver_cache is None else solver_cache
        kept = cache.get(self.name()) if warm_start else None
        if kept is not None and kept.suits(program, options):
            kept.update(program)
        else:
            kept = cache[self.name()] = KeptSolver(program, options)
        ready = time.perf_counter()
        result = kept.solve()
        return _Outcome(result, ready - started, time.perf_counter() - ready)

    def invert(self, solution: _Outcome, inverse_data: Any) -> Solution:
        """CVXPY's solution. The duals of an infeasible problem are its Farkas certificate."""
        result = solution.result
        stats = {
            keys.SETUP_TIME: solution.setup_time,
            keys.SOLVE_TIME: solution.solve_time,
            keys.NUM_ITERS: 0 if result is None else result.iterations,
            keys.EXTRA_STATS: result,
        }
        if result is None:
            return failure_solution(keys.INFEASIBLE, stats)
        status = STATUSES[result.status]
        if status in keys.SOLUTION_PRESENT:
            duals = self._duals(result.multipliers, result.inequality_multipliers, inverse_data)
            value = result.objective + inverse_data[keys.OFFSET]
            return Solution(status, value, {inverse_data[self.VAR_ID]: result.x}, duals, stats)
        if result.status is Status.INFEASIBLE and (weights := result.certificate) is not None:
            split = result.multipliers.size
            duals = self._duals(weights[:split], weights[split:], inverse_data)
            return failure_solution(status, stats, duals)
        return failure_solution(status, stats)

    def _duals(self, equations: Vector, inequalities: Vector, inverse_data: Any) -> dict[int, Any]:
        duals = get_dual_values(equations, extract_dual_value, inverse_data[self.EQ_CONSTR])
        return duals | get_dual_values(
            inequalities, extract_dual_value, inverse_data[self.NEQ_CONSTR]
        )
