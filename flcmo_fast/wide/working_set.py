"""The working-set route: solve on a few columns, add those that violate, and repeat.

The inner solve certifies the chosen columns, and the pricing all others, whose x is zero.
"""

import math

import numpy as np

from flcmo_fast.model.checks import vector
from flcmo_fast.model.monitor import Monitor, Progress
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.result import Result, Status, explain
from flcmo_fast.model.smooth.least_squares import LARGEST_GRAM
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.prepare.route import Route, RouteFactory
from flcmo_fast.runtime.record import Indices, Vector
from flcmo_fast.wide.feasible import feasible_columns
from flcmo_fast.wide.pricing import Pricer, Prices
from flcmo_fast.wide.subset import Subset

_LEAST_COLUMNS = 256
_ALWAYS_EXACT = 128  # a set this small is solved to the end in every round
_OUTSIZED = 10.0  # times the cost of x = 0


def suits_working_set(problem: Problem, options: Options) -> bool:
    """A loss on many columns, few constraints, and a penalty that keeps most of x at zero."""
    m, n = problem.constraint.shape
    if n < _LEAST_COLUMNS or 8 * m > n or options.verbatim or not isinstance(problem.f, Loss):
        return False
    A = problem.f.A
    if A.is_remote and problem.f.quadratic and n <= min(A.shape[0], LARGEST_GRAM):
        return False  # one pass for the Gram matrix beats fetching long columns
    return _sparsifies(problem)


def _sparsifies(problem: Problem) -> bool:
    g, n = problem.g, problem.size
    return g.thresholds() is not None and 2 * Pricer(g, n).required().size <= n


def _same_needs(problem: Problem, old: Problem) -> bool:
    """Whether the two penalties have the same bounds, and leave the same columns free."""
    g, h = problem.g, old.g
    if not (isinstance(g, Separable) and isinstance(h, Separable)):
        return g is h
    pairs = (g.lower, h.lower), (g.upper, h.upper), (g.weight == 0.0, h.weight == 0.0)
    return all(a is b or np.all(a == b) for a, b in pairs)


class WorkingSetRoute:
    name = "working_set"

    def __init__(self, problem: Problem, options: Options, factory: RouteFactory) -> None:
        self.problem, self.options, self._factory = problem, options, factory
        self._inner_problem = problem
        self._inner_options = Options(accelerate=options.accelerate, polish=options.polish)
        self._inner_options.memory_limit = options.memory_limit
        self._boost = 1.0  # of the penalty in the last round
        self._whole: Route | None = None  # takes over if the solution is not sparse
        self._may_return = False  # from there, as only the penalty was to blame
        self._pinned: Indices | None = None  # the columns that are never dropped
        self._start: tuple[Vector, Vector] | None = None  # x and λ, not yet taken up
        self._doubted = options.x0 is not None  # whether the point may be of another scale
        self._sound = True  # False while the rounds run, and so after an interrupt
        self._clear()
        if options.x0 is not None:
            self._start = vector("x0", options.x0, problem.size, "variable"), self.set.multipliers

    def _clear(self) -> None:
        assert isinstance(self.problem.f, Loss)
        self._inner: Route | None = None  # on the chosen columns, kept while they are
        self.set = Subset(self.problem.f, self.problem.constraint.shape[0])

    def update(self, problem: Problem) -> None:
        assert isinstance(problem.f, Loss)
        if self._whole is not None and _sparsifies(problem) and self._may_return:
            self._start, self._whole = self._whole.point(), None
        old, self.problem, self.set.columns.f = self.problem, problem, problem.f
        if self._whole is not None:
            self._whole.update(problem)
        elif (
            self._inner is not None and self._sound and problem.f is old.f and _sparsifies(problem)
        ):
            self._inner_problem = self._restricted(self._inner_problem)
            self._inner.update(self._inner_problem)
        else:
            self._inner = None
        self._doubted |= problem.f is not old.f or problem.constraint is not old.constraint
        if problem.constraint is not old.constraint or not _same_needs(problem, old):
            self._pinned = None

    def point(self) -> tuple[Vector, Vector]:
        if self._whole is not None:
            return self._whole.point()
        x, multipliers = self._start or (self.set.spread(), self.set.multipliers)
        return x, multipliers.copy()

    def start_from(self, x: Vector, multipliers: Vector) -> None:
        self._start, self._inner = (x.copy(), multipliers.copy()), None
        self._doubted = bool(x.any())
        if self._whole is not None:
            self._whole.start_from(x, multipliers)

    def solve(self, monitor: Monitor) -> Result:
        if self._whole is None:
            if not self._sound:
                self._start = self.point()
                self._clear()
            sparse, self._sound = _sparsifies(self.problem), False
            result = self._rounds(monitor) if sparse else None
            self._sound = True
            if result is not None:
                return result
            whole = self._factory(self.problem, self.options)
            whole.start_from(*self.point())
            self._may_return = not sparse
            self._whole = whole
            self._clear()
        return self._whole.solve(monitor)

    def _rounds(self, monitor: Monitor) -> Result | None:
        """None if the problem turns out to need all its columns."""
        problem, options = self.problem, self.options
        pricer = Pricer(problem.g, problem.size)
        if self._pinned is None:
            self._pinned = feasible_columns(
                problem, pricer, pricer.required(), self._factory, monitor
            )
        if self._pinned is None and monitor.remaining > 0.0:
            return None
        pinned = pricer.required() if self._pinned is None else self._pinned
        self._seed(pricer, pinned)
        lasting = np.zeros(problem.size, bool)
        lasting[pinned] = True
        inner: Result | None = None
        iterations, self._boost = 0, math.inf
        if self._is_loaded() and options.max_iter > 0 and monitor.remaining > 0.0:
            self._plan(pricer, Prices(pinned[:0], 0, 0.0))
            inner = self._solve_inner(options.max_iter, monitor)
            iterations = inner.iterations
        while inner is None or inner.status is not Status.INFEASIBLE:
            prices = self.set.price(problem, pricer, options.tol)
            status = self._verdict(inner, prices, iterations, monitor)
            if status is not None or (monitor.observing and inner is not None):
                result = self._result(status or Status.STOPPED, inner, prices, iterations)
                stop = monitor.observing and monitor.observe(
                    self._progress(result), status is not None
                )
                if status is not None or stop:
                    result.history = monitor.history()
                    return result
            if prices.violators:
                self._inner = None
                if not self.set.exchange(pricer, prices, lasting):
                    return None
            self._plan(pricer, prices)
            inner = self._solve_inner(options.max_iter - iterations, monitor)
            iterations += inner.iterations
        return None

    def _is_loaded(self) -> bool:
        """Whether λ carries the penalty of totals, so that after an update it misprices all."""
        return self._inner is not None and bool(self.problem.constraint.d.any())

    def _plan(self, pricer: Pricer, prices: Prices) -> None:
        """While many columns violate, solve roughly, and under a penalty that keeps x sparse."""
        x, tol, boost = self.set.x, self.options.tol, 1.0
        many = prices.violators > 0.1 * x.size
        if many and isinstance(self.problem.g, Separable):
            overshoot = (1.0 + prices.worst) / (1.0 - prices.worst + 1e-8)  # pull over threshold
            boost = max(min(0.3 * overshoot, 0.5 * self._boost), 1.0)
        sparse = np.count_nonzero(x) <= 1.2 * self.set.columns.f.A.shape[0]  # else it was too rough
        if x.size > _ALWAYS_EXACT and many and sparse:
            # The certificate weighs errors against Cᵀλ too, which can dwarf the penalty.
            penalty = boost * np.mean(pricer.thresholds)
            force = np.abs(self.set.force(self._inner_problem.constraint.C)).mean()
            tol = max(tol, min(0.3 * prices.worst, 0.05) * float(penalty / (penalty + force)))
        if tol != self._inner_options.tol or boost > 1.0:
            self._inner = None
        self._inner_options.tol, self._boost = tol, boost

    def _seed(self, pricer: Pricer, wanted: Indices) -> None:
        """Take in the columns that every round needs, and a given start with its own."""
        subset, start = self.set, self._start
        if start is not None and 4 * np.count_nonzero(start[0]) <= start[0].size:
            wanted = np.union1d(wanted, pricer.columns(pricer.units(start[0].nonzero()[0])))
        if wanted.size and (new := np.setdiff1d(wanted, subset.chosen, True)).size:
            if not subset.screen.norms.size:
                subset.price(self.problem, pricer, self.options.tol)  # the first pass checks A
            self._inner = None
            subset.change(np.ones(subset.x.size, bool), new)
        if start is not None:
            subset.place(subset.chosen, start[0][subset.chosen], start[1])
            self._start = self._inner = None
        if self._doubted and self._is_outsized():
            subset.place(subset.chosen, np.zeros_like(subset.x), np.zeros_like(subset.multipliers))
            self._inner = None
        self._doubted = False
        if subset.x.size == 0:  # so x = 0 is feasible, and a row with slack has no multiplier
            subset.multipliers[self.problem.constraint.d != 0.0] = 0.0

    def _is_outsized(self) -> bool:
        """Whether zero is the better start: the point costs far more, and d does not explain it."""
        subset, f = self.set, self.set.columns.f
        if not subset.x.any():
            return True
        with np.errstate(all="ignore"):
            cost = f.total_loss(subset.columns.predictions(subset.x))[0] + self._penalty()
            if cost <= _OUTSIZED * f.total_loss(np.zeros(f.A.shape[0]))[0]:
                return False
            constraint = self.problem.constraint.restricted(subset.chosen)
            sizes, split = abs(constraint.C) @ np.abs(subset.x), constraint.equations
            asked = np.concatenate([np.abs(constraint.d[:split]), constraint.d[split:]])
            return not (_OUTSIZED * asked > sizes).any()

    def _verdict(
        self, inner: Result | None, prices: Prices, iterations: int, monitor: Monitor
    ) -> Status | None:
        if self.set.x.size == 0 and prices.violators == 0 and self._pinned is not None:
            return Status.SOLVED
        if inner is not None:
            exact = max(inner.optimality, inner.feasibility) <= self.options.tol
            if inner.status is not Status.SOLVED:
                return inner.status
            if exact and prices.violators == 0:
                return Status.SOLVED
        if iterations >= self.options.max_iter:
            return Status.MAX_ITER
        return Status.TIME_LIMIT if monitor.remaining <= 0.0 else None

    def _restricted(self, known: Problem | None) -> Problem:
        chosen, g = self.set.chosen, self.problem.g
        if known is None:
            f, constraint = self.set.columns.term(), self.problem.constraint.restricted(chosen)
        else:
            f, constraint = known.f, known.constraint.with_side(self.problem.constraint.d)
        return Problem(f, g.restricted(chosen), constraint)

    def _solve_inner(self, max_iter: int, monitor: Monitor) -> Result:
        options, inner, subset = self._inner_options, self._inner, self.set
        if inner is None:
            options.x0, problem = subset.x, self._restricted(None)
            if self._boost > 1.0 and isinstance(problem.g, Separable):
                problem = problem._replace(g=problem.g.scaled(self._boost))
            inner = self._factory(problem, options)
            inner.start_from(subset.x, subset.multipliers)
            self._inner, self._inner_problem = inner if self._boost == 1.0 else None, problem
        options.max_iter, options.time_limit = max_iter, monitor.remaining
        result = inner.solve(Monitor(options))
        if self._boost > 1.0:
            result.optimality = max(result.optimality, 1.0 - 1.0 / self._boost, 2 * options.tol)
        if np.isfinite(result.x).all() and np.isfinite(result.multipliers).all():
            subset.place(subset.chosen, result.x, result.multipliers)
        return result

    def _penalty(self) -> float:
        chosen, x = self.set.chosen, self.set.x
        return self.problem.g.restricted(chosen).value_at(x) if x.size else 0.0

    def _result(
        self, status: Status, inner: Result | None, prices: Prices, iterations: int
    ) -> Result:
        subset, f = self.set, self.set.columns.f
        loss, intercept = f.total_loss(subset.predictions)
        unknown = math.inf if subset.x.size or self._pinned is None else 0.0
        return Result(
            x=subset.spread(),
            multipliers=subset.multipliers.copy(),
            intercept=intercept,
            objective=loss + self._penalty(),
            status=status,
            message=explain(status, self.problem.g.convex and f.convex),
            iterations=iterations,
            feasibility=unknown if inner is None else inner.feasibility,
            optimality=max(unknown if inner is None else inner.optimality, prices.worst),
            gap=math.nan if inner is None else inner.gap,
            finish="iteration" if inner is None else inner.finish,
            route=self.name,
        )

    def _progress(self, result: Result) -> Progress:
        y = float(np.linalg.norm(self.problem.constraint.violations(result.x)))
        errors = result.feasibility, result.optimality
        return Progress(result.iterations, result.x, result.objective, *errors, y, 0.0)
