"""A loss that is not quadratic: its rows' φ is its Taylor parabola, renewed at each point."""

from flcmo_fast.core.interior.program import Program
from flcmo_fast.core.interior.settings import DAMPING, FLAT, MOST_DAMPINGS, STEEPER
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Vector

NEGATIVE_SUBSCRIPTS = False


@entry
def renew(program: Program, point: Vector) -> float:
    """Expand the loss about the point. Returns the largest change of a prediction since last."""
    p, source, first = program, program.source, program.source.d.size
    loss, target, moved = source.loss, source.target, 0.0
    z, scales, predictions = point[first:], p.scales[first:], loss.predictions
    curvature, slope = p.curvature[first:], p.slope[first:]
    for j in range(target.size):
        prediction = target[j] + scales[j] * z[j]
        moved, predictions[j] = max(moved, abs(prediction - predictions[j])), prediction
    loss.expand(predictions, loss.slopes, loss.curvatures)
    for j in range(target.size):
        bend = loss.curvatures[j] * scales[j] * scales[j] / p.worth
        curvature[j] = bend if bend > FLAT else 0.0
        slope[j] = loss.slopes[j] * scales[j] / p.worth - curvature[j] * z[j]
    p.kkt.work += 40 * target.size
    return moved


@entry
def trusted_length(program: Program, move: Vector, length: float) -> float:
    """Shorten a step until the loss bends along it not much more than its parabola does."""
    loss, first = program.source.loss, program.source.d.size
    dz, scales, trial = move[first:], program.scales[first:], loss.trial
    for _ in range(MOST_DAMPINGS):
        for j in range(trial.shape[1]):
            trial[0, j] = loss.predictions[j] + length * scales[j] * dz[j]
        loss.expand(trial[0], trial[1], trial[2])
        rise = expected = 0.0
        for j in range(trial.shape[1]):
            change = trial[0, j] - loss.predictions[j]
            rise += (trial[1, j] - loss.slopes[j]) * change
            expected += loss.curvatures[j] * change * change
        program.kkt.work += 40 * trial.shape[1]
        if rise <= STEEPER * expected + FLAT * program.worth:
            break
        length *= DAMPING
    return length
