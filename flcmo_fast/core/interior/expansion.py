"""Losses that are not quadratic.

The φ of each row of the loss is its second-order Taylor expansion, which is recomputed at each
iterate. A backtracking search keeps the step where that model is accurate.
"""

from flcmo_fast.core.interior.program import Program
from flcmo_fast.core.interior.settings import (
    BACKTRACK_FACTOR,
    CURVATURE_RATIO,
    MOST_BACKTRACKS,
    NEGLIGIBLE_CURVATURE,
)
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Vector

NEGATIVE_SUBSCRIPTS = False


@entry
def expand_loss(program: Program, point: Vector) -> float:
    """Expand the loss about the point. Returns the largest change in any prediction."""
    p, source, first = program, program.source, program.source.d.size
    loss, target, moved = source.loss, source.target, 0.0
    w, scales, predictions = point[first:], p.scales[first:], loss.predictions
    curvature, slope = p.curvature[first:], p.slope[first:]
    for j in range(target.size):
        prediction = target[j] + scales[j] * w[j]
        moved, predictions[j] = max(moved, abs(prediction - predictions[j])), prediction
    loss.expand(predictions, loss.slopes, loss.curvatures)
    for j in range(target.size):
        scaled = loss.curvatures[j] * scales[j] * scales[j] / p.objective_scale
        curvature[j] = scaled if scaled > NEGLIGIBLE_CURVATURE else 0.0
        slope[j] = loss.slopes[j] * scales[j] / p.objective_scale - curvature[j] * w[j]
    p.kkt.work += 40 * target.size
    return moved


@entry
def backtrack(program: Program, move: Vector, length: float) -> float:
    """Shorten a step until the loss's curvature along it is not much above the model's.

    For the change Δ of the predictions p, the test is (ℓ′(p + Δ) − ℓ′(p))ᵀΔ ≤ CURVATURE_RATIO·Σ
    ℓ″(p)Δ².
    """
    loss, first = program.source.loss, program.source.d.size
    dw, scales, trial = move[first:], program.scales[first:], loss.trial
    for _ in range(MOST_BACKTRACKS):
        for j in range(trial.shape[1]):
            trial[0, j] = loss.predictions[j] + length * scales[j] * dw[j]
        loss.expand(trial[0], trial[1], trial[2])
        actual = expected = 0.0
        for j in range(trial.shape[1]):
            change = trial[0, j] - loss.predictions[j]
            actual += (trial[1, j] - loss.slopes[j]) * change
            expected += loss.curvatures[j] * change * change
        program.kkt.work += 40 * trial.shape[1]
        if actual <= CURVATURE_RATIO * expected + NEGLIGIBLE_CURVATURE * program.objective_scale:
            break
        length *= BACKTRACK_FACTOR
    return length
