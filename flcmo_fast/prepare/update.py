"""The one way in for new data, from Python, from a batch and from a handle."""

import math

import numpy as np

from flcmo_fast.core.run import Run, restart
from flcmo_fast.core.settings import SHRUNK, SOLUTION_ROUNDING
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.model.prox.separable import NO_BOUND
from flcmo_fast.model.smooth.link import LossTerm, take_target
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.ranking import peak
from flcmo_fast.runtime.record import Indices, Record, Vector

LARGEST = float(np.finfo(float).max)
PEAKS = 5  # the parts of the data whose sizes are watched


class Data(Record):
    """Its vectors are views of the run's, but for b. Those that the problem lacks are empty."""

    run: Run
    loss: LossTerm
    has_loss: bool
    d: Vector
    q: Vector
    b: Vector
    weight: Vector
    lower: Vector
    upper: Vector
    empty_rows: Indices  # of G
    peaks: Vector  # the largest that each part has been since the last cold start
    first_peaks: Vector


@kernel
def within(values: Vector, least: float, most: float) -> bool:
    """Whether least ≤ value ≤ most for all; NaN is not."""
    count = 0
    for i in range(values.size):
        count += (values[i] >= least) & (values[i] <= most)
    return count == values.size


@kernel
def _finite_size(values: Vector) -> float:
    size = 0.0
    for i in range(values.size):
        size = peak(size, values[i] if abs(values[i]) < math.inf else 0.0)
    return size


@entry
def take_ceilings(ceilings: Vector, empty_rows: Indices, h: Vector) -> None:
    """An entry from 1e20 on is no bound. A zero row holds if h is negative only by rounding."""
    for k in range(h.size):
        ceilings[k] = h[k] if h[k] < NO_BOUND else math.inf
    rounding = SOLUTION_ROUNDING * _finite_size(ceilings) if empty_rows.size else 0.0
    for k in empty_rows:
        if -rounding <= ceilings[k] < 0.0:
            ceilings[k] = 0.0


@entry
def load(data: Data, d: Vector, h: Vector, q: Vector, b: Vector) -> bool:
    """Take new data, of which any may be empty; or none of it, if a size or a value is refused."""
    context = data.run.context
    for values, place in ((d, data.d), (h, context.ceilings), (q, data.q), (b, data.b)):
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
    """`load` for sound data. Without the gradient, the caller has set ∇f(0) for this b."""
    context = data.run.context
    copy(d, data.d)
    copy(q, data.q)
    if h.size:
        take_ceilings(context.ceilings, data.empty_rows, h)
    if b.size:
        copy(b, data.b)
        take_target(data.loss, b, with_gradient)
        context.scales.target_norm = data.loss.target_norm
    note_change(data)


@entry
def note_change(data: Data) -> None:
    """After any change. If a part has shrunk by orders, the next solve starts cold."""
    run, context, peaks = data.run, data.run.context, data.peaks
    parts = data.d, context.ceilings, context.f.gradient_at_zero, data.lower, data.upper
    for k in range(PEAKS):
        size = _finite_size(parts[k])
        if size < SHRUNK * peaks[k]:
            run.outsized, peaks[k] = True, size
        peaks[k] = max(peaks[k], size)
    run.changed = context.scales.stale = True


@entry
def reset(data: Data) -> None:
    """Go back to the state that the run began with. The data stay."""
    restart(data.run, False)
    copy(data.first_peaks, data.peaks)
    if data.has_loss:
        data.loss.link.intercept = 0.0  # the first guess of the next one
