"""The working-set route: solve on a few columns, add those that violate, and repeat.

The inner solve certifies the chosen columns, and the pricing all others, whose x is zero.
"""

import math
from typing import Any

import numpy as np

from flcmo_fast.checks import vector
from flcmo_fast.kernels.record import Indices, Vector
from flcmo_fast.memory import fits
from flcmo_fast.options import Options
from flcmo_fast.problem import Problem
from flcmo_fast.prox.separable import Separable
from flcmo_fast.result import Result, Status
from flcmo_fast.routes.columns import Columns, new_columns
from flcmo_fast.routes.feasible import feasible_columns
from flcmo_fast.routes.pricing import Pricer, Prices
from flcmo_fast.routes.route import Route, RouteFactory
from flcmo_fast.routes.screening import Screen
from flcmo_fast.routes.watch import Progress, Watch, explain
from flcmo_fast.smooth.loss import Loss

_LEAST_COLUMNS = 256
_ALWAYS_EXACT = 128  # a set this small is solved to the end in every round
_STALE = 0.9  # of its threshold: a resting column that is pulled less is dropped


def suits_working_set(problem: Problem, options: Options) -> bool:
    """A loss on many columns, few constraints, and a penalty that keeps most of x at zero."""
    m, n = problem.constraint.shape
    if n < _LEAST_COLUMNS or 8 * m > n or options.verbatim or not isinstance(problem.f, Loss):
        return False
    A = problem.f.A
    if A.is_remote and problem.f._quadratic and n <= min(A.shape[0], 3000):
        return False  # one pass for the Gram matrix beats fetching long columns
    return _sparsifies(problem)


def _sparsifies(problem: Problem) -> bool:
    g, n = problem.g, problem.size
    return g._thresholds() is not None and 2 * Pricer(g, n).required().size <= n


class WorkingSetRoute:
    name = "working_set"

    def __init__(self, problem: Problem, options: Options, factory: RouteFactory) -> None:
        assert isinstance(problem.f, Loss)
        self.problem, self.options, self._factory = problem, options, factory
        self.screen, self._columns = Screen(problem.f.A), new_columns(problem.f)
        self._x, self._multipliers = np.empty(0), np.zeros(problem.constraint.shape[0])
        self._inner: Route | None = None  # on the chosen columns, kept while they are
        self._inner_problem = problem
        self._inner_options = Options(accelerate=options.accelerate, polish=options.polish)
        self._boost = 1.0  # of the penalty in the last round
        self._whole: Route | None = None  # takes over if the solution is not sparse
        self._pinned: Indices | None = None  # the columns that are never dropped
        self._start = (
            None if options.x0 is None else vector("x0", options.x0, problem.size, "variable")
        )

    def update(self, problem: Problem) -> None:
        assert isinstance(problem.f, Loss)
        old, self.problem, self._columns.f = self.problem, problem, problem.f
        if self._whole is not None:
            self._whole.update(problem)
        elif self._inner is not None and problem.f is old.f and _sparsifies(problem):
            self._inner_problem = self._restricted(self._inner_problem)
            self._inner.update(self._inner_problem)
        else:
            self._inner = None
        self._pinned = None

    def point(self) -> tuple[Vector, Vector]:
        if self._whole is not None:
            return self._whole.point()
        return self._spread() if self._start is None else self._start, self._multipliers.copy()

    def start_from(self, x: Vector, multipliers: Vector) -> None:
        self._start, self._multipliers, self._inner = x.copy(), multipliers.copy(), None
        if self._whole is not None:
            self._whole.start_from(x, multipliers)

    def solve(self, watch: Watch) -> Result:
        result = None
        if self._whole is None and _sparsifies(self.problem):
            result = self._rounds(watch)
        if result is not None:
            return result
        if self._whole is None:
            whole = self._factory(self.problem, self.options)
            whole.start_from(*self.point())
            self._whole, self._inner, self._columns = whole, None, Columns(self._columns.f)
        return self._whole.solve(watch)

    def _rounds(self, watch: Watch) -> Result | None:
        """None if the problem turns out to need all its columns."""
        options, n = self.options, self.problem.size
        pricer = Pricer(self.problem.g, n)
        if not self._seed(pricer):
            return None
        dropped = np.zeros(n, bool)  # a column that comes back stays, so the rounds end
        inner: Result | None = None
        iterations, self._boost = 0, math.inf
        while True:
            pulls, prices = self._price(pricer)
            status = self._verdict(inner, prices, iterations, watch)
            if status is not None or (watch.observing and inner is not None):
                result = self._result(status or Status.STOPPED, inner, prices, iterations)
                stop = watch.observing and watch.observe(self._progress(result), status is not None)
                if status is not None or stop:
                    result.history = watch.history()
                    return result
            if prices.violators and not self._exchange(pricer, pulls, prices, dropped):
                return None
            self._plan(pricer, prices)
            inner = self._solve_inner(options.max_iter - iterations, watch)
            iterations += inner.iterations
            if inner.status is Status.INFEASIBLE:
                return None

    def _plan(self, pricer: Pricer, prices: Prices) -> None:
        """While many columns violate, solve roughly, and under a penalty that keeps x sparse."""
        size, tol, boost = self._x.size, self.options.tol, 1.0
        if prices.violators > 0.1 * size and isinstance(self.problem.g, Separable):
            overshoot = (1.0 + prices.worst) / (1.0 - prices.worst + 1e-8)  # pull over threshold
            boost = max(min(0.3 * overshoot, 0.5 * self._boost), 1.0)
        sparse = np.count_nonzero(self._x) <= 1.2 * self._predictions.size  # else it was too rough
        if size > _ALWAYS_EXACT and prices.violators > 0.1 * size and sparse:
            # The certificate weighs errors against Cᵀλ too, which can dwarf the penalty.
            penalty = boost * np.mean(pricer.thresholds)
            force = np.abs(self._force(self._inner_problem.constraint.C)).mean()
            tol = max(tol, min(0.3 * prices.worst, 0.05) * float(penalty / (penalty + force)))
        if tol != self._inner_options.tol or boost > 1.0:
            self._inner = None
        self._inner_options.tol, self._boost = tol, boost

    def _seed(self, pricer: Pricer) -> bool:
        """Choose the columns that every round needs, and those of a given start."""
        if self._pinned is None:
            self._pinned = feasible_columns(self.problem, pricer, pricer.required(), self._factory)
            if self._pinned is None:
                return False
        wanted, start = self._pinned, self._start
        if start is not None and 4 * np.count_nonzero(start) <= start.size:
            wanted = np.union1d(wanted, pricer.columns(pricer.units(start.nonzero()[0])))
        if wanted.size and (new := np.setdiff1d(wanted, self._columns.chosen, True)).size:
            if not self.screen.norms.size:
                self._price(pricer)  # the first pass checks A
            self._change(np.ones(self._x.size, bool), new)
        if start is not None:
            self._x, self._start, self._inner = start[self._columns.chosen], None, None
        if self._x.size == 0:  # so x = 0 is feasible, and a row with slack has no multiplier
            self._multipliers[self.problem.constraint.d != 0.0] = 0.0
        return True

    def _price(self, pricer: Pricer) -> tuple[Vector, Prices]:
        f, C, chosen = self._columns.f, self.problem.constraint.C, self._columns.chosen
        n = self.problem.size
        self._predictions = self._columns.predictions(self._x)
        force = self._force(C) if self._multipliers.any() else 0.0
        gradient = self.screen.gradient(
            f._slopes(self._predictions)[0],
            lambda estimate, error: pricer.doubtful(estimate + force, error),
        )
        pulls = pricer.pulls(gradient + force)
        support = int(np.count_nonzero(self._x))
        first = max(math.sqrt(pulls.size) * (2 if f.A.is_sparse else 1), 64 * pulls.size / n)
        most = max(int(first), support * pulls.size // n, 1)
        return pulls, pricer.price(pulls, self.screen.norms, chosen, most, self.options.tol)

    def _force(self, C: Any) -> Vector:
        if isinstance(C, np.ndarray):  # not by BLAS, whose idle threads would spin against ours
            return np.einsum("i,ij", self._multipliers, C)
        return self._multipliers @ C

    def _verdict(
        self, inner: Result | None, prices: Prices, iterations: int, watch: Watch
    ) -> Status | None:
        if self._x.size == 0 and prices.violators == 0:
            return Status.SOLVED
        if inner is not None:
            exact = max(inner.optimality, inner.feasibility) <= self.options.tol
            if inner.status is not Status.SOLVED:
                return inner.status
            if exact and prices.violators == 0:
                return Status.SOLVED
        if iterations >= self.options.max_iter:
            return Status.MAX_ITER
        return Status.TIME_LIMIT if watch.remaining <= 0.0 else None

    def _exchange(self, pricer: Pricer, pulls: Vector, prices: Prices, dropped: Any) -> bool:
        """Add the ranked columns and drop the stale ones; False if the set is no longer small."""
        chosen, new = self._columns.chosen, pricer.columns(prices.ranked)
        units = pricer.units(chosen)
        busy = (pulls[units] >= _STALE * pricer.thresholds_of(units)) | dropped[chosen]
        kept = busy | (self._x != 0.0)
        if self._pinned is not None and self._pinned.size:
            kept |= np.isin(chosen, self._pinned)
        if pricer.groups is not None:
            kept = np.isin(units, units[kept])
        dropped[chosen[~kept]] = True
        A, size = self._columns.f.A, np.count_nonzero(kept) + new.size
        rows, n = A.shape
        if not A.is_sparse and ((2 * size > n and rows * n > 4e6) or not fits(2 * size * rows)):
            return False
        self._change(kept, new)
        return True

    def _change(self, kept: Any, new: Indices) -> None:
        columns, x = self._columns, np.concatenate([self._x[kept], np.zeros(new.size)])
        if not columns.fits(x.size):
            kept, new = kept[:0], np.concatenate([columns.chosen[kept], new])
            columns = Columns(columns.f)
        try:
            columns.change(kept, new)
        except BaseException:  # an interrupted change may leave its tables half moved
            self._columns, self._start = new_columns(columns.f), self._spread()
            self._x, self._inner = x[:0], None
            raise
        self._columns, self._x, self._inner = columns, x, None

    def _restricted(self, known: Problem | None) -> Problem:
        chosen, g = self._columns.chosen, self.problem.g
        if known is None:
            f, constraint = self._columns.term(), self.problem.constraint._restricted(chosen)
        else:
            f, constraint = known.f, known.constraint._with(self.problem.constraint.d)
        return Problem(f, g._restricted(chosen), constraint)

    def _solve_inner(self, max_iter: int, watch: Watch) -> Result:
        options, inner = self._inner_options, self._inner
        if inner is None:
            options.x0, problem = self._x, self._restricted(None)
            if self._boost > 1.0 and isinstance(problem.g, Separable):
                problem = problem._replace(g=problem.g._scaled(self._boost))
            inner = self._factory(problem, options)
            inner.start_from(self._x, self._multipliers)
            self._inner, self._inner_problem = inner if self._boost == 1.0 else None, problem
        options.max_iter, options.time_limit = max_iter, watch.remaining
        result = inner.solve(Watch(options))
        if self._boost > 1.0:
            result.optimality = max(result.optimality, 1.0 - 1.0 / self._boost, 2 * options.tol)
        if np.isfinite(result.x).all() and np.isfinite(result.multipliers).all():
            self._x, self._multipliers = result.x, result.multipliers
        return result

    def _spread(self) -> Vector:
        x = np.zeros(self.problem.size)
        x[self._columns.chosen] = self._x
        return x

    def _result(
        self, status: Status, inner: Result | None, prices: Prices, iterations: int
    ) -> Result:
        f, g, x = self._columns.f, self.problem.g, self._spread()
        loss, intercept = f._total(self._predictions)
        penalty = g._restricted(self._columns.chosen)._value(self._x) if self._x.size else 0.0
        unknown = math.inf if self._x.size else 0.0
        return Result(
            x=x,
            multipliers=self._multipliers.copy(),
            intercept=intercept,
            objective=loss + penalty,
            status=status,
            message=explain(status, g._convex and f._convex),
            iterations=iterations,
            feasibility=unknown if inner is None else inner.feasibility,
            optimality=max(unknown if inner is None else inner.optimality, prices.worst),
            route=self.name,
        )

    def _progress(self, result: Result) -> Progress:
        constraint = self.problem.constraint
        y = float(np.linalg.norm(constraint.C @ result.x + constraint.d))
        errors = result.feasibility, result.optimality
        return Progress(result.iterations, result.x, result.objective, *errors, y, 0.0)
