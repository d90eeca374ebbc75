"""The candidates: the columns of the next restricted problem, and the solver laid out on them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from flcmo_fast.core.settings import LARGEST_COPY, MEAN_OFFSET
from flcmo_fast.core.termination.existence import mark_vanished
from flcmo_fast.linalg.rows import reciprocals
from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.model.matrices.blocks import BlockMatrix
from flcmo_fast.model.matrices.dense import DenseMatrix
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.pricers import NO_COLUMNS, Pricer
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.result import Status
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.prepare.presolve import without_offsets
from flcmo_fast.restricted.by_engine import EngineSolve
from flcmo_fast.restricted.by_session import SessionSolve
from flcmo_fast.restricted.columns import Fit, Gatherer, Part, Point
from flcmo_fast.runtime.memory import room
from flcmo_fast.runtime.record import Indices, Matrix
from flcmo_fast.wide.pricing import Prices, best_beside
from flcmo_fast.wide.screening import Screen
from flcmo_fast.wide.settings import (
    CANDIDATES_PER_ROOT,
    CANDIDATES_PER_USED,
    CANDIDATES_PER_VIOLATOR,
    COPIED_SHARE,
    FEWEST_CANDIDATES,
    INNER_SHARE,
    TINY,
)


class Candidates:
    """The engine solves on them if g is separable and the rows are equations.

    Otherwise, or once the engine has given up, each set of them gets a session with every method.
    """

    def __init__(self, problem: Problem, options: Options) -> None:
        f, g, constraint = problem
        assert isinstance(f, Loss)
        self.f, self.constraint, self.options = f, constraint, options
        self.screen, self._gather = Screen(f, constraint), Gatherer(f.A)
        self.chosen: Indices = NO_COLUMNS
        self.share = 1.0  # of the usual number of extra columns
        suits = isinstance(g, Separable) and options.polish and not constraint.inequalities
        self.by_engine = self._suits_engine = suits and options.max_iter > 0
        self._solver: EngineSolve | SessionSolve | None = None

    def update(self, problem: Problem) -> None:
        """Take another target or d. What earlier passes found still holds."""
        assert isinstance(problem.f, Loss)
        self.f, self.constraint, self._solver = problem.f, problem.constraint, None

    def resume(self) -> bool:
        """Begin a solve. False if columns must be chosen first."""
        if self._suits_engine and not self.by_engine:
            self.by_engine, self._solver = True, None
        return self._solver is not None

    @property
    def has_engine(self) -> bool:
        """Whether the engine is laid out on the chosen columns."""
        return isinstance(self._solver, EngineSolve)

    @property
    def engine_solve(self) -> EngineSolve | None:
        return self._solver if isinstance(self._solver, EngineSolve) else None

    @property
    def takes_extra(self) -> bool:
        """Whether to take far more columns than the solution will use, which saves passes.

        The engine seldom reads the extra ones, and a pass on Dask's workers costs more than any.
        """
        A = self.f.A
        return (self.by_engine or A.is_remote) and A.has_entries

    def pick(self, pricer: Pricer, prices: Prices, kept: Indices, used: int) -> Indices | None:
        """Those that are kept, and the best others. None if that is too much of A to copy."""
        A, (rows, n) = self.f.A, self.f.A.shape
        most = math.inf
        if not A.is_sparse:
            most = min(room() / (2 * rows), n / 2 if rows * n > LARGEST_COPY else n)
        if self.takes_extra:
            count = self._extra_columns(used, prices.violators)
            count = max(min(count, most - kept.size), min(prices.violators, used), 1)
        else:  # A Lasso's support ends under the number of rows, so doubling would overshoot there.
            growth = used if used > 1.5 * rows else min(used, rows // 3)
            count = max(math.sqrt(n) * (2 if A.is_sparse else 1), FEWEST_CANDIDATES, growth)
            count = min(count, 1.5 * prices.violators + count / 8) + used / 8
        chosen = pricer.whole(best_beside(kept, prices.scores, int(count)))
        return chosen if chosen.size <= most else None

    def _extra_columns(self, used: int, violators: int) -> float:
        A, n = self.f.A, self.f.A.shape[1]
        count = CANDIDATES_PER_ROOT * math.sqrt(n)
        if not A.is_remote:
            if A.entries <= TINY:
                return n
            count = min(count, max(LARGEST_COPY * n / A.entries, FEWEST_CANDIDATES))
        copied = A.is_remote or not (A.is_sparse or A.in_place)
        share = COPIED_SHARE if A.is_remote else max(COPIED_SHARE, TINY / A.entries)
        most = max(share * n + used, FEWEST_CANDIDATES) if copied else n
        if violators and self.share == 1.0 and not A.is_remote:  # a few of them move x little
            most = min(most, CANDIDATES_PER_VIOLATOR * violators + used + count / 3)
        return min(self.share * (count + CANDIDATES_PER_USED * used), most)

    def load(self, chosen: Indices, g: Penalty, start: Point) -> None:
        part, solver = self._part(chosen, g), self._solver
        self.chosen = chosen
        if not (self.by_engine and isinstance(g, Separable)):
            self._solver = SessionSolve(part, start, self.options)
        elif isinstance(solver, EngineSolve):
            solver.move_to(part, g)
        else:
            self._solver = EngineSolve(part, g, start)

    def _part(self, chosen: Indices, g: Penalty) -> Part:
        f, screen, places = self.f, self.screen, chosen
        norms, lengths = screen.norms[chosen], screen.lengths[chosen]
        # Short columns that lie far apart would cost a miss of the cache each, so they are copied.
        scattered = f.A.is_sparse and f.A.distant
        copied = not self.by_engine or f.sample_weight is not None or scattered
        centred = self.by_engine and f.intercept
        off_centre = (MEAN_OFFSET * lengths < norms).nonzero()[0] if centred else NO_COLUMNS
        if copied or off_centre.size or not f.A.in_place:
            gather = self._gather.by_blocks if self.by_engine else self._gather
            f, places = f.on_columns(gather(chosen)), np.arange(chosen.size)
        if off_centre.size and not f.A.is_sparse:
            f, places = _with_centred(f, off_centre)
        elif off_centre.size:
            f = without_offsets(Problem(f, g, self.constraint), False)[0]  # type: ignore[assignment]
        if self.by_engine and (f.sample_weight is not None or f.means.size):
            norms = np.sqrt(np.asarray(f.A.weighted_squares(f.row_weights))[places])
            lengths = np.where(norms > 0.0, norms, norms.mean() or 1.0)
        if screen.at_zero is not None and (self.f is screen.f or not self.by_engine):
            at_zero = screen.at_zero[chosen]
        else:
            at_zero = f.A.picked_products(f.slopes(np.zeros(f.A.shape[0]))[0], places)
        return Part(chosen, f, places, self.constraint, norms, lengths, at_zero)

    def solve(
        self, g: Penalty, scales: Matrix, tol: float, max_iter: int, monitor: Monitor
    ) -> list[Fit]:
        """A fit for each row of `scales`, or fewer. If there is none, call `leave_engine`."""
        assert self._solver is not None
        fits = self._solver.solve(g, scales, INNER_SHARE * tol, max_iter, monitor)  # type: ignore[arg-type]
        solved = self.by_engine and bool(fits) and fits[-1].result.status is Status.SOLVED
        if solved and self.screen.has_noisy_slopes(fits[-1], tol) and self._has_offsets(g):
            self._suits_engine = False  # only a session has the presolve that takes them out
            return []
        if solved and _may_lack_minimum(self.f, g, self._gather, fits[-1], tol):
            self._suits_engine = False  # only a session has the test that can tell
            return []
        return fits

    def _has_offsets(self, g: Penalty) -> bool:
        f = self.f.on_columns(self._gather(self.chosen))
        problem = Problem(f, g, self.constraint.restricted(self.chosen))
        return without_offsets(problem, True)[0] is not f

    def will_outgrow_engine(self, prices: Prices, used: int) -> bool:
        """Whether the support on a sparse A is about to pass what a dense factor is good for."""
        if not (isinstance(self._solver, EngineSolve) and self.f.A.is_sparse):
            return False
        return min(2 * used, prices.violators) > self._solver.most_free

    def hold_all_violators(self, prices: Prices) -> bool:
        violating = prices.scores > 0.0
        return prices.violators > 0 and np.count_nonzero(violating) == violating[self.chosen].sum()

    @property
    def outgrown(self) -> bool:
        """Whether the engine's factor is as large as it may become."""
        return isinstance(self._solver, EngineSolve) and self._solver.used >= self._solver.most_free

    def leave_engine(self, before: Point, outgrown: bool) -> tuple[Point, int]:
        """Go on with sessions. Returns their start, and the steps that the engine has taken.

        An engine that is not `outgrown` has failed, so its λ may have run away. It is tried again
        in the next solve.
        """
        solver, self._solver, self.by_engine = self._solver, None, False
        assert isinstance(solver, EngineSolve)
        self._suits_engine &= not outgrown
        point = solver.point()
        point = point if outgrown else point._replace(multipliers=before.multipliers)
        return point if np.isfinite(point.x).all() else before, solver.iterations


def _with_centred(f: Loss, off_centre: Indices) -> tuple[Loss, Indices]:
    """f with centred copies of those columns after the others, and each variable's column.

    The rest stay in their own dtype. The loss's `means` have an entry for each variable.
    """
    columns, (_, n), shares = (
        f.A.columns(off_centre),
        f.A.shape,
        f.row_weights / f.row_weights.sum(),
    )
    means, places = np.zeros(n), np.arange(n)
    means[off_centre] = np.einsum("ij,j", columns, shares)
    A: DataMatrix = DenseMatrix(f.A.name, f.centred(columns).T)
    if off_centre.size < n:
        A, places[off_centre] = BlockMatrix(A.name, [f.A, A]), n + np.arange(off_centre.size)
    return f.on_columns(A, means), places


def _may_lack_minimum(
    f: Loss, g: Penalty, gather: Callable[[Indices], Any], fit: Fit, tol: float
) -> bool:
    """Whether the unpenalised columns are dependent without the rows whose slopes have vanished."""
    if not isinstance(g, Separable) or (np.ndim(g.weight) == 0 and g.weight > 0.0):
        return False
    free = fit.columns[np.broadcast_to(g.weight + g.ridge, f.A.shape[1])[fit.columns] == 0.0]
    if free.size == 0 or (tails := f.tails()) is None:
        return False
    mark_vanished(fit.slopes, tails, tol, fit.result.gap, vanished := np.empty(tails.size, bool))
    if not vanished.any():
        return False
    A = f.on_columns(gather(np.sort(free))).A.columns(np.arange(free.size))
    A = np.vstack([A, np.ones((int(f.intercept), tails.size))])
    A, used = A * reciprocals(np.linalg.norm(A, axis=1))[:, None], f.row_weights > 0.0
    return bool(np.linalg.matrix_rank(A[:, used & ~vanished]) < np.linalg.matrix_rank(A[:, used]))
