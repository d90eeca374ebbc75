"""The scaled program that the interior-point method solves:

    min ½xᵀHx + Σ φᵢ(vᵢ)  subject to  Cx + d = w,  where v = (w, x) and
    φ(v) = ½·curvature·v² + slope·v + weight·|v − center|  on [lower, upper].

The diagonal of the Hessian is part of φ, so H has none. Each row has its own variable w: the slack
of an inequality, the residual of a loss, or zero for an equation. It is eliminated into the
diagonal of its row, so the KKT matrix has one unknown for each x and each row, whatever the bounds
are.

A point is stored as the vector (w, x, λ): it begins with v, and ends with the KKT system's unknown.
"""

import math

from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.linalg.kkt import KKT
from flcmo_fast.linalg.rows import multiply
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector, virtual

NEGATIVE_SUBSCRIPTS = False
FIXED, FREE = -1, -2  # a v that is no variable of the problem: it is zero, or unbounded


class RowLoss(Record):
    """A smooth loss of each row's prediction, which is its w plus its target."""

    predictions: Vector  # at which it was last expanded
    slopes: Vector
    curvatures: Vector
    trial: Matrix  # three rows: the predictions, slopes and curvatures at a trial step

    @virtual
    def expand(self, predictions: Vector, slopes: Vector, curvatures: Vector) -> None:
        """Write the first and second derivatives."""


class Cones(Record):
    """Norms of groups of w; see `cones.py`. Points and moves are vectors (w, x, λ)."""

    length: float  # the longest step along the last move that keeps s inside its cones
    dual_length: float  # the same for z

    @virtual
    def share_scales(self, scales: Vector) -> None:
        """Give the rows of each cone one scale, since a norm cannot be scaled entry by entry."""

    @virtual
    def take_weights(self) -> None:
        """Take over the scaled weights, which `read` has left as the kinks of the w."""

    @virtual
    def start(self, point: Vector, margin: float, product: float) -> None:
        """Begin at λ = 0, with t above ‖w‖ by the margin, or by less to keep sᵀz near `product`."""

    @virtual
    def expand(self, point: Vector) -> float:
        """Write the cones' φ and columns for this iterate, and return Σ sᵀz."""
        return 0.0

    @virtual
    def aim(self, point: Vector, target: float, move: Vector) -> None:
        """Aim the next direction at sᵀz = target, with the second order of a predictor's move."""

    @virtual
    def add_targets(self, rhs: Vector) -> None:
        """Add that aim to the right-hand sides of the w."""

    @virtual
    def complete(self, point: Vector, move: Vector) -> None:
        """Turn the KKT system's solution into the move of w and t, and find the step lengths."""

    @virtual
    def product_after(self, point: Vector, move: Vector, length: float, dual: float) -> float:
        """Σ sᵀz after a primal and a dual step of those lengths."""
        return 0.0

    @virtual
    def move(self, length: float) -> None:
        """Take the step in t."""


class Source(Record):
    """The data before scaling. An update changes the last five in place."""

    entries: Vector  # of the KKT matrix
    diagonal: Vector  # of f's Hessian, for each v
    places: Indices  # of each v among the lifted variables, or FIXED or FREE
    kinks: Vector  # the ℓ1 weights of the last v, which model the linear part of Huber's loss
    floors: Vector  # the lower bounds of the last v, which model the squared hinge
    smooth: bool  # whether there is a `loss`
    loss: RowLoss
    units: Vector  # of the lifted variables
    g: SeparableProx
    q: Vector
    d: Vector
    target: Vector  # −d of the rows after the constraint's, whose w are the residuals of a loss


class Program(Record):
    source: Source
    kkt: KKT
    cones: Cones
    cone_count: int
    curvature: Vector
    slope: Vector
    weight: Vector  # zero unless the kink lies strictly between the bounds
    center: Vector
    lower: Vector
    upper: Vector
    d: Vector
    scales: Vector  # unscaled = scale·scaled for each entry; λ also takes `objective_scale`
    objective_scale: float  # the objective is divided by this
    gradient: Vector  # of the Lagrangian in v, without the kinks and bounds
    primal_residual: Vector  # Cx + d − w
    kkt_rhs: Vector  # the right-hand side of the KKT system; also used as scratch


@entry
def read(program: Program) -> None:
    """Copy the present φ of each v, and d, from the source. They are not yet scaled."""
    source, g = program.source, program.source.g
    places, diagonal, q, d = source.places, source.diagonal, source.q, program.d
    curvature, slope, weight = program.curvature, program.slope, program.weight
    center, lower, upper = program.center, program.lower, program.upper
    for i in range(places.size):
        j = places[i]
        curvature[i], slope[i], weight[i], center[i] = diagonal[i], 0.0, 0.0, 0.0
        if j < 0:
            upper[i] = math.inf if j == FREE else 0.0
            lower[i] = -upper[i]
            continue
        lower[i], upper[i] = g.lower[j], g.upper[j]
        curvature[i] += g.ridge[j]
        slope[i] = q[j] + g.tilt[j] - g.ridge[j] * g.center[j]
        if g.weight[j] > 0.0 and lower[i] < g.center[j] < upper[i]:
            weight[i], center[i] = g.weight[j], g.center[j]
        else:
            slope[i] += g.weight[j] if g.center[j] <= lower[i] else -g.weight[j]
    copy(source.kinks, weight[weight.size - source.kinks.size :])
    copy(source.floors, lower[lower.size - source.floors.size :])
    if source.smooth:
        rows = slice(source.d.size, d.size)
        source.loss.expand(source.target, slope[rows], curvature[rows])
    for i in range(d.size):
        d[i] = source.d[i] if i < source.d.size else -source.target[i - source.d.size]


@entry
def evaluate(program: Program, point: Vector) -> None:
    """Set the gradient of the Lagrangian and the primal residual at a point."""
    gradient, primal_residual = program.gradient, program.primal_residual
    product, d = program.kkt_rhs, program.d
    curvature, slope, m, size = program.curvature, program.slope, d.size, gradient.size
    multiply(program.kkt.matrix, point[m:], product)
    multipliers, rows, x = point[size:], product[size - m :], point[m:size]
    for j in range(m):
        gradient[j] = curvature[j] * point[j] + slope[j] - multipliers[j]
        primal_residual[j] = rows[j] + d[j] - point[j]
    gradient, curvature, slope = gradient[m:], curvature[m:], slope[m:]
    for i in range(x.size):
        gradient[i] = product[i] + curvature[i] * x[i] + slope[i]
    program.kkt.work += program.source.entries.size + 4 * size


@entry
def set_diagonal(program: Program, hessian_diagonal: Vector) -> None:
    """Set the KKT diagonal to (Dₓ, −1/D_w), where D holds the second derivative for each v.

    An infinite entry of D fixes that v.
    """
    diagonal, m = program.kkt.diagonal, program.d.size
    rows, rest = diagonal[diagonal.size - m :], hessian_diagonal[m:]
    for i in range(rest.size):
        diagonal[i] = rest[i]
    for j in range(m):
        rows[j] = -1.0 / hessian_diagonal[j]


@kernel
def is_dominant(program: Program) -> bool:
    """Whether f's Hessian is diagonally dominant, which shows that f + g is convex."""
    matrix, entries, n = program.kkt.matrix, program.source.entries, program.kkt.variables
    diagonal = program.source.diagonal[program.d.size :]
    for i in range(n):
        total = 0.0
        for at in range(matrix.pointers[i], matrix.pointers[i + 1]):
            total += abs(entries[at]) if matrix.indices[at] < n else 0.0
        if total > diagonal[i]:
            return False
    return True
