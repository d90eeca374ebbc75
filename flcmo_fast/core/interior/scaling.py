"""Ruiz's scaling of the KKT matrix, with x and the gradient both brought to the order of one."""

import math

from flcmo_fast.core.context import Scales
from flcmo_fast.core.interior.program import Program, read
from flcmo_fast.core.interior.settings import LARGEST_REACH, NO_DISTANCE, RUIZ_PASSES
from flcmo_fast.runtime.exponents import power_of_two
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.ranking import peak
from flcmo_fast.runtime.record import Vector

NEGATIVE_SUBSCRIPTS = False


@kernel
def _typical(a: Vector, b: Vector, scales: Vector, inverse: bool, sizes: Vector) -> float:
    """The upper quartile of the sizes of a and b, each times or over its scale, within a fifth.

    A few huge entries do not move it. Zeros and infinities are left out; without others it is 0.
    """
    count, low, high = 0, math.inf, 0.0
    for i in range(a.size):
        size = abs(a[i]) if abs(a[i]) < math.inf else 0.0
        size = max(size, abs(b[i]) if abs(b[i]) < math.inf else 0.0)
        size = size / scales[i] if inverse else size * scales[i]
        if 0.0 < size < math.inf:
            sizes[count], count, low, high = size, count + 1, min(low, size), max(high, size)
    while high > 1.2 * low:
        middle, below = math.sqrt(low) * math.sqrt(high), 0
        for i in range(count):
            below += sizes[i] <= middle
        low, high = (middle, high) if 4 * below < 3 * count else (low, middle)
    return high


@kernel
def _balance(program: Program, per_worth: float) -> None:
    """Bring the largest entry of each row of [[H·per_worth, Cᵀ], [C, 0]] near one."""
    matrix, entries, m = program.kkt.matrix, program.source.entries, program.d.size
    indices, pointers, n = matrix.indices, matrix.pointers, program.kkt.variables
    scales, peaks, curvature = program.scales[m:], program.side, program.curvature[m:]
    for _ in range(RUIZ_PASSES):
        settled = True
        for i in range(peaks.size):
            most = curvature[i] * scales[i] * per_worth if i < n else 0.0
            for at in range(pointers[i], pointers[i + 1]):
                size = entries[at] * scales[indices[at]]
                most = peak(most, size * per_worth if max(i, indices[at]) < n else size)
            peaks[i] = most * scales[i] if most > 0.0 else 1.0
            settled = settled and 0.5 < peaks[i] < 2.0
        for i in range(peaks.size):
            scales[i] /= math.sqrt(peaks[i])
        program.kkt.work += 2 * entries.size + 8 * peaks.size
        if settled:
            break
    for j in range(m):
        program.scales[j] = 1.0 / scales[n + j]


@entry
def choose_scales(program: Program, given: Scales) -> None:
    p, m, n = program, program.d.size, program.kkt.variables
    read(p)
    _take_units(p, given.units)
    _balance(p, 0.0)
    x_norm, slope = _expected_sizes(p)
    own = p.scales[m:]
    for i in range(own.size):
        own[i] *= x_norm if i < n else 1.0 / x_norm
    p.worth = power_of_two(x_norm * slope)
    _balance(p, 1.0 / p.worth)
    for i in range(own.size):
        own[i] = power_of_two(own[i])
    for j in range(m):
        p.scales[j] = 1.0 / own[n + j]
    _scale_matrix(p)
    apply_scales(p)


@kernel
def _take_units(p: Program, units: Vector) -> None:
    """Start from those of the judge, which follow any change of the user's own."""
    matrix, entries, m, n = p.kkt.matrix, p.source.entries, p.d.size, p.kkt.variables
    own, places = p.scales[m:], p.source.places[m:]
    for i in range(n):
        own[i] = 1.0 if places[i] < 0 else units[places[i]]
    for i in range(n, n + m):
        most = 0.0
        for at in range(matrix.pointers[i], matrix.pointers[i + 1]):
            most = peak(most, entries[at] * own[matrix.indices[at]])
        own[i] = 1.0 / most if most > 0.0 else 1.0


@kernel
def _expected_sizes(p: Program) -> tuple[float, float]:
    """Of x, which rows and bounds force out or a slope pulls out; and of the gradient there."""
    scales, m, x_norm = p.scales, p.d.size, 0.0
    for i in range(p.slope.size):
        distance = max(p.lower[i], -p.upper[i], abs(p.center[i]), abs(p.d[i]) if i < m else 0.0)
        x_norm, p.gradient[i] = max(x_norm, distance / scales[i]), p.curvature[i] * scales[i]
    walls = _typical(p.lower, p.upper, scales, True, p.side)
    bend = _typical(p.gradient, p.gradient, scales, False, p.side)
    slope = _typical(p.slope, p.weight, scales, False, p.side)
    reach = slope / bend if slope > 0.0 and bend > 0.0 else math.inf
    reach = min(reach, walls) if walls > 0.0 else reach
    if reach < math.inf:
        forced = x_norm > NO_DISTANCE * reach
        x_norm = max(x_norm, min(reach, LARGEST_REACH * x_norm)) if forced else reach
    x_norm = x_norm if x_norm > 0.0 else 1.0
    slope = max(slope, x_norm * bend)
    return x_norm, slope if slope > 0.0 else 1.0


@kernel
def _scale_matrix(p: Program) -> None:
    data, indices, pointers = p.kkt.matrix.data, p.kkt.matrix.indices, p.kkt.matrix.pointers
    entries, own, n, per_worth = (
        p.source.entries,
        p.scales[p.d.size :],
        p.kkt.variables,
        1.0 / p.worth,
    )
    for i in range(own.size):
        for at in range(pointers[i], pointers[i + 1]):
            value = entries[at] * (own[i] * own[indices[at]])
            data[at] = value * per_worth if max(i, indices[at]) < n else value


@entry
def apply_scales(program: Program) -> None:
    """Read the terms and d anew, in the scales as they are."""
    read(program)
    p, m, size = program, program.d.size, program.slope.size
    scales, per_worth = p.scales, 1.0 / p.worth
    curvature, slopes, weight = p.curvature, p.slope, p.weight
    center, lower, upper = p.center, p.lower, p.upper
    for i in range(size):
        factor, inverse = scales[i] * per_worth, 1.0 / scales[i]
        curvature[i] *= factor * scales[i]
        slopes[i], weight[i] = slopes[i] * factor, weight[i] * factor
        center[i], lower[i], upper[i] = center[i] * inverse, lower[i] * inverse, upper[i] * inverse
    for j in range(m):
        p.d[j] /= scales[j]
