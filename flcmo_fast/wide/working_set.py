"""The working-set route: solve on some columns, price the others in a pass, and repeat.

The judge certifies the columns in use, and the pass all the others, whose x is zero.
"""

import dataclasses
import math

import numpy as np

from flcmo_fast.model.checks import vector
from flcmo_fast.model.monitor import Monitor, Progress
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.result import Result, Status, explain
from flcmo_fast.model.smooth.least_squares import LARGEST_GRAM
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.runtime.record import Indices, Vector
from flcmo_fast.wide.feasible import feasible_columns, is_outsized
from flcmo_fast.wide.part import Fit, Point
from flcmo_fast.wide.plain import Whole
from flcmo_fast.wide.pricing import NO_COLUMNS, Pricer, Prices, covers, pricer_for
from flcmo_fast.wide.selection import Selection
from flcmo_fast.wide.settings import (
    ALWAYS_EXACT,
    CACHED,
    CANDIDATES_FALL,
    INNER_SHARE,
    LEAST_COLUMNS,
    PLAIN_FALL,
    ROUGHEST,
)

_FINISHED = Status.SOLVED, Status.INACCURATE  # on its own columns


def suits_working_set(problem: Problem, options: Options) -> bool:
    """A loss on many columns, few constraints, and a penalty that keeps most of x at zero."""
    m, n = problem.constraint.shape
    if n < LEAST_COLUMNS or 8 * m > n or options.verbatim or not isinstance(problem.f, Loss):
        return False
    A = problem.f.A
    if A.is_remote and problem.f.quadratic and n <= min(A.shape[0], LARGEST_GRAM):
        return False  # one pass for the Gram matrix beats fetching long columns
    return 2 * pricer_for(problem.g, n).required().size <= n


def same_needs(g: Penalty, old: Penalty) -> bool:
    """Whether the two penalties have the same bounds, and leave the same columns free."""
    if not (isinstance(g, Separable) and isinstance(old, Separable) and g.plain):
        return g is old
    pairs = (g.lower, old.lower), (g.upper, old.upper), (g.weight == 0.0, old.weight == 0.0)
    return all(a is b or np.all(a == b) for a, b in pairs)


class WorkingSetRoute:
    """Its results have stacked multipliers. A nested one works among another's candidates."""

    def __init__(self, problem: Problem, options: Options, nested: bool = False) -> None:
        self.problem, self.options, self._nested = problem, options, nested
        self._whole: Whole | None = None  # takes over if the solution is not sparse
        self._may_return = False  # from there, as only the penalty was to blame
        self._pinned: Indices | None = None  # the columns that are never dropped
        self._selection: Selection | None = None  # None while in use, so Ctrl-C drops it
        self._point = Point(NO_COLUMNS, np.empty(0), np.zeros(problem.constraint.shape[0]))
        if options.x0 is not None:
            x0 = vector("x0", options.x0, problem.size, "variable")
            self.start_from(x0, self._point.multipliers)

    def update(self, problem: Problem) -> None:
        old, self.problem = self.problem, problem
        if self._whole is not None and self._may_return:
            point, self._whole = self._whole.point(), None
            self.start_from(*point)
        elif self._whole is not None:
            self._whole.update(problem)
        if problem.constraint is not old.constraint or not same_needs(problem.g, old.g):
            self._pinned = self._selection = None
        elif problem.f is not old.f:
            self._selection = None

    def point(self) -> tuple[Vector, Vector]:
        if self._whole is not None:
            return self._whole.point()
        return self._point.spread(self.problem.size), self._point.multipliers.copy()

    def start_from(self, x: Vector, multipliers: Vector) -> None:
        used = x.nonzero()[0]
        self._point, self._selection = Point(used, x[used], multipliers.copy()), None
        if self._whole is not None:
            self._whole.start_from(x, multipliers)

    def slopes(self) -> Vector:
        return self._slopes if self._whole is None else self._whole.slopes()

    def solve(self, monitor: Monitor) -> Result:
        columns, result = self.solve_sparsely(monitor)
        if columns is not None:
            result.x = Point(columns, result.x, result.multipliers).spread(self.problem.size)
        return result

    def solve_sparsely(self, monitor: Monitor) -> tuple[Indices | None, Result]:
        """The columns that the result's x is on; None stands for all."""
        if self._whole is None:
            problem = self.problem
            pricer = pricer_for(problem.g, problem.size)
            sparse = self._pinned is not None or 2 * pricer.required().size <= problem.size
            if sparse and (fit := self._passes(pricer, monitor)) is not None:
                self._slopes = fit.slopes
                return fit.columns, fit.result
            whole = Whole(problem, self.options)
            whole.start_from(*self.point())
            self._whole, self._may_return = whole, not sparse
        return None, self._whole.solve(monitor)

    def _passes(self, pricer: Pricer, monitor: Monitor) -> Fit | None:
        """None if the problem turns out to need all its columns."""
        problem, g, tol, limit = (
            self.problem,
            self.problem.g,
            self.options.tol,
            self.options.max_iter,
        )
        selection, self._selection, prices = self._selection, None, None
        if self._pinned is None:
            self._pinned = feasible_columns(problem, pricer, monitor)
            if self._pinned is None and monitor.remaining > 0.0:
                return None
        if selection is None or not selection.ready:
            selection = Selection(problem, self.options, None if self._nested else _nested_route)
            prices = self._first_prices(selection, pricer)
        plan, iterations, last = _Plan(g, tol), 0, math.inf
        while True:
            if prices is not None:
                if not self._exchange(selection, pricer, prices, plan.stalled):
                    return None
                plan.revise(selection, prices, self._point.x.size)
            fit = selection.solve(plan.penalty, INNER_SHARE * plan.tol, limit - iterations, monitor)
            if fit is None:
                iterations += self._give_way(selection)
                prices = self._first_prices(selection, pricer)._replace(violators=0)
                continue
            result = fit.result
            if result.status is Status.INFEASIBLE:
                return None
            iterations = result.iterations = iterations + result.iterations
            self._take_up(fit, selection)
            prices = selection.screen.price(pricer, fit.point, fit.slopes, result.objective, tol)
            plan.stalled, last = not result.objective < last, result.objective
            ended = self._conclude(fit, plan, prices, monitor)
            if monitor.observing and monitor.observe(self._progress(fit), ended) and not ended:
                ended, result.status = True, Status.STOPPED
                result.message = explain(Status.STOPPED, True)
            if ended:
                result.history, self._selection = monitor.history(), selection
                return fit
            if plan.stalled and selection.compiled and selection.holds(prices):
                self._give_way(selection)  # they leave out a column that the pass cannot clear

    def _first_prices(self, selection: Selection, pricer: Pricer) -> Prices:
        """Those at x = 0. They serve only to choose columns."""
        point, problem = self._point, self.problem
        if not selection.chosen.size and point.x.size and is_outsized(problem, point):
            point = self._point = Point(NO_COLUMNS, point.x[:0], np.zeros_like(point.multipliers))
        zero, screen = Point(pricer.required(), point.x, point.multipliers), selection.screen
        prices = screen.price_with(
            pricer, zero, screen.first_slopes, screen.at_zero.copy(), 1.0, 0.0
        )
        return prices._replace(violators=0) if point.x.size else prices

    def _exchange(self, selection: Selection, pricer: Pricer, prices: Prices, all: bool) -> bool:
        """While the objective does not fall no column is dropped, so the passes end."""
        point, pinned = self._point, pricer.required() if self._pinned is None else self._pinned
        kept = np.union1d(point.columns, pinned) if pinned.size else point.columns
        kept = np.union1d(kept, selection.chosen) if all else kept
        if (chosen := selection.pick(pricer, prices, kept, point.x.size)) is not None:
            selection.load(chosen, self.problem.g, point)
        return chosen is not None

    def _give_way(self, selection: Selection) -> int:
        point, rounds = selection.give_way(self._point.multipliers)
        self._point = point or self._point
        return rounds

    def _take_up(self, fit: Fit, selection: Selection) -> None:
        x, multipliers = fit.result.x, fit.result.multipliers
        if selection.compiled:  # its factor may hold a variable that is zero
            self._point = fit.point
        elif np.isfinite(x).all() and np.isfinite(multipliers).all():
            used = x.nonzero()[0]
            self._point = Point(fit.columns[used], x[used], multipliers)

    def _conclude(self, fit: Fit, plan: "_Plan", prices: Prices, monitor: Monitor) -> bool:
        """Make the fit's result one of the whole problem; True if it is the last."""
        result, g = fit.result, self.problem.g
        if plan.boost > 1.0:
            used, boosted = g.restricted(fit.columns), plan.penalty.restricted(fit.columns)
            result.objective += used.value_at(result.x) - boosted.value_at(result.x)
            result.optimality = max(result.optimality, 1.0 - 1.0 / plan.boost)
        ended = result.status not in _FINISHED
        if plan.exact and not ended and self._covers(result, prices):
            return True
        result.optimality, result.gap = max(result.optimality, prices.worst), math.nan
        if not ended and (result.iterations >= self.options.max_iter or monitor.remaining <= 0.0):
            spent = result.iterations >= self.options.max_iter
            ended, result.status = True, Status.MAX_ITER if spent else Status.TIME_LIMIT
        result.message, result.route = explain(result.status, None), "working_set"
        return ended

    def _covers(self, result: Result, prices: Prices) -> bool:
        f, g = self.problem[:2]
        assert isinstance(f, Loss)
        result.message = result.message or explain(result.status, f.convex and g.convex)
        return covers(result, prices, result.objective - f.least)

    def _progress(self, fit: Fit) -> Progress:
        result, x = fit.result, fit.point.spread(self.problem.size)
        y = float(np.linalg.norm(self.problem.constraint.violations(x)))
        errors = result.feasibility, result.optimality
        return Progress(result.iterations, x, result.objective, *errors, y, 0.0)

    @property
    def longest_stride(self) -> int:
        """Its gradients take a small share of A's memory."""
        A = self.problem.f.A
        return max(int(max(CACHED / 2, A.entries / 32) / A.shape[1]), 1)

    def stride(self, penalties: list[Separable], monitor: Monitor) -> list[Fit] | None:
        """Solve for several penalties of a path, and certify them all in one pass.

        They have the needs of the present one. Returns the fits up to the first that fails.
        """
        selection, options, n = self._selection, self.options, self.problem.size
        if selection is None or not (selection.compiled and selection.ready) or monitor.observing:
            return None
        self._selection, fits, tol = None, [], options.tol
        for g in penalties:
            fit = selection.solve(g, INNER_SHARE * tol, options.max_iter, monitor)
            if fit is None or fit.result.status is not Status.SOLVED:
                break
            fits.append(fit)
        if not fits:
            self._selection = selection
            return None
        screen, passed, wanted = selection.screen, 0, None
        gradients = screen.gradients([fit.slopes for fit in fits])
        for k, (g, fit) in enumerate(zip(penalties, fits, strict=False)):
            if wanted is None or k == len(fits) - 1:
                pricer = pricer_for(g, n)
                prices = screen.price_with(pricer, fit.point, fit.slopes, gradients[k], 1.0, tol)
                if wanted is None and self._covers(fit.result, prices):
                    passed += 1
                elif wanted is None:
                    wanted = prices.merits.copy()
        if wanted is not None:
            np.maximum(prices.merits, wanted, out=prices.merits)
        self._point = fits[-1].point
        if len(fits) < len(penalties):  # the next solve starts afresh, and finds out why
            return fits[:passed]
        if (selection.chosen.size == n and not prices.violators) or self._exchange(
            selection, pricer, prices, False
        ):
            self._selection = selection
        return fits[:passed]


def _nested_route(problem: Problem, options: Options) -> WorkingSetRoute:
    return WorkingSetRoute(problem, options, nested=True)


@dataclasses.dataclass
class _Plan:
    """While many columns violate, a solve is rough, and under a penalty that keeps x sparse."""

    g: Penalty
    goal: float
    boost: float = 1.0
    ceiling: float = math.inf  # of the next boost
    roughest: float = ROUGHEST
    stalled: bool = False

    def __post_init__(self) -> None:
        self.penalty, self.tol = self.g, self.goal

    @property
    def exact(self) -> bool:
        return self.boost == 1.0 and self.tol == self.goal

    def revise(self, selection: Selection, prices: Prices, used: int) -> None:
        size, g = selection.chosen.size, self.g
        many = prices.violators > 0.1 * (
            max(used, ALWAYS_EXACT) if selection.has_candidates else size
        )
        self.penalty, self.boost, self.tol = g, 1.0, self.goal
        fall = CANDIDATES_FALL if selection.has_candidates else PLAIN_FALL
        if many and isinstance(g, Separable) and size < selection.f.size:
            self.boost = max(min(fall / (1.0 - prices.worst + 1e-12), self.ceiling), 1.0)
            self.penalty = g.scaled(self.boost) if self.boost > 1.0 else g
        self.ceiling = 2.0 * fall * self.boost
        sparse = used <= 1.2 * selection.f.A.shape[0]  # else the last solve was too rough
        if many and sparse and size > ALWAYS_EXACT and not selection.compiled:
            self.tol = max(self.goal, min(0.3 * prices.worst, self.roughest))
            self.roughest *= 0.7
