"""Passes over A: the prices of all its columns, with as few reads as is safe.

If r = Σ αₖrₖ + e for residuals rₖ of earlier passes, then aⱼᵀr is within ‖aⱼ‖‖e‖ of Σ αₖ·aⱼᵀrₖ.
Only the columns that this leaves in doubt are read again.
"""

import math

import numpy as np

from flcmo_fast.core.termination.omitted import score_columns
from flcmo_fast.linalg.vectors import dot
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.matrices.dense import DenseLines
from flcmo_fast.model.matrices.sparse import sparse_lines
from flcmo_fast.model.prox.pricers import Pricer
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.restricted.columns import Fit, Point
from flcmo_fast.restricted.settings import PASS_ROUNDING
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Vector
from flcmo_fast.wide.pricing import Prices, extend_verdict
from flcmo_fast.wide.settings import RESIDUAL_GAP

NEGATIVE_SUBSCRIPTS = False

_MEMORY = 4  # passes that are kept
_LEAST_ROWS, _LEAST_ENTRIES = 150, 2_000_000  # below these a pass costs no more than a screening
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


def balanced(f: Loss, slopes: Vector) -> Vector:
    """Make the slopes add up to zero under an intercept, in place.

    The search for the intercept leaves a sum that a column's mean would magnify in aᵀr.
    """
    if f.intercept:
        slopes -= f.row_weights * (slopes.sum() / f.row_weights.sum())
    return slopes


class Screen:
    """Its first pass, for ∇f(0) and the columns' norms, refuses NaN and infinity."""

    def __init__(self, f: Loss, constraint: Constraint) -> None:
        A, (rows, n), C = f.A, f.A.shape, constraint.C
        self.f = f
        self._rows = np.arange(C.shape[0])
        self._lines = DenseLines(table=C) if constraint.dense else sparse_lines(C)
        self.first_slopes = balanced(f, f.slopes(np.zeros(rows))[0])
        self.at_zero, squares = A.survey(self.first_slopes)
        self.norms = self.lengths = np.sqrt(squares)
        if f.intercept and self._has_large_means(squares):
            sums = A.transposed_times(np.ones(rows))
            self.lengths = np.sqrt(np.maximum(squares - sums * sums / rows, _CANCELLED * squares))
        if not self.lengths.min() > 0.0:  # an empty column counts too, under a constraint
            self.lengths = np.where(self.lengths > 0.0, self.lengths, self.lengths.mean() or 1.0)
        useful = A.pick_cost < math.inf and rows >= _LEAST_ROWS and A.entries >= _LEAST_ENTRIES
        self._memory = _MEMORY if useful else 1
        self._known = [(self.first_slopes, self.at_zero)]
        self._slopes, self._scores = np.empty(n), np.zeros(n)

    def _has_large_means(self, squares: Vector) -> bool:
        """Whether they are worth a pass, going by the longest column."""
        if self.f.A.is_remote or not self.f.A.has_entries:
            return False
        column = self.f.A.columns(np.array([squares.argmax()]))[0]
        return bool(column.sum() ** 2 > 0.5 * column.size * squares.max())

    def first_prices(self, pricer: Pricer, multipliers: Vector) -> Prices:
        """At x = 0. Like all others, they last until the next are made."""
        self._slopes[:] = self.at_zero
        required = pricer.required()
        zero = Point(required, np.zeros(required.size), multipliers)
        return self._scored(pricer, zero, self._slopes, 1.0, 1.0, self.norms, 0.0, 0.0)

    def last_prices(self) -> Prices:
        return Prices(self._scores, 0, 0.0)

    def raise_thresholds(self, factor: float) -> None:
        """Make the latest scores rank the columns under a penalty that is larger by this factor."""
        if factor > 1.0:
            thresholds, lengths = self._ranking
            _lower_scores(self._scores, thresholds, factor - 1.0, lengths)

    def price(self, pricer: Pricer, fit: Fit, tol: float, fit_tol: float) -> Prices:
        """For a test at `tol`, of a fit that was solved to `fit_tol`."""
        A, r, (last, gradient) = self.f.A, fit.slopes, self._known[-1]
        if fit.columns.size == gradient.size:
            return self.last_prices()
        error = self._price_error(fit, fit_tol)
        if (r == last).all():
            gradient = gradient.copy()
        elif self._memory == 1:
            gradient = A.transposed_times(r)
        elif pricer.local and (screened := self._screened(pricer, fit, error)) is not None:
            gradient = screened
        else:
            self._known = [*self._known, (r, A.transposed_times(r))][-self._memory :]
            gradient = self._slopes
            gradient[:] = self._known[-1][1]
        return self._price_with(pricer, fit, gradient, 1.0, error, tol)

    def price_segment(
        self, pricer: Pricer, fits: list[Fit], scales: Vector, tol: float
    ) -> tuple[int, Prices]:
        """In one pass: how many fits hold for all columns before one fails, and prices.

        Each fit has the thresholds times its scale. The scores serve that fit and the last.
        """
        gradients = self.f.A.transposed_products(np.array([fit.slopes for fit in fits]))

        def priced(k: int) -> Prices:
            error = self._price_error(fits[k], tol)
            return self._price_with(pricer, fits[k], gradients[k], scales.item(k), error, tol)

        for k, fit in enumerate(fits):
            prices = priced(k)
            if not extend_verdict(fit.result, prices, self.f.least):
                if k < len(fits) - 1:
                    wanted, prices = prices.scores.copy(), priced(len(fits) - 1)
                    np.maximum(prices.scores, wanted, out=prices.scores)
                return k, prices
        return len(fits), prices

    def _price_error(self, fit: Fit, tol: float) -> float:
        """For a unit of a column's norm: the rounding of its price, and the noise in the slopes.

        A column may be a combination of all those in use, so their residuals add up in its price.
        """
        error, x = PASS_ROUNDING * _norm(fit.slopes), fit.result.x
        if self.has_noisy_slopes(fit, tol):
            mean_residual = fit.residual_gap / (np.abs(x) @ self.norms[fit.columns] or math.inf)
            error += np.count_nonzero(x) * mean_residual
        return error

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
        A, (estimate, unknown, rounding) = self.f.A, self._estimate(fit.slopes)
        errors = pricer.lengths(self.lengths * unknown + self.norms * (rounding + error))
        self._slopes[:] = estimate
        doubtful = self._scored(pricer, fit.point, self._slopes, 1.0, 1.0, errors, 1.0, 0.0)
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

    def _estimate(self, r: Vector) -> tuple[Vector, float, float]:
        """The gradient, and its error for a unit of a column's length and of its norm."""
        known = np.array([residual for residual, _ in self._known])
        gram = np.einsum("ik,jk", known, known)
        sizes = np.sqrt(gram.diagonal())
        gram += np.diag(1e-12 * gram.diagonal() + 1e-300)
        mix = np.linalg.solve(gram, np.einsum("ik,k", known, r))
        rest = r - np.einsum("i,ik", mix, known)
        estimate = mix[0] * self._known[0][1]
        for weight, (_, gradient) in zip(mix[1:], self._known[1:], strict=True):
            estimate += np.multiply(gradient, weight, out=self._slopes)
        rounding = 2.0 * PASS_ROUNDING * (np.abs(mix) * sizes).sum()
        return estimate, _norm(rest), rounding
