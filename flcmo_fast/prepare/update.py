"""Update the data in place. Python, a batch and a C handle all come through here."""

import math

from flcmo_fast.core.context import Context
from flcmo_fast.core.run import Run, restart
from flcmo_fast.core.settings import COLD_START_RATIO, SOLUTION_ROUNDING
from flcmo_fast.core.units import Units, is_zero_row
from flcmo_fast.linalg.vectors import LARGEST, copy, within
from flcmo_fast.model.prox.separable import NO_BOUND
from flcmo_fast.model.smooth.link import LossTerm, take_target
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.objects import Known, Object, is_none, read_vector
from flcmo_fast.runtime.ranking import peak
from flcmo_fast.runtime.record import Record, Vector

NEGATIVE_SUBSCRIPTS = False
PARTS = 5  # the parts of the data whose sizes `_watch_sizes` tracks
_D, _H, _SLOPES, _LOWER, _UPPER = range(PARTS)


class Data(Record):
    """Its vectors are views of the run's, but for h and b. Any that the problem lacks is empty."""

    run: Run
    scales: Units
    loss: LossTerm
    has_loss: bool
    d: Vector
    h: Vector  # as it was stated, unlike the slacks' bounds
    q: Vector
    b: Vector
    weight: Vector
    lower: Vector
    upper: Vector
    sizes: Vector  # of the parts
    peaks: Vector  # the largest that each part has been since the last cold start
    first_peaks: Vector
    penalised: bool  # whether g has a nonzero weight, so that the units depend on ∇f(0)
    known: Known
    arriving: Vector  # a buffer for d, h, q and b while they are checked


@kernel
def _finite_size(values: Vector) -> float:
    size = 0.0
    for i in range(values.size):
        size = peak(size, values[i] if abs(values[i]) < math.inf else 0.0)
    return size


@entry
def set_slack_bounds(context: Context, scales: Units, h: Vector) -> float:
    """Copy h to the slacks' bounds, and return the size of the largest finite one.

    An entry of 1e20 or more is no bound. Nor is that of a zero row of G, if it is zero up to
    rounding.
    """
    slack_bounds, size = context.slack_bounds, 0.0
    for k in range(h.size):
        slack_bounds[k] = h[k] if h[k] < NO_BOUND else math.inf
        size = peak(size, h[k] if h[k] < NO_BOUND else 0.0)
    for k in range(h.size):
        # The row 0 ≤ 0 would be active, with an arbitrary multiplier.
        if abs(slack_bounds[k]) <= SOLUTION_ROUNDING * size and is_zero_row(
            scales, context.equations + k
        ):
            slack_bounds[k] = math.inf
    return size


@entry
def load_objects(data: Data, d: Object, h: Object, q: Object, b: Object) -> bool:
    """`load` from Python, for float64 vectors of the right sizes or None. Others are refused."""
    rest, known = data.arriving, data.known
    new_d, rest = _room(known, d, rest, data.d.size)
    new_h, rest = _room(known, h, rest, data.run.context.slack_bounds.size)
    new_q, rest = _room(known, q, rest, data.q.size)
    new_b, rest = _room(known, b, rest, data.b.size)
    for value, room in ((d, new_d), (h, new_h), (q, new_q), (b, new_b)):
        if not (is_none(known, value) or (room.size > 0 and read_vector(known, value, room))):
            return False
    return load(data, new_d, new_h, new_q, new_b)


@kernel
def _room(known: Known, value: Object, free: Vector, size: int) -> tuple[Vector, Vector]:
    """Split the buffer into the part for this value, which is empty for None, and the rest."""
    taken = 0 if is_none(known, value) else size
    return free[:taken], free[taken:]


@entry
def load(data: Data, d: Vector, h: Vector, q: Vector, b: Vector) -> bool:
    """Take new data, of which any may be empty; or none of it, if a size or a value is refused."""
    context = data.run.context
    for values, place in ((d, data.d), (h, context.slack_bounds), (q, data.q), (b, data.b)):
        if values.size and values.size != place.size:
            return False
    for values in (d, q, b):
        if not within(values, -LARGEST, LARGEST):
            return False
    if not within(h, -LARGEST, math.inf):
        return False
    take(data, d, h, q, b, True)
    return True


@entry
def take(data: Data, d: Vector, h: Vector, q: Vector, b: Vector, with_gradient: bool) -> None:
    """`load` without its checks. If not `with_gradient`, the caller has set ∇f(0) for this b."""
    context, sizes = data.run.context, data.sizes
    if d.size:
        copy(d, data.d)
        sizes[_D] = _finite_size(d)
    if h.size:
        copy(h, data.h)
        sizes[_H] = set_slack_bounds(context, data.scales, h)
    copy(q, data.q)
    copy(b, data.b)
    new_target = b.size > 0 or (d.size > 0 and data.run.verdict.presolved)
    if new_target:
        set_target(data, b, with_gradient)
        context.scales.target_norm = data.loss.target_norm
    if q.size or new_target:
        sizes[_SLOPES] = _finite_size(context.f.gradient_at_zero[: context.width])
    _watch_sizes(data)
    context.scales.stale |= data.penalised or data.scales.fitted


@kernel
def set_target(data: Data, b: Vector, with_gradient: bool) -> None:
    verdict = data.run.verdict
    if verdict.presolved:
        verdict.presolve.take_data(data.d, b, with_gradient)
    else:
        take_target(data.loss, b, with_gradient)


@entry
def note_change(data: Data) -> None:
    """Measure all the data again, after a change that did not come through `take`."""
    context = data.run.context
    parts = data.d, context.slack_bounds, context.f.gradient_at_zero, data.lower, data.upper
    for k in range(PARTS):
        data.sizes[k] = _finite_size(parts[k])
    data.penalised = data.weight.size == 0 or not within(data.weight, 0.0, 0.0)
    _watch_sizes(data)
    context.scales.stale = True


@kernel
def _watch_sizes(data: Data) -> None:
    """If a part of the data has shrunk by COLD_START_RATIO, the next solve starts cold."""
    run, sizes, peaks = data.run, data.sizes, data.peaks
    for k in range(PARTS):
        if sizes[k] < COLD_START_RATIO * peaks[k]:
            run.outsized, peaks[k] = True, sizes[k]
        peaks[k] = max(peaks[k], sizes[k])
    run.changed = True


@entry
def reset(data: Data) -> None:
    """Go back to the state that the run began with. The data stay."""
    restart(data.run, False)
    copy(data.first_peaks, data.peaks)
    if data.has_loss:
        data.loss.link.intercept = 0.0  # which is the starting guess for the next intercept
