"""The columns that a working set takes next, and the solve that is laid out on them."""

import math

import numpy as np

from flcmo_fast.model.matrices.operator import OperatorMatrix
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.pricers import NO_COLUMNS, Pricer
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.result import Status
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.prepare.presolve import without_offsets
from flcmo_fast.runtime.memory import room
from flcmo_fast.runtime.record import Indices, Matrix
from flcmo_fast.wide.inner import EngineSolve
from flcmo_fast.wide.part import Fit, Gatherer, Part, Point, in_place
from flcmo_fast.wide.plain import Factory, PlainSolve, Whole
from flcmo_fast.wide.pricing import Prices, best_beside
from flcmo_fast.wide.screening import Screen, balanced
from flcmo_fast.wide.settings import (
    CACHED,
    CANDIDATES_PER_ROOT,
    CANDIDATES_PER_USED,
    COPIED,
    COPIED_SHARE,
    FLAT_PASSES,
    INNER_SHARE,
    LEAST_MEMBERS,
    TINY,
)


class Selection:
    """It tries compiled rounds on the columns as they are, then without their levels, then a route.

    `nested` makes the route of a second working set, among the candidates of this one.
    """

    def __init__(self, problem: Problem, options: Options, nested: Factory | None) -> None:
        f, g, constraint = problem
        assert isinstance(f, Loss)
        self.f, self.constraint, self.options = f, constraint, options
        self.screen, self._gather = Screen(f, constraint), Gatherer(f.A)
        suited = isinstance(g, Separable) and options.polish and not constraint.inequalities
        self.compiled = suited and nested is not None and options.max_iter > 0
        self.outgrown = False  # whether they gave way as the support was still growing
        self._pause, self._next_pause = math.inf, 1  # solves until they are tried again
        self._cheap = not isinstance(f.A, OperatorMatrix)  # whose columns cost a product each
        large = f.A.is_remote or f.A.entries > 2 * CACHED
        self._factory = nested if large and self._cheap else None
        self._flat_passes = 0 if f.A.is_remote or f.A.is_sparse else FLAT_PASSES  # left to make
        self.chosen: Indices = NO_COLUMNS
        self.share = 1.0  # of the usual number of candidates
        self._solve: EngineSolve | PlainSolve | None = None

    def update(self, problem: Problem) -> None:
        """Take another target or d. What earlier passes found still holds."""
        assert isinstance(problem.f, Loss)
        self.f, self.constraint, self._solve = problem.f, problem.constraint, None

    def resume(self) -> bool:
        """Begin a solve. False if columns must be chosen first."""
        self._pause -= 1
        self._flat_passes = FLAT_PASSES if self._flat_passes > 0 else 0
        if self._pause < 0:
            self.compiled, self._solve, self._pause = True, None, math.inf
        return self._solve is not None

    @property
    def _nested(self) -> Factory | None:
        return self._factory if self._flat_passes <= 0 else None

    @property
    def can_stride(self) -> bool:
        return isinstance(self._solve, EngineSolve)

    @property
    def has_candidates(self) -> bool:
        """Whether it takes far more columns than the solution will use."""
        return self._cheap and (self.compiled or self._nested is not None)

    def pick(self, pricer: Pricer, prices: Prices, kept: Indices, used: int) -> Indices | None:
        """Those that are kept, and the best others. None if they are no longer few."""
        A, (rows, n) = self.f.A, self.f.A.shape
        most = math.inf  # columns of a dense A
        if not A.is_sparse:
            most = min(room() / (2 * rows), n / 2 if rows * n > COPIED else n)
        if self.has_candidates:
            count = max(
                min(self._candidates(used), most - kept.size), min(prices.violators, used), 1
            )
        else:  # A Lasso's support ends under the number of rows, so doubling would overshoot there.
            growth = used if used > 1.5 * rows else min(used, rows // 3)
            count = max(math.sqrt(n) * (2 if A.is_sparse else 1), LEAST_MEMBERS, growth)
            count = min(count, 1.5 * prices.violators + count / 8) + used / 8
        chosen = pricer.whole(best_beside(kept, prices.merits, int(count)))
        return chosen if chosen.size <= most else None

    def _candidates(self, used: int) -> float:
        A, n = self.f.A, self.f.A.shape[1]
        if self.compiled and A.entries <= TINY and not A.is_remote:
            return n
        spare = CANDIDATES_PER_ROOT * math.sqrt(n)
        if not A.is_remote:
            spare = min(spare, max(CACHED * n / A.entries, LEAST_MEMBERS))
        copied = A.is_remote or not (A.is_sparse or in_place(A))
        share = COPIED_SHARE if A.is_remote else max(COPIED_SHARE, TINY / A.entries)
        most = max(share * n + used, LEAST_MEMBERS) if copied else n
        return min(self.share * (spare + CANDIDATES_PER_USED * used), most)

    def holds(self, prices: Prices) -> bool:
        """Whether every column that might violate is among the chosen ones."""
        doubtful = prices.merits > 0.0
        return prices.violators > 0 and np.count_nonzero(doubtful) == doubtful[self.chosen].sum()

    def load(self, chosen: Indices, g: Penalty, start: Point) -> None:
        part, solve = self._part(chosen), self._solve
        self.chosen = chosen
        if not (self.compiled and isinstance(g, Separable)):
            self._solve = PlainSolve(part, start, self.options, self._nested or Whole)
            self._flat_passes -= 1
        elif isinstance(solve, EngineSolve):
            solve.move_to(part, g)
        else:
            self._solve = EngineSolve(part, g, start)

    def _part(self, chosen: Indices) -> Part:
        f, screen, places = self.f, self.screen, chosen
        norms, lengths, at_zero = screen.norms[chosen], screen.lengths[chosen], screen.at_zero[chosen]
        # Short columns that lie far apart would cost a miss of the cache each.
        if not self.compiled or f.sample_weight is not None or f.A.is_sparse or not in_place(f.A):
            f, places = f.on_columns(self._gather(chosen)), np.arange(chosen.size)
        if self.compiled and f.sample_weight is not None:
            norms = np.sqrt(np.asarray(f.A.weighted_squares(f.row_weights)))
            lengths = np.where(norms > 0.0, norms, norms.mean() or 1.0)
        if self.compiled and self.f is not screen.f:
            at_zero = f.A.picked_products(f.slopes(np.zeros(f.A.shape[0]))[0], places)
        return Part(chosen, f, places, self.constraint, norms, lengths, at_zero)

    def solve(
        self, g: Penalty, scales: Matrix, tol: float, max_iter: int, monitor: Monitor
    ) -> list[Fit]:
        """Empty if the engine reached no verdict, or one that the columns' offsets blur.

        `give_way` is then due.
        """
        assert self._solve is not None
        fits = self._solve.solve(g, scales, INNER_SHARE * tol, max_iter, monitor)  # type: ignore[arg-type]
        solved = self.compiled and bool(fits) and fits[-1].result.status is Status.SOLVED
        if solved and self.screen.is_blurred(fits[-1], tol) and self._has_offsets(g):
            return []
        for fit in fits:
            balanced(self.f, fit.slopes)
        return fits

    def will_outgrow(self, prices: Prices, used: int) -> bool:
        """Whether the support on a sparse A is about to pass what a factor is good for."""
        if not (isinstance(self._solve, EngineSolve) and self.f.A.is_sparse):
            return False
        return min(2 * used, prices.violators) > self._solve.most_free

    def give_way(self, before: Point, outgrown: bool = False) -> tuple[Point, int]:
        """Leave the compiled rounds for the next means. Returns a point, and their count."""
        solve, self._solve = self._solve, None
        assert isinstance(solve, EngineSolve)
        point, outgrown = solve.point(), outgrown or solve.used >= solve.most_free
        self.outgrown = outgrown
        self.compiled = False
        if not outgrown:  # λ may have run away
            self._pause, self._next_pause = self._next_pause, 2 * self._next_pause
            point = point._replace(multipliers=before.multipliers)
        return point if np.isfinite(point.x).all() else before, solve.iterations

    def _has_offsets(self, g: Penalty) -> bool:
        f = self.f.on_columns(self._gather(self.chosen))
        problem = Problem(f, g, self.constraint.restricted(self.chosen))
        return without_offsets(problem, True)[0] is not f
