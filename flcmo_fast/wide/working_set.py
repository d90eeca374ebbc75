"""The working-set route: solve on some columns, price the others in a pass, and repeat.

The judge certifies the columns in use, and the pass all the others, whose x is zero.
"""

import math

import numpy as np

from flcmo_fast.model.checks import vector
from flcmo_fast.model.monitor import Monitor, Progress
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.pricers import NO_COLUMNS, Pricer, pricer_for
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.result import Result, Status, explain
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.runtime.record import Indices, Vector
from flcmo_fast.wide.feasible import feasible_columns, is_outsized
from flcmo_fast.wide.part import Fit, Point
from flcmo_fast.wide.plain import Whole
from flcmo_fast.wide.plan import Plan
from flcmo_fast.wide.pricing import Prices, covers
from flcmo_fast.wide.selection import Selection
from flcmo_fast.wide.settings import ROUGHEST

_FINISHED = Status.SOLVED, Status.INACCURATE  # on its own columns


def _same_needs(g: Penalty, old: Penalty) -> bool:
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
        if not _same_needs(problem.g, old.g):
            self._pinned = self._selection = None
        elif problem.constraint is not old.constraint or problem.f is not old.f:
            self._pinned = self._pinned if problem.constraint is old.constraint else None
            if self._selection is not None:
                self._selection.update(problem)

    def point(self) -> tuple[Vector, Vector]:
        if self._whole is not None:
            return self._whole.point()
        return self._point.spread(self.problem.size), self._point.multipliers.copy()

    def start_from(self, x: Vector, multipliers: Vector) -> None:
        used = x.nonzero()[0]
        self._point, self._selection = Point(used, x[used], multipliers.copy()), None
        if self._whole is not None:
            self._whole.start_from(x, multipliers)

    def dual(self) -> tuple[Vector, float]:
        return self._dual if self._whole is None else self._whole.dual()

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
                self._dual = fit.slopes, fit.residual_gap
                return fit.columns, fit.result
            whole = Whole(problem, self.options)
            whole.start_from(*self.point())
            self._whole, self._may_return = whole, not sparse
        return None, self._whole.solve(monitor)

    def _passes(self, pricer: Pricer, monitor: Monitor) -> Fit | None:
        """None if the problem turns out to need all its columns."""
        problem, options, g = self.problem, self.options, self.problem.g
        selection, self._selection = self._selection, None
        if self._pinned is None:
            self._pinned = feasible_columns(problem, pricer, monitor)
            if self._pinned is None and monitor.remaining > 0.0:
                return None
        selection = selection or Selection(
            problem, options, None if self._nested else _nested_route
        )
        prices = None if selection.resume() else self._first_prices(selection, pricer)
        plan, iterations = Plan(isinstance(g, Separable), options.tol), 0
        while True:
            if prices is not None:
                plan.revise(selection, prices, self._point.x.size)
                prices = selection.screen.boosted(prices, plan.boost)
                if not self._exchange(selection, g, pricer, prices, plan.stalled):
                    return None
                plan.fit_to(selection)
            left = options.max_iter - iterations
            early = monitor.observing and selection.compiled and iterations == 0 and left > 1
            fits = selection.solve(g, plan.scales, plan.tol, 1 if early else left, monitor)
            if not fits:
                self._point, rounds = selection.give_way(self._point)
                prices, iterations = selection.screen.last_prices(), iterations + rounds
                if selection.outgrown:  # so far from the end, a rough solve will do
                    prices = prices._replace(violators=problem.size, worst=ROUGHEST)
                continue
            fit, result = fits[0], fits[0].result
            if result.status is Status.INFEASIBLE:
                return None
            iterations = result.iterations = iterations + result.iterations
            self._take_up(fit, selection)
            prices = selection.screen.price(pricer, fit, options.tol, plan.tol)
            plan.note(result)
            ended = self._conclude(fit, plan, prices, monitor)
            if monitor.observing and monitor.observe(self._progress(fit), ended) and not ended:
                ended, result.status = True, Status.STOPPED
                result.message = explain(Status.STOPPED, True)
            if ended:
                result.history, self._selection = monitor.history(), selection
                return fit
            if result.status is Status.MAX_ITER:  # only a first look for the caller
                prices = None
            elif selection.will_outgrow(prices, self._point.x.size):
                self._point = selection.give_way(self._point, outgrown=True)[0]
            elif plan.stalled and selection.compiled and selection.holds(prices):
                self._point = selection.give_way(self._point)[0]  # they miss what the pass doubts

    def _first_prices(self, selection: Selection, pricer: Pricer) -> Prices:
        """Those of the last pass, or else at x = 0. They serve only to choose columns."""
        point = self._point
        if point.x.size and is_outsized(self.problem, point):
            point = self._point = Point(NO_COLUMNS, point.x[:0], np.zeros_like(point.multipliers))
        if selection.chosen.size:
            return selection.screen.last_prices()
        prices = selection.screen.first_prices(pricer, point.multipliers)
        return prices._replace(violators=0) if point.x.size else prices

    def _exchange(
        self, selection: Selection, g: Penalty, pricer: Pricer, prices: Prices, stalled: bool
    ) -> bool:
        """While the objective does not fall no column is dropped, so the passes end."""
        point, pinned = self._point, pricer.required() if self._pinned is None else self._pinned
        kept = np.union1d(point.columns, pinned) if pinned.size else point.columns
        kept = np.union1d(kept, selection.chosen) if stalled else kept
        if (chosen := selection.pick(pricer, prices, kept, point.x.size)) is not None:
            selection.load(chosen, g, point)
        return chosen is not None

    def _take_up(self, fit: Fit, selection: Selection) -> None:
        x, multipliers = fit.result.x, fit.result.multipliers
        if selection.compiled:  # its factor may hold a variable that is zero
            self._point = Point(fit.columns, x, multipliers.copy())
        elif np.isfinite(x).all() and np.isfinite(multipliers).all():
            used = x.nonzero()[0]
            self._point = Point(fit.columns[used], x[used], multipliers.copy())

    def _conclude(self, fit: Fit, plan: Plan, prices: Prices, monitor: Monitor) -> bool:
        """Make the fit's result one of the whole problem; True if it is the last."""
        result, (f, g, _) = fit.result, self.problem
        assert isinstance(f, Loss)
        if plan.boost > 1.0 and isinstance(g, Separable):
            weighted = g.restricted(fit.columns).weight * np.abs(result.x)
            result.objective -= (plan.boost - 1.0) * float(weighted.sum())
            result.optimality = max(result.optimality, 1.0 - 1.0 / plan.boost)
        status, result.route = result.status, "working_set"
        if (
            plan.exact
            and status in _FINISHED
            and covers(result, prices, result.objective - f.least)
        ):
            return True
        result.optimality, result.gap = max(result.optimality, prices.worst), math.nan
        spent = result.iterations >= self.options.max_iter
        ended = status not in _FINISHED and (spent or status is not Status.MAX_ITER)
        if not ended and (spent or monitor.remaining <= 0.0):
            ended, result.status = True, Status.MAX_ITER if spent else Status.TIME_LIMIT
            result.message = explain(result.status, None)
        return ended

    def _progress(self, fit: Fit) -> Progress:
        result, x = fit.result, fit.point.spread(self.problem.size)
        y = float(np.linalg.norm(self.problem.constraint.violations(x)))
        errors = result.feasibility, result.optimality
        return Progress(result.iterations, x, result.objective, *errors, y, 0.0)


def _nested_route(problem: Problem, options: Options) -> WorkingSetRoute:
    return WorkingSetRoute(problem, options, nested=True)
