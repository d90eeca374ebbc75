"""Check a certificate of infeasibility or of unboundedness against the data alone.

    infeasible   a Farkas certificate y:  yᵀ(Cx + d) > 0 for all x in the domain of g
    unbounded    a feasible point, and a ray r with Cr = 0 along which g stays finite, and
                 either rᵀWr < 0, or Wr = 0 and qᵀr + g∞(r) < 0

Here f = ½xᵀWx + qᵀx, and g∞ is the recession function of g. A sum counts as zero only if it is lost
in the rounding of its own terms, so each verdict is exactly true of data that differ from the
user's in the last three digits.
"""

import math

from flcmo_fast.core.context import Context
from flcmo_fast.core.interfaces import LOWER, UPPER
from flcmo_fast.core.settings import (
    PROOF_CURVATURE,
    PROOF_HIDDEN_CURVATURE,
    PROOF_MARGIN,
    PROOF_RUNAWAY,
    PROOF_ZERO,
)
from flcmo_fast.linalg.rows import SparseRows, row_sum
from flcmo_fast.linalg.vectors import EPSILON
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Matrix, Record, Vector


class Evidence(Record):
    """The data, as the checks read them."""

    context: Context
    columns: SparseRows  # [Cᵀ I]
    rows: SparseRows  # C, above W if f is a `Quadratic`
    outline: Matrix  # of g: see `ProxTerm.outline`
    scratch: Vector


@kernel
def _data_scale(evidence: Evidence) -> float:
    """The farthest that any one number in the data would put x, in its units.

    An inequality that zero satisfies does not count, as it may be as loose as the user likes.
    """
    context, outline, scale = evidence.context, evidence.outline, 0.0
    units, norms, lengths = context.scales.units, context.scales.row_norms, context.scales.lengths
    for i in range(norms.size):
        scale = max(scale, abs(context.d[i]) / norms[i] if norms[i] > 0.0 else 0.0)
    for j in range(units.size):
        minimiser = context.f.gradient_at_zero[j] / lengths[j] ** 2 if j < lengths.size else 0.0
        lower, upper = outline[LOWER, j], outline[UPPER, j]
        for distance in (lower, upper if j < context.width else min(upper, 0.0), minimiser):
            scale = max(scale, abs(distance) / units[j] if abs(distance) < math.inf else 0.0)
    return scale


@kernel
def _capped_norm(evidence: Evidence, x: Vector) -> float:
    """‖x‖∞ in the units, capped, as the rounding error of a diverged x would hide anything."""
    most, x_norm = PROOF_RUNAWAY * _data_scale(evidence), 0.0
    for j in range(x.size):
        size = abs(x[j]) / evidence.context.scales.units[j]
        x_norm = max(x_norm, size if size < most else most)
    return x_norm


@kernel
def proves_infeasible(evidence: Evidence, y: Vector) -> bool:
    """Whether yᵀ(Cx + d) > 0 on the whole domain of g, by more than rounding explains.

    The user may have computed d as −Cx for some x, so the margin includes the rounding of Cx.
    """
    context, slope = evidence.context, evidence.scratch
    least = terms = spread = 0.0
    for i in range(y.size):
        least, terms = least + y[i] * context.d[i], terms + abs(y[i] * context.d[i])
    for j in range(slope.size):
        total, size = row_sum(evidence.columns, j, y)
        slope[j] = 0.0 if abs(total) <= PROOF_ZERO * size else -total
        spread += size * context.scales.units[j]
        corner = abs(evidence.outline[LOWER if total > 0.0 else UPPER, j])
        terms += size * corner if slope[j] != 0.0 and corner < math.inf else 0.0
    x_norm = max(
        _capped_norm(evidence, context.start.x), _capped_norm(evidence, context.candidate.x)
    )
    x_norm = x_norm if context.iterations else _data_scale(evidence)
    rounding_error = PROOF_MARGIN * terms + 16.0 * EPSILON * spread * x_norm
    return least - context.g.support(slope) > rounding_error


@kernel
def is_feasible(evidence: Evidence, x: Vector) -> bool:
    """Whether Cx + d = 0 holds to a tenth of the margin that `proves_infeasible` needs."""
    context, x_norm = evidence.context, _capped_norm(evidence, x)
    for i in range(context.d.size):
        total, size = row_sum(evidence.rows, i, x)
        full_size = context.scales.row_norms[i] * x_norm
        tolerance = (
            0.1 * PROOF_MARGIN * (min(size, full_size) + abs(context.d[i])) + PROOF_ZERO * full_size
        )
        if not abs(total + context.d[i]) <= tolerance:
            return False
    return True


@kernel
def _curvature(evidence: Evidence, r: Vector) -> tuple[float, float]:
    """rᵀWr, and the size of its terms."""
    curvature = terms = 0.0
    for j in range(r.size):
        total, size = row_sum(evidence.rows, evidence.context.d.size + j, r)
        curvature, terms = curvature + r[j] * total, terms + abs(r[j]) * size
    return curvature, terms


@kernel
def has_negative_curvature(evidence: Evidence, r: Vector) -> bool:
    curvature, terms = _curvature(evidence, r)
    return curvature < -PROOF_CURVATURE * terms


@kernel
def proves_descent(evidence: Evidence, r: Vector) -> bool:
    """Whether ½xᵀWx + qᵀx + g(x) falls without bound along r, from any feasible point."""
    context, (curvature, terms) = evidence.context, _curvature(evidence, r)
    growth, concave = context.g.recession(r), has_negative_curvature(evidence, r)
    for i in range(context.d.size + (0 if concave else r.size)):
        total, size = row_sum(evidence.rows, i, r)
        if not abs(total) <= PROOF_ZERO * size:
            return False
    if concave:
        return growth < math.inf
    # If W = AᵀA and q = −Aᵀb, then |qᵀr| ≤ ‖Ar‖‖b‖. So a curvature ‖Ar‖² that was lost in the
    # rounding of W explains that much of a slope. Each |qⱼ|/√Wⱼⱼ is a lower bound on ‖b‖.
    q, lengths = context.f.gradient_at_zero, context.scales.lengths
    slope, size, target, squares = growth, abs(growth), 0.0, 0.0
    for j in range(r.size):
        slope, size = slope + q[j] * r[j], size + abs(q[j] * r[j])
        if r[j] != 0.0 and j < lengths.size and lengths[j] > 0.0:
            target = max(target, abs(q[j]) / lengths[j])
            squares += (r[j] * lengths[j]) ** 2
    rounding_error = PROOF_MARGIN * size + math.sqrt(PROOF_HIDDEN_CURVATURE * squares) * target
    return curvature <= 2.0 * EPSILON * terms and slope < -rounding_error
