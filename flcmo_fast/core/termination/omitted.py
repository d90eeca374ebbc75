"""The termination test of the columns or rows that a restricted problem has left out.

`check.py` gives the verdict on the restricted problem. It is one on the whole problem only if it
comes back from `check_columns` or `check_rows`.

Columns. Their x is zero. Each has a price, from its entry of ∇f + Cᵀλ, and a threshold; for ℓ1
these are that entry's size and the weight. If no price exceeds its threshold by more than a share
η, the dual point scaled by 1 − η is feasible for all columns. The dual function is concave, so the
duality gap then grows by at most η·(objective − inf f).

Rows. Their multipliers are zero. A solution of the relaxed problem that breaks none of them solves
the whole problem. A row that is broken by more than rounding has an unknown effect on the optimum,
so it must be taken in, however small its error is beside `tol`.
"""

import math

from flcmo_fast.core.codes import INACCURATE, RUNNING, SOLVED
from flcmo_fast.core.settings import SHORT_ROUNDING
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Indices, Vector

NEGATIVE_SUBSCRIPTS = False


@entry
def score_columns(
    prices: Vector,
    two_sided: bool,
    thresholds: Vector,
    scale: float,
    norms: Vector,
    error: float,
    centred_norms: Vector,
    inside: Indices,
    tol: float,
    scores: Vector,
) -> tuple[int, float]:
    """scores = (price + error·norm − scale·threshold)/centred norm, or at most zero if `inside`.

    Returns how many columns exceed their threshold by more than the share `tol`, and η.
    """
    shared, floor, violators, worst = thresholds.size == 1, -1.0 if two_sided else 1.0, 0, 0.0
    for j in range(prices.size):
        price = prices[j] if prices[j] > 0.0 else floor * prices[j]
        threshold = scale * (thresholds[0] if shared else thresholds[j])
        scores[j] = (price + error * norms[j] - threshold) / centred_norms[j]
    for k in range(inside.size):
        scores[inside[k]] = min(scores[inside[k]], 0.0)
    for j in range(prices.size):
        if not scores[j] <= 0.0:
            excess = scores[j] * centred_norms[j]
            share = excess / (excess + scale * (thresholds[0] if shared else thresholds[j]))
            violators += not share <= tol
            worst = share if share > worst else worst
    return violators, worst


@entry
def check_columns(
    status: int, gap: float, objective_above_inf: float, violators: int, worst: float
) -> tuple[int, float, float]:
    """The whole problem's status, its gap, and the relative error of the omitted conditions.

    No x can gain more than the objective less inf f, whatever the prices say.
    """
    if status in (SOLVED, INACCURATE):
        if objective_above_inf <= gap:
            return status, gap, 0.0
        if violators == 0:
            return status, gap + worst * objective_above_inf, worst
    return RUNNING, math.nan, worst


@entry
def check_rows(status: int, residuals: Vector, sizes: Vector, d: Vector, inside: Indices) -> int:
    """The whole problem's status. On entry `residuals` is Gx and `sizes` is |G||x|, and d is −h.

    On return `residuals` is Gx − h for each omitted row that is broken, and zero for all others.
    """
    for k in range(inside.size):
        residuals[inside[k]] = -math.inf
    broken = 0
    for i in range(d.size):
        excess = residuals[i] + d[i]
        holds = excess <= SHORT_ROUNDING * (sizes[i] + abs(d[i]))
        residuals[i], broken = 0.0 if holds else excess, broken + (not holds)
    return SOLVED if status == SOLVED and broken == 0 else RUNNING
