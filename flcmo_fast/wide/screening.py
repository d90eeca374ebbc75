"""Passes over A: the prices of all its columns, with as few reads as is safe.

Where earlier passes bound the prices (`known_passes.py`), only the columns in doubt are read again.
"""

import math
from itertools import accumulate
from typing import Any

import numpy as np

from flcmo_fast.core.termination.omitted import score_columns
from flcmo_fast.linalg.vectors import dot
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.matrices.dense import DenseLines
from flcmo_fast.model.matrices.lines import Lines
from flcmo_fast.model.matrices.sparse import sparse_lines
from flcmo_fast.model.prox.pricers import NO_COLUMNS, Pricer
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.restricted.columns import Fit, Point, balanced
from flcmo_fast.restricted.settings import PASS_ROUNDING
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Indices, Matrix, Vector
from flcmo_fast.wide.known_passes import MEMORY, bound_errors, estimate_gradient, mixes_of
from flcmo_fast.wide.pricing import Prices, extend_verdict
from flcmo_fast.wide.segment_prices import PricedColumns, SegmentFits, mark_doubts, score_fits
from flcmo_fast.wide.settings import RESIDUAL_GAP

NEGATIVE_SUBSCRIPTS = False

_LEAST_ROWS, _LEAST_ENTRIES = 150, 2_000_000  # below these a pass costs no more than a screening
_SAMPLE = 128  # columns
_CANCELLED = 1e-12  # of a sum of squares: what rounding may hide when its mean is taken out


@entry
def _norm(r: Vector) -> float:
    """‖r‖, without BLAS, whose threads would then spin."""
    return math.sqrt(dot(r, r))


@entry
def _lower_scores(scores: Vector, thresholds: Vector, share: float, lengths: Vector) -> None:
    """As if each threshold had grown by that share."""
    shared = thresholds.size == 1
    for j in range(scores.size):
        scores[j] -= share * (thresholds[0] if shared else thresholds[j]) / lengths[j]


def _row_lines(C: Any) -> Lines:
    lines = DenseLines(table=C) if isinstance(C, np.ndarray) else sparse_lines(C)
    lines.require("combine")
    return lines


class Screen:
    """Its first pass, for ∇f(0) and the columns' norms, refuses NaN and infinity."""

    def __init__(self, f: Loss, constraint: Constraint) -> None:
        A, (rows, n), C = f.A, f.A.shape, constraint.C
        self.f, self._constraint = f, constraint
        self._rows, self._lines = np.arange(C.shape[0]), _row_lines(C)
        self._first_slopes = balanced(f, f.slopes(np.zeros(rows))[0])
        at_zero, squares = A.survey(self._first_slopes)
        if f.intercept and self._has_large_means(squares):
            sums = A.transposed_times(np.ones(rows))
            self.lengths = np.sqrt(np.maximum(squares - sums * sums / rows, _CANCELLED * squares))
            self.norms = np.sqrt(squares, out=squares)
        else:
            self.norms = self.lengths = np.sqrt(squares, out=squares)
        if not self.lengths.min() > 0.0:  # an empty column counts too, under a constraint
            self.lengths = np.where(self.lengths > 0.0, self.lengths, self.lengths.mean() or 1.0)
        self._screens = (
            A.pick_cost < math.inf and rows >= _LEAST_ROWS and A.entries >= _LEAST_ENTRIES
        )
        self.at_zero: Vector | None = at_zero  # None once it is let go
        self._known, self._scores = [(self._first_slopes, at_zero)], np.zeros(n)

    def _has_large_means(self, squares: Vector) -> bool:
        """Whether they are worth a pass, going by the longest column."""
        if self.f.A.is_remote or not self.f.A.has_entries:
            return False
        column = self.f.A.columns(np.array([squares.argmax()]))[0]
        return bool(column.sum() ** 2 > 0.5 * column.size * squares.max())

    def first_prices(self, pricer: Pricer, multipliers: Vector) -> Prices:
        """At x = 0. Like all others, they last until the next are made."""
        if (slopes := self.at_zero) is None:
            slopes = self.f.A.transposed_times(self._first_slopes)
        elif self.f.A.is_sparse and self.f.A.distant and not self.f.A.is_remote:
            # A vector of length n weighs much beside so few entries a column.
            self.at_zero, self._known = None, []
        else:
            slopes = slopes.copy()
        required = pricer.required()
        zero = Point(required, np.zeros(required.size), multipliers)
        return self._scored(pricer, zero, slopes, 1.0, 1.0, self.norms, 0.0, 0.0)

    def last_prices(self) -> Prices:
        return Prices(self._scores, 0, 0.0)

    def raise_thresholds(self, factor: float) -> None:
        """Make the latest scores rank the columns under a penalty that is larger by this factor."""
        if factor > 1.0:
            thresholds, lengths = self._ranking
            _lower_scores(self._scores, thresholds, factor - 1.0, lengths)

    def price(self, pricer: Pricer, fit: Fit, tol: float, fit_tol: float) -> Prices:
        """For a test at `tol`, of a fit that was solved to `fit_tol`."""
        A, r = self.f.A, fit.slopes
        if fit.columns.size == A.shape[1]:
            return self.last_prices()
        error = self._price_error(fit, fit_tol)
        if self._known and (r == self._known[-1][0]).all():
            gradient = self._known[-1][1].copy()
        elif not (self._screens and self._known):
            gradient = A.transposed_times(r)
        elif pricer.local and (screened := self._screened(pricer, fit, error)) is not None:
            gradient = screened
        else:
            gradient = self._remembered_pass(r)
        return self._price_with(pricer, fit, gradient, 1.0, error, tol)

    def _remembered_pass(self, r: Vector) -> Vector:
        self._known = self._known[1 - MEMORY :]
        self._known.append((r, self.f.A.transposed_times(r)))
        return self._known[-1][1].copy()

    def price_segment(
        self, g: Separable, pricer: Pricer, fits: list[Fit], scales: Vector, tol: float
    ) -> tuple[int, Prices]:
        """In one pass: how many fits hold for all columns before one fails, and prices.

        Each fit has the thresholds times its scale. The scores serve the last, and those that fail.
        """
        A, R, last = self.f.A, np.array([fit.slopes for fit in fits]), len(fits) - 1
        errors = PASS_ROUNDING * np.sqrt((R * R).sum(axis=1))
        errors += [self._noise(fit, tol) for fit in fits]
        # The bounds hold for any A, but on a sparse one they would leave most columns in doubt.
        bounded = A.pick_cost < math.inf and not A.is_sparse
        gradients = None if bounded else A.transposed_products(R)
        gradient = self._remembered_pass(R[last]) if gradients is None else gradients[last]
        prices = self._price_with(
            pricer, fits[last], gradient, scales.item(last), errors[last], tol
        )
        found = np.zeros((len(fits), 2))
        found[last] = prices.violators, prices.worst
        if last:
            segment = SegmentFits(
                scales=scales[:last].copy(),
                errors=errors,
                multipliers=np.array([fit.result.multipliers for fit in fits]),
                ends=np.array([*accumulate(fit.columns.size for fit in fits)]),
                inside=np.concatenate([fit.columns for fit in fits]),
                rows=self._rows,
            )
            self._test_earlier(
                segment, None if pricer.two_sided else g, R[:last], gradients, tol, found
            )
        for k, (violators, worst) in enumerate(found.tolist()):
            if violators or worst:
                own = Prices(prices.scores, int(violators), worst)
                if not extend_verdict(fits[k].result, own, self.f.least):
                    return k, prices._replace(violators=max(prices.violators, own.violators))
        return len(fits), prices

    def _test_earlier(
        self,
        segment: SegmentFits,
        bounds: Separable | None,
        R: Matrix,
        gradients: Matrix | None,
        tol: float,
        found: Matrix,
    ) -> None:
        """Those fits that have the residuals R. Without `gradients` it reads what is in doubt."""
        A, listed, columns = self.f.A, NO_COLUMNS, self._priced_columns(bounds, None)
        if gradients is None:
            slopes, doubts = np.empty((2, A.shape[1]))
            mark_doubts(segment, columns, mixes_of(self._known, R), slopes, doubts)
            if (doubtful := (doubts > 0.0).nonzero()[0]).size == 0:
                return
            if (A.pick_cost + len(R) / 4) * doubtful.size < (1 + len(R) / 4) * A.shape[1]:
                listed, columns = doubtful, self._priced_columns(bounds, doubtful)
            gradients = A.transposed_products(R, listed if listed.size else None)
        wanted = self._scores[listed] if listed.size else self._scores
        places, scores = np.empty(segment.inside.size + 1, np.int64), np.empty(wanted.size)
        score_fits(
            segment, columns, listed, gradients[: len(R)], tol, places, scores, wanted, found
        )
        if listed.size:
            self._scores[listed] = wanted

    def _priced_columns(self, bounds: Separable | None, listed: Indices | None) -> PricedColumns:
        """With the thresholds of the last pricing. None lists all."""
        on, thresholds = slice(None) if listed is None else listed, self._ranking[0]
        norms = self.norms[on]
        lower, upper = np.empty((2, 0 if bounds is None else norms.size))
        if bounds is not None:
            lower[:], upper[:] = (
                p if isinstance(p, float) else p[on] for p in (bounds.lower, bounds.upper)
            )
        return PricedColumns(
            C=self._lines if listed is None else _row_lines(self._constraint.restricted(listed).C),
            norms=norms,
            lengths=self.lengths[on],
            thresholds=thresholds if thresholds.size == 1 else thresholds[on],
            lower=lower,
            upper=upper,
        )

    def _price_error(self, fit: Fit, tol: float) -> float:
        """For a unit of a column's norm: the rounding of its price, and the noise in the slopes."""
        return PASS_ROUNDING * _norm(fit.slopes) + self._noise(fit, tol)

    def _noise(self, fit: Fit, tol: float) -> float:
        """A column may be a combination of all those in use, so their residuals add up in it."""
        if not self.has_noisy_slopes(fit, tol):
            return 0.0
        x = fit.result.x
        mean_residual = fit.residual_gap / (np.abs(x) @ self.norms[fit.columns] or math.inf)
        return float(np.count_nonzero(x) * mean_residual)

    def has_noisy_slopes(self, fit: Fit, tol: float) -> bool:
        """Whether the fit's dual residual passed as rounding, and not because it is within tol."""
        return fit.residual_gap > RESIDUAL_GAP * tol * (fit.result.objective - self.f.least)

    def _price_with(
        self, pricer: Pricer, fit: Fit, gradient: Vector, scale: float, error: float, tol: float
    ) -> Prices:
        """From the fit's gradient, which is overwritten. It is good to error·norms."""
        norms, objective = pricer.lengths(self.norms), abs(fit.result.objective)
        return self._scored(pricer, fit.point, gradient, objective, scale, norms, error, tol)

    def _screened(self, pricer: Pricer, fit: Fit, error: float) -> Vector | None:
        """A gradient that is exact where it matters; None if that takes most of a pass."""
        A, mixes = self.f.A, mixes_of(self._known, fit.slopes[None])
        # A column whose error exceeds its threshold is in doubt at any price. A sample tells.
        (thresholds, lengths), some = self._ranking, slice(None, None, A.shape[1] // _SAMPLE | 1)
        if A.pick_cost * np.mean(mixes.unknown[0] * lengths[some] > thresholds[some]) >= 0.5:
            return None
        estimate, errors, slopes = np.empty((3, self._scores.size))
        estimate_gradient(mixes, 0, estimate)
        bound_errors(mixes, self.lengths, self.norms, error, errors)
        slopes[:] = estimate
        doubtful = self._scored(
            pricer, fit.point, slopes, 1.0, 1.0, pricer.lengths(errors), 1.0, 0.0
        )
        if A.pick_cost * doubtful.violators >= 0.5 * estimate.size:
            return None
        chosen = (doubtful.scores > 0.0).nonzero()[0]
        estimate[chosen] = A.picked_products(fit.slopes, chosen)
        return estimate

    def _scored(
        self,
        pricer: Pricer,
        point: Point,
        slopes: Vector,
        objective: float,
        scale: float,
        norms: Vector,
        error: float,
        tol: float,
    ) -> Prices:
        inside, scores, lengths = point.columns, self._scores, pricer.lengths(self.lengths)
        if self._rows.size:
            self._lines.combine(self._rows, point.multipliers, slopes)
        prices, limits = pricer.prices(slopes, point.columns, point.x, objective)
        self._ranking = limits, lengths
        found = score_columns(
            prices, pricer.two_sided, limits, scale, norms, error, lengths, inside, tol, scores
        )
        return Prices(scores, *found)
