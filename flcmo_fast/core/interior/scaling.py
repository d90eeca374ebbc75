"""Ruiz equilibration of the KKT matrix (Ruiz 2001).

Each pass divides every row and column by the square root of its largest entry. The variables and
the objective are also scaled so that x and the gradient are of order one. The final scales are
powers of two, so they add no rounding error.
"""

import math

from flcmo_fast.core.interior.program import Program, read
from flcmo_fast.core.interior.settings import (
    LARGEST_EXTRAPOLATION,
    NEGLIGIBLE_DISTANCE,
    RUIZ_PASSES,
)
from flcmo_fast.runtime.exponents import power_of_two
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.ranking import peak
from flcmo_fast.runtime.record import Vector

NEGATIVE_SUBSCRIPTS = False


@kernel
def _typical(a: Vector, b: Vector, scales: Vector, inverse: bool, sizes: Vector) -> float:
    """The upper quartile, to within 20%, of max(|aᵢ|, |bᵢ|)·scalesᵢ (or /scalesᵢ if `inverse`).

    A few huge entries do not move it. Zeros and infinities are left out; if nothing remains it is
    0. `sizes` is scratch.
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
def _equilibrate(program: Program, objective_factor: float) -> None:
    """Bring the largest entry of each row of [[H·objective_factor, Cᵀ], [C, 0]] near one."""
    matrix, entries, m = program.kkt.matrix, program.source.entries, program.d.size
    indices, pointers, n = matrix.indices, matrix.pointers, program.kkt.variables
    scales, row_norms, curvature = program.scales[m:], program.kkt_rhs, program.curvature[m:]
    for _ in range(RUIZ_PASSES):
        converged = True
        for i in range(row_norms.size):
            most = curvature[i] * scales[i] * objective_factor if i < n else 0.0
            for at in range(pointers[i], pointers[i + 1]):
                size = entries[at] * scales[indices[at]]
                most = peak(most, size * objective_factor if max(i, indices[at]) < n else size)
            row_norms[i] = most * scales[i] if most > 0.0 else 1.0
            converged = converged and 0.5 < row_norms[i] < 2.0
        for i in range(row_norms.size):
            scales[i] /= math.sqrt(row_norms[i])
        program.kkt.work += 2 * entries.size + 8 * row_norms.size
        if converged:
            break
    for j in range(m):
        program.scales[j] = 1.0 / scales[n + j]


@entry
def choose_scales(program: Program) -> None:
    """Equilibrate C, estimate the sizes of x and the gradient, then equilibrate with H too."""
    p, m, n = program, program.d.size, program.kkt.variables
    read(p)
    _take_units(p, p.source.units)
    _equilibrate(p, 0.0)
    x_norm, slope = _expected_sizes(p)
    own = p.scales[m:]
    for i in range(own.size):
        own[i] *= x_norm if i < n else 1.0 / x_norm
    p.objective_scale = power_of_two(x_norm * slope)
    _equilibrate(p, 1.0 / p.objective_scale)
    if p.cone_count:
        p.cones.share_scales(own[n:])
    for i in range(own.size):
        own[i] = power_of_two(own[i])
    for j in range(m):
        p.scales[j] = 1.0 / own[n + j]
    scale_matrix(p)
    apply_scales(p)


@kernel
def _take_units(p: Program, units: Vector) -> None:
    """Start from the termination test's units, which follow any rescaling of the user's data."""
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
    """Estimate the sizes of x and of the gradient at the solution.

    x is taken to be at least as far from zero as d, the kinks and any bounds that exclude zero. A
    second estimate is how far its own slope would take each v: to its minimiser, slope/curvature,
    or to its bound if that is nearer. Failing that, it is the same for a typical v.
    """
    scales, m, x_norm = p.scales, p.d.size, 0.0
    for i in range(p.slope.size):
        distance = max(p.lower[i], -p.upper[i], abs(p.center[i]), abs(p.d[i]) if i < m else 0.0)
        x_norm, p.gradient[i] = max(x_norm, distance / scales[i]), p.curvature[i] * scales[i]
    curvature = _typical(p.gradient, p.gradient, scales, False, p.kkt_rhs)
    slope = _typical(p.slope, p.weight, scales, False, p.kkt_rhs)
    for i in range(p.slope.size):
        bound = p.lower[i] if p.slope[i] > 0.0 else p.upper[i]
        p.gradient[i] = min(abs(p.slope[i]) / p.curvature[i], abs(bound)) if p.slope[i] else 0.0
    estimate = _typical(p.gradient, p.gradient, scales, True, p.kkt_rhs)
    if estimate == 0.0:
        estimate = _typical(p.lower, p.upper, scales, True, p.kkt_rhs)
        step = _typical(p.slope, p.slope, scales, False, p.kkt_rhs) / curvature
        estimate = step if 0.0 < step < (estimate if estimate > 0.0 else math.inf) else estimate
    if estimate > 0.0:
        has_distance = x_norm > NEGLIGIBLE_DISTANCE * estimate
        x_norm = (
            max(x_norm, min(estimate, LARGEST_EXTRAPOLATION * x_norm)) if has_distance else estimate
        )
    x_norm = x_norm if x_norm > 0.0 else 1.0
    slope = max(slope, x_norm * curvature)
    return x_norm, slope if slope > 0.0 else 1.0


@kernel
def scale_matrix(p: Program) -> None:
    data, indices, pointers = p.kkt.matrix.data, p.kkt.matrix.indices, p.kkt.matrix.pointers
    entries, own = p.source.entries, p.scales[p.d.size :]
    n, objective_factor = p.kkt.variables, 1.0 / p.objective_scale
    for i in range(own.size):
        for at in range(pointers[i], pointers[i + 1]):
            value = entries[at] * (own[i] * own[indices[at]])
            data[at] = value * objective_factor if max(i, indices[at]) < n else value


@entry
def apply_scales(program: Program) -> None:
    """Read φ and d again from the source, and apply the present scales to them."""
    read(program)
    p, m, size = program, program.d.size, program.slope.size
    scales, objective_factor = p.scales, 1.0 / p.objective_scale
    curvature, slopes, weight = p.curvature, p.slope, p.weight
    center, lower, upper = p.center, p.lower, p.upper
    for i in range(size):
        factor, inverse = scales[i] * objective_factor, 1.0 / scales[i]
        curvature[i] *= factor * scales[i]
        slopes[i], weight[i] = slopes[i] * factor, weight[i] * factor
        center[i], lower[i], upper[i] = center[i] * inverse, lower[i] * inverse, upper[i] * inverse
    for j in range(m):
        p.d[j] /= scales[j]
    if p.cone_count:
        p.cones.take_weights()
