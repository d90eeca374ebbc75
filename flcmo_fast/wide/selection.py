"""The columns that a working set takes next, and the solve that is laid out on them."""

import math
from collections.abc import Callable

import numpy as np

from flcmo_fast.model.matrices.operator import OperatorMatrix
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.runtime.memory import fits
from flcmo_fast.runtime.record import Indices, Vector
from flcmo_fast.wide.inner import CompiledSolve
from flcmo_fast.wide.part import Fit, Gatherer, Part, Point, in_place, without_levels
from flcmo_fast.wide.plain import LossRoute, PlainSolve, Whole
from flcmo_fast.wide.pricing import NO_COLUMNS, Pricer, Prices, best
from flcmo_fast.wide.screening import Screen
from flcmo_fast.wide.settings import (
    CACHED,
    CANDIDATES_PER_ROOT,
    CANDIDATES_PER_USED,
    COPIED,
    LEAST_MEMBERS,
    TINY,
)

Factory = Callable[[Problem, Options], LossRoute]


class Selection:
    """It tries compiled rounds on the columns as they are, then without their levels, then a route.

    `nested` makes the route of a second working set, among the candidates of this one.
    """

    def __init__(self, problem: Problem, options: Options, nested: Factory | None) -> None:
        f, g, constraint = problem
        assert isinstance(f, Loss)
        self.f, self.constraint, self.options = f, constraint, options
        self.screen, self._gather = Screen(f, constraint), Gatherer(f.A)
        fits_rounds = isinstance(g, Separable) and options.polish and not constraint.inequalities
        self.compiled = fits_rounds and nested is not None and options.max_iter > 0
        self._level_free = False
        self._cheap = not isinstance(f.A, OperatorMatrix)  # whose columns cost a product each
        large = f.A.is_remote or f.A.entries > 2 * CACHED
        self._nested = nested if large and self._cheap else None
        self.chosen: Indices = NO_COLUMNS
        self._solve: CompiledSolve | PlainSolve | None = None
        self._slopes = self.screen.first_slopes

    @property
    def has_candidates(self) -> bool:
        """Whether it takes far more columns than the solution will use."""
        return self._cheap and (self.compiled or self._nested is not None)

    @property
    def ready(self) -> bool:
        return self._solve is not None

    def pick(self, pricer: Pricer, prices: Prices, kept: Indices, used: int) -> Indices | None:
        """Those that are kept, and the best others. None if they are no longer few."""
        A, (rows, n) = self.f.A, self.f.A.shape
        root = math.sqrt(n) * (2 if A.is_sparse and not self.has_candidates else 1)
        if self.has_candidates:
            spare = min(CANDIDATES_PER_ROOT * root, max(CACHED * n / A.entries, LEAST_MEMBERS))
            count = int(spare + CANDIDATES_PER_USED * used)
            if A.is_remote or (not A.is_sparse and rows * n > COPIED):
                few = n // 16 + used if A.is_remote or not in_place(A) else n // 4
                count = min(count, max(few, LEAST_MEMBERS), max(n // 2 - kept.size, prices.violators))
            elif self.compiled and A.entries <= TINY:
                count = n
        else:  # A Lasso's support ends under the number of rows, so doubling would overshoot there.
            count = int(
                max(root, LEAST_MEMBERS, used if used > 1.5 * rows else min(used, rows // 3))
            )
            count = min(count, int(1.5 * prices.violators) + count // 8) + used // 8
        prices.merits[kept] = math.inf
        chosen = pricer.whole(np.sort(best(prices.merits, kept.size + count)))
        crowded = 2 * chosen.size > n and rows * n > COPIED
        return None if not A.is_sparse and (crowded or not fits(2 * chosen.size * rows)) else chosen

    def holds(self, prices: Prices) -> bool:
        """Whether every column that might violate is among the chosen ones."""
        doubtful = prices.merits > 0.0
        return prices.violators > 0 and np.count_nonzero(doubtful) == doubtful[self.chosen].sum()

    def load(self, chosen: Indices, g: Penalty, start: Point) -> None:
        part, solve = self._part(chosen), self._solve
        if part.levels is not None:
            start = start._replace(multipliers=part.levels.to_part(start.multipliers, self._slopes))
        self.chosen = chosen
        if not (self.compiled and isinstance(g, Separable)):
            self._solve = PlainSolve(part, start, self.options, self._nested or Whole)
        elif isinstance(solve, CompiledSolve) and not self._level_free:
            solve.move_to(part, g)
        else:
            self._solve = CompiledSolve(part, g, start)

    def _part(self, chosen: Indices) -> Part:
        f, screen, places, levels = self.f, self.screen, chosen, None
        norms, lengths, at_zero = (
            screen.norms[chosen],
            screen.lengths[chosen],
            screen.at_zero[chosen],
        )
        level_free = self._level_free or not self.compiled
        if level_free or f.sample_weight is not None or f.A.is_sparse or not in_place(f.A):
            f, places = f.on_columns(self._gather(chosen)), np.arange(chosen.size)
        if level_free:
            f, levels = without_levels(f, self.constraint.restricted(chosen))
        if self.compiled and (levels is not None or f.sample_weight is not None):
            norms = np.sqrt(f.A.weighted_squares(f.row_weights))
            lengths = np.where(norms > 0.0, norms, norms.mean() or 1.0)
            at_zero = f.A.transposed_times(f.slopes(np.zeros(f.A.shape[0]))[0])
        return Part(chosen, f, places, self.constraint, norms, lengths, at_zero, levels)

    def solve(self, g: Penalty, tol: float, max_iter: int, monitor: Monitor) -> Fit | None:
        """None if compiled rounds reached no verdict; `give_way` is then due."""
        assert self._solve is not None
        fit = self._solve.solve(g, tol, max_iter, monitor)  # type: ignore[arg-type]
        if fit is not None:
            self._slopes, part = fit.slopes, self._solve.part
            if part.levels is not None:
                part.levels.restore(fit.result, part.chosen.searchsorted(fit.columns), fit.slopes)
        return fit

    def give_way(self, multipliers: Vector) -> tuple[Point | None, int]:
        """Leave the compiled rounds for the next means. Returns their point, and their count."""
        solve, self._solve = self._solve, None
        assert isinstance(solve, CompiledSolve)
        retry = not self._level_free and solve.face.count < solve.most_free
        self._level_free = True
        self.compiled = retry and self._part(self.chosen).levels is not None
        point = solve.point()
        if solve.part.levels is not None or retry:  # λ may have run away
            point = point._replace(multipliers=multipliers)
        return point if np.isfinite(point.x).all() else None, solve.iterations
