"""What the rounds need of a loss: its curvature, and a line search where that has changed."""

import math

from flcmo_fast.linalg.vectors import copy, dot
from flcmo_fast.model.smooth.link import Link
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Matrix, Record, Vector
from flcmo_fast.wide.face import Face
from flcmo_fast.wide.settings import FINEST, FLATTEST, OVERSHOOT, UNDERSHOOT

NEGATIVE_SUBSCRIPTS = False


class LossState(Record):
    link: Link
    curvature_bound: float  # a bound on ℓ″; zero if that is constant
    predictions: Vector
    slopes: Vector  # the loss's gradient in the predictions
    before: Matrix  # the last round's predictions and slopes, and a row of scratch


@kernel
def take_bends(loss: LossState, face: Face) -> None:
    """Set D to the curvature at the predictions, with a floor where the loss is straight."""
    curvatures, weights, total, mass = face.curvatures, loss.link.weights, 0.0, 0.0
    if loss.curvature_bound == 0.0:
        copy(weights, curvatures)
        face.softness = 1.0
        return
    loss.link.curvatures(loss.predictions, curvatures)
    for i in range(curvatures.size):
        total, mass = total + curvatures[i], mass + weights[i]
    mean = total / mass if total > FINEST * loss.curvature_bound * mass else loss.curvature_bound
    for i in range(curvatures.size):
        curvatures[i] = max(curvatures[i], FLATTEST * mean * weights[i])
    face.softness = mean / loss.curvature_bound


@entry
def search(loss: LossState, face: Face) -> tuple[float, bool]:
    """The share of the last step to keep, and whether the loss bent along it about as D said.

    A step that overshot is bisected until the slope along it has risen about as D foretold.
    It then ends past the kink that stopped it, which the next factor knows of.
    """
    start, old, change = loss.before[0], loss.before[1], loss.before[2]
    curvatures, predictions, slopes = face.curvatures, loss.predictions, loss.slopes
    total = expected = 0.0
    for i in range(change.size):
        change[i], total = predictions[i] - start[i], total + curvatures[i]
    mean = dot(curvatures, change) / total if face.centred else 0.0
    for i in range(change.size):
        change[i] -= mean
        expected += curvatures[i] * change[i] * change[i]
    level, rounding = dot(change, old), FINEST * math.sqrt(dot(change, change) * dot(old, old))
    rise, length, low, high = dot(change, slopes) - level, 1.0, 0.0, 1.0
    if rise <= OVERSHOOT * expected + rounding:
        return 1.0, rise + rounding >= UNDERSHOOT * expected
    while high - low > FINEST and not expected / OVERSHOOT <= rise <= OVERSHOOT * expected:
        low, high = (length, high) if rise < expected else (low, length)
        length = 0.5 * (low + high)
        for i in range(change.size):
            predictions[i] = start[i] + length * change[i]
        loss.link.derive(predictions, slopes)
        rise = dot(change, slopes) - level
    return length, False
