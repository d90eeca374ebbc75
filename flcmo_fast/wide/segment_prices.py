"""The compiled pricing of a segment of a path, which is several fits under multiples of a penalty.

Their residuals lie close to the span of a few that earlier passes have read, once the last fit's
is among those. So one pass bounds the prices of all the fits, and few columns stay in doubt.
"""

from flcmo_fast.core.termination.omitted import score_columns
from flcmo_fast.linalg.vectors import fill
from flcmo_fast.model.affine.columns import place_of
from flcmo_fast.model.matrices.lines import Lines
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector
from flcmo_fast.wide.known_passes import Mixes, estimate_gradient

NEGATIVE_SUBSCRIPTS = False


class SegmentFits(Record):
    scales: Vector  # of the thresholds; this and the next three have an entry for each fit
    errors: Vector  # of a price, for a unit of its column's norm
    multipliers: Matrix
    ends: Indices  # of its part of `inside`
    inside: Indices  # the columns that the restricted test has covered, fit after fit
    rows: Indices  # all those of C


class PricedColumns(Record):
    """Each vector has an entry for each column, unless its comment says otherwise."""

    C: Lines
    norms: Vector
    lengths: Vector
    thresholds: Vector  # or one for all
    lower: Vector  # this and the next are empty if every column may move either way
    upper: Vector


@kernel
def _add_rows(fits: SegmentFits, columns: PricedColumns, t: int, slopes: Vector) -> None:
    """From ∇f to ∇f + Cᵀλ, and to zero where a bound blocks the move that this calls for."""
    columns.C.combine(fits.rows, fits.multipliers[t], slopes)
    lower, upper = columns.lower, columns.upper
    for j in range(lower.size):
        blocked = lower[j] >= 0.0 if slopes[j] > 0.0 else upper[j] <= 0.0
        slopes[j] = 0.0 if blocked else slopes[j]


@entry
def mark_doubts(
    fits: SegmentFits, columns: PricedColumns, mixes: Mixes, slopes: Vector, doubts: Vector
) -> None:
    """Set `doubts` to one for each column that may violate in a fit that omits it, else zero."""
    norms, lengths, thresholds, start = columns.norms, columns.lengths, columns.thresholds, 0
    fill(doubts, 0.0)
    for t in range(len(mixes.weights)):
        estimate_gradient(mixes, t, slopes)
        _add_rows(fits, columns, t, slopes)
        for k in range(start, fits.ends[t]):
            slopes[fits.inside[k]] = 0.0
        start, scale, shared = fits.ends[t], fits.scales[t], thresholds.size == 1
        by_length, by_norm = mixes.unknown[t], mixes.rounding[t] + fits.errors[t]
        for j in range(slopes.size):
            price = abs(slopes[j]) + by_length * lengths[j] + by_norm * norms[j]
            over = price - scale * (thresholds[0] if shared else thresholds[j])
            doubts[j] = doubts[j] if over <= 0.0 else 1.0


@entry
def score_fits(
    fits: SegmentFits,
    columns: PricedColumns,
    listed: Indices,
    gradients: Matrix,
    tol: float,
    places: Indices,
    scores: Vector,
    wanted: Vector,
    found: Matrix,
) -> None:
    """Test the first fits on their exact gradients, which are overwritten.

    Those are on the sorted columns that are `listed`, or on all if none are. A row of `found` gets
    what `score_columns` returns, and `wanted` rises to the scores of each fit that has violators.
    `places` and `scores` are scratch.
    """
    start = 0
    for t in range(len(gradients)):
        _add_rows(fits, columns, t, gradients[t])
        count = 0
        for k in range(start, fits.ends[t]):
            places[count] = place_of(listed, fits.inside[k]) if listed.size else fits.inside[k]
            count += places[count] >= 0
        start = fits.ends[t]
        violators, worst = score_columns(
            gradients[t],
            True,
            columns.thresholds,
            fits.scales[t],
            columns.norms,
            fits.errors[t],
            columns.lengths,
            places[:count],
            tol,
            scores,
        )
        found[t, 0], found[t, 1] = violators, worst
        for j in range(scores.size if violators else 0):
            wanted[j] = max(wanted[j], scores[j])
