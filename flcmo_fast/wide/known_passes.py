"""What earlier passes over A say of a later one.

If r = Σ αₖrₖ + e for residuals rₖ of earlier passes, then aⱼᵀr is within ‖aⱼ‖‖e‖ of Σ αₖ·aⱼᵀrₖ.
That holds for any α, and is tightest for the α of least squares.
"""

import math

import numpy as np

from flcmo_fast.linalg.cholesky import extend, solve_lower, solve_upper
from flcmo_fast.linalg.dense import add_rows, row_products
from flcmo_fast.linalg.vectors import dot, fill, four_weights
from flcmo_fast.restricted.settings import PASS_ROUNDING
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Matrix, Record, Vector
from flcmo_fast.runtime.simd import sweep

NEGATIVE_SUBSCRIPTS = False
MEMORY = 4  # passes that are kept, which one sweep combines
_DAMPING = 1e-12  # of the residuals' Gram matrix, as they may be dependent

Pass = tuple[Vector, Vector]  # r and Aᵀr


class Mixes(Record):
    """Estimates of Aᵀr for several r. The errors of entry j are unknown·length + rounding·norm."""

    first: Vector  # this and the next three are the known gradients
    second: Vector
    third: Vector
    fourth: Vector
    weights: Matrix  # α, with a row for each r
    unknown: Vector  # ‖e‖
    rounding: Vector


def mixes_of(known: list[Pass], R: Matrix) -> Mixes:
    """For each row of R. At least one pass must be known."""
    residuals, gradients = zip(*known, strict=True)
    first, second, third, fourth = (gradients * MEMORY)[:MEMORY]
    mixes = Mixes(
        first=first,
        second=second,
        third=third,
        fourth=fourth,
        weights=np.zeros((len(R), MEMORY)),
        unknown=np.empty(len(R)),
        rounding=np.empty(len(R)),
    )
    _fit(mixes, np.array(residuals), R, np.zeros((MEMORY + 1, MEMORY)), np.empty(R.shape[1]))
    return mixes


@entry
def _fit(mixes: Mixes, known: Matrix, R: Matrix, L: Matrix, rest: Vector) -> None:
    """L and `rest` are scratch."""
    count, sizes = len(known), L[MEMORY]
    for k in range(count):
        row_products(known, known[k], L[k], 0, count)
        sizes[k] = math.sqrt(L[k, k])
        L[k, k] = L[k, k] * (1.0 + _DAMPING) if sizes[k] > 0.0 else 1.0
    extend(L, 0, count, 1e-300)
    for t in range(len(R)):
        weights, size = mixes.weights[t][:count], 0.0
        row_products(known, R[t], weights, 0, count)
        solve_lower(L, weights)
        solve_upper(L, weights)
        for i in range(rest.size):
            rest[i] = -R[t, i]
        add_rows(known, weights, rest, 0)
        for k in range(count):
            size += abs(weights[k]) * sizes[k]
        mixes.unknown[t], mixes.rounding[t] = math.sqrt(dot(rest, rest)), 2.0 * PASS_ROUNDING * size


@entry
def estimate_gradient(mixes: Mixes, t: int, out: Vector) -> None:
    gradients = mixes.first, mixes.second, mixes.third, mixes.fourth
    fill(out, 0.0)
    sweep(gradients, (), four_weights(mixes.weights[t], 0, MEMORY), (out,), out.size)


@entry
def bound_errors(mixes: Mixes, lengths: Vector, norms: Vector, error: float, out: Vector) -> None:
    """Those of the first estimate, with a further error for a unit of a column's norm."""
    by_length, by_norm = mixes.unknown[0], mixes.rounding[0] + error
    for j in range(out.size):
        out[j] = by_length * lengths[j] + by_norm * norms[j]
