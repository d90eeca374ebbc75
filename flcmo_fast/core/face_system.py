"""The Newton system on a face: Δx = −K(e + BᵀΔy) and Δy = r + BΔx.

K = SSᵀ belongs to the face (see `face.py`). B stacks a square root of ∇²f over the rows of C, each
times the root of its penalty, so that BᵀB = ∇²f + Cᵀ·diag(ρ)·C. With Δx = Sw and T = SᵀBᵀ the
system is the ridge regression (I + TTᵀ)w = −Sᵀe − Tr.
"""

import math

from flcmo_fast.core.context import Scales
from flcmo_fast.core.face import Face, clear, expand, reduce
from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.linalg.columns import Columns
from flcmo_fast.linalg.vectors import add_multiple, copy, dot, fill
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Record, Vector, virtual


class RowCurvature(Record):
    """The diagonal D in ∇²f = AᵀDA. This base class is the case of a constant D."""

    varies: bool
    blocked: bool  # whether the line search shortened the last move; the Newton method sets it
    weights: Vector

    @virtual
    def curvatures(self, x: Vector, curvature_floor: float, out: Vector) -> None:
        """Each row's curvature at x, raised to at least `curvature_floor` times its typical one.

        If the last move was `blocked`, it is also at least the row's secant curvature along that
        move.
        """
        copy(self.weights, out)

    @virtual
    def set_direction(self, move: Vector) -> None:
        """Prepare for `rise` along this move, from the x of the last call of `curvatures`."""

    @virtual
    def slope_change(self, length: float) -> float:
        """(∇f(x + length·move) − ∇f(x))ᵀ·move."""
        return math.nan


class FaceSystem(Record):
    """Its subclasses, in `dense_system.py` and `sparse_system.py`, factor and solve."""

    g: ProxTerm
    row_curvature: RowCurvature
    face: Face
    A: Columns  # of a loss, or a root of a constant ∇²f; it has none for the lifted variables
    C: Columns
    diagonal: Vector  # ∇²f if it is diagonal, in place of A; see `fold_diagonal`
    slacks: int  # how many of the last columns of C are those of −I in its last rows
    ties: Indices  # for each variable, the first of those whose steps the prox needs equal
    metric: Vector  # the squared units, made equal among tied variables
    lengths: Vector  # of the columns of A, or one over the unit where that is zero
    roots: Vector  # what multiplies each row: √(w·ℓ″) for those of A, then √ρ
    mean: Vector  # the unit vector that an intercept takes out of the rows of A; else empty
    weighted: Vector  # scratch, for each row
    spare: Vector  # scratch, for each variable
    accurate: bool  # whether digits matter more than speed, in the choice of a factor
    squared_decrement: float  # ΔxᵀK⁻¹Δx + ‖Δy‖² of the last solve
    work: float  # entries read since the caller last reset this count

    @virtual
    def factor_work(self) -> float:
        """The cost of `factor` on the present face, in entries read."""
        return 0.0

    @virtual
    def largest_condition(self) -> float:
        """The largest ‖T‖² at which a factor on the present face is still accurate."""
        return 1.0

    @virtual
    def factor(self, steps: Vector) -> bool:
        """Prepare for solves on the present face; False if it is too large."""
        return False

    @virtual
    def solve(self, e: Vector, r: Vector, move: Vector, change: Vector) -> None:
        """Write Δx to `move` and Δy to `change`."""


@entry
def set_metric(system: FaceSystem, scales: Scales) -> None:
    """Set the metric and the lengths. Tied variables share the geometric mean of their units."""
    metric, units = system.metric, scales.units
    for i in range(metric.size):
        length = scales.lengths[i] if scales.lengths.size else 0.0
        system.lengths[i] = length if length > 0.0 else 1.0 / units[i]
        metric[i] = units[i] * units[i]
    share_among_ties(metric, system.ties, system.spare)


@kernel
def share_among_ties(metric: Vector, ties: Indices, counts: Vector) -> None:
    for i in range(metric.size):
        k, counts[i] = ties[i], 1.0
        if k < i:
            counts[k] += 1.0
            metric[k] *= (metric[i] / metric[k]) ** (1.0 / counts[k])
    for i in range(metric.size):
        metric[i] = metric[ties[i]]


@entry
def find_face(system: FaceSystem, point: Vector, steps: Vector, x: Vector) -> bool:
    """The face of x, which the last call of the prox gave for this point; False if unknown."""
    clear(system.face)
    return system.g.face(point, steps, x, system.face, 0)


@entry
def balanced_steps(
    x: Vector, subgradient: Vector, metric: Vector, share: float, out: Vector
) -> None:
    """out = t·metric, with t such that ‖out·subgradient‖∞ = share·‖x‖∞ in the units of x."""
    x_norm = subgradient_norm = 0.0
    for i in range(x.size):
        root = math.sqrt(metric[i])
        x_norm = max(x_norm, abs(x[i]) / root)
        subgradient_norm = max(subgradient_norm, abs(subgradient[i]) * root)
    factor = share * (x_norm / subgradient_norm if x_norm > 0.0 and subgradient_norm > 0.0 else 1.0)
    for i in range(x.size):
        out[i] = factor * metric[i]


@entry
def shifted_prox(
    g: ProxTerm, x: Vector, subgradient: Vector, steps: Vector, point: Vector, out: Vector
) -> None:
    """out = prox(x + steps·subgradient), which is x if that is a subgradient there."""
    for i in range(x.size):
        point[i] = x[i] + steps[i] * subgradient[i]
    g.prox(point, steps, out)


@entry
def fold_diagonal(system: FaceSystem, steps: Vector) -> None:
    """Add a diagonal ∇²f to the proximal term: 1/steps becomes 1/steps + diagonal."""
    diagonal = system.diagonal
    for i in range(diagonal.size):
        steps[i] /= 1.0 + steps[i] * diagonal[i]


@entry
def set_row_curvatures(
    system: FaceSystem, x: Vector, curvature_floor: float, memory: float
) -> None:
    """Scale the rows of A to a root of ∇²f(x). No curvature falls below `memory` times its last."""
    roots, curvatures = system.roots, system.weighted[: system.A.height]
    mean, total = system.mean, 0.0
    system.row_curvature.curvatures(x, curvature_floor, curvatures)
    for i in range(curvatures.size):
        curvature = (
            max(curvatures[i], memory * roots[i] * roots[i]) if memory > 0.0 else curvatures[i]
        )
        roots[i], total = math.sqrt(curvature), total + curvature
    for i in range(mean.size):
        mean[i] = roots[i] / math.sqrt(total) if total > 0.0 else 0.0


@entry
def set_penalties(system: FaceSystem, steps: Vector, relative_penalties: Vector) -> None:
    """Set ρᵢ = relative_penaltiesᵢ / Σⱼ Cᵢⱼ²·stepsⱼ, and store √ρ in `roots`.

    The sum leaves out the row's slack, unless it would then be zero.
    """
    C, weights = system.C, system.roots[system.A.height :]
    fill(weights, 0.0)
    for j in range(C.width - system.slacks):
        C.add_squares(j, steps[j], weights)
    for k in range(1, system.slacks + 1):
        weights[-k] = weights[-k] if weights[-k] > 0.0 else steps[-k]
    for i in range(weights.size):
        weights[i] = math.sqrt(relative_penalties[i] / weights[i]) if weights[i] > 0.0 else 0.0


@kernel
def centre(system: FaceSystem, y: Vector) -> None:
    if system.mean.size:
        add_multiple(system.mean, -dot(system.mean, y), y)


@kernel
def scale_rows(system: FaceSystem, y: Vector) -> None:
    roots = system.roots
    for i in range(y.size):
        y[i] *= roots[i]
    centre(system, y)


@kernel
def add_column(system: FaceSystem, j: int, factor: float, out: Vector) -> None:
    A = system.A
    if j < A.width:
        A.add(j, factor, out)
    if system.C.height:
        system.C.add(j, factor, out[A.height :])


@entry
def image(system: FaceSystem, x: Vector, out: Vector) -> None:
    """out = Bx."""
    fill(out, 0.0)
    for j in range(x.size):
        if x[j] != 0.0:
            add_column(system, j, x[j], out)
    scale_rows(system, out)


@entry
def add_transposed(system: FaceSystem, y: Vector, out: Vector) -> None:
    """out += Bᵀy."""
    A, C, weighted, roots, spare = system.A, system.C, system.weighted, system.roots, system.spare
    copy(y, weighted)
    centre(system, weighted)
    for i in range(y.size):
        weighted[i] *= roots[i]
    A.products(weighted[: A.height], spare)
    add_multiple(spare[: A.width], 1.0, out)
    if C.height:
        C.products(weighted[A.height :], spare)
        add_multiple(spare, 1.0, out)
    system.work += A.entries + C.entries + 20 * out.size


@entry
def to_face(system: FaceSystem, v: Vector, w: Vector) -> None:
    """w = Sᵀv."""
    reduce(system.face, v, w)
    if system.face.operators:
        system.g.face_root(system.face, w)


@entry
def from_face(system: FaceSystem, w: Vector, v: Vector) -> None:
    """v = Sw. It overwrites w."""
    if system.face.operators:
        system.g.face_root(system.face, w)
    expand(system.face, w, v)
