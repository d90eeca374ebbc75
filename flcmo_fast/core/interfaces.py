"""What the methods ask of a matrix, of f, of g and of the constraint's factor."""

import math

from flcmo_fast.core.correction import Projection
from flcmo_fast.core.face import Face
from flcmo_fast.linalg.vectors import largest_size
from flcmo_fast.runtime.record import Matrix, Record, Vector, on_demand, virtual

OUTLINE_ROWS = 5
LOWER, UPPER, LEAST, MOST, RIDGE = range(OUTLINE_ROWS)  # see `ProxTerm.outline`


class LinearMap(Record):
    blocks: bool  # whether it implements `adjoints`

    @virtual
    def apply(self, x: Vector, out: Vector, adjoint: bool) -> None:
        """out = Ax, or Aᵀx."""

    @on_demand
    def adjoints(self, X: Matrix, out: Matrix) -> None:
        """out[k] = AᵀX[k] for each row of X, in one pass and with the bits of `apply`."""


class SmoothTerm(Record):
    gradient_at_zero: Vector  # ∇f(0), the size that the data give the gradient; zeros if unknown
    least: float  # of a loss: its infimum over all predictions

    @virtual
    def gradient(self, x: Vector, out: Vector) -> None:
        """out = ∇f(x)."""

    @virtual
    def evaluate(self, x: Vector, gradient: Vector) -> float:
        """Write ∇f(x) and return f(x), both from the user's data; NaN if only Python knows f."""
        self.gradient(x, gradient)
        return math.nan


class ProxTerm(Record):
    @virtual
    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        """out = argmin g(x) + Σ (xᵢ − pointᵢ)²/(2·stepsᵢ). `out` is never `point`.

        The steps are as unequal as the penalty's `admissible_metric` allows.
        """

    @virtual
    def nearest_subgradient(self, x: Vector, wanted: Vector, subgradient: Vector) -> bool:
        """Write the subgradient at x that is nearest to `wanted`; False if g cannot tell."""
        return False

    @virtual
    def value(self, x: Vector) -> float:
        """g(x) for an x in its domain; NaN if compiled code cannot tell."""
        return math.nan

    @on_demand
    def dual_scale(self, v: Vector) -> float:
        """The largest s ≤ 1 at which the conjugate g*(s·v) is finite; zero if g cannot tell."""
        return 0.0

    @on_demand
    def fenchel_gap(self, x: Vector, v: Vector, scale: float) -> float:
        """g(x) + g*(s·v) − s·vᵀx, for a scale s up to `dual_scale(v)`; NaN if g cannot tell."""
        return math.nan

    @on_demand
    def face(self, point: Vector, steps: Vector, x: Vector, face: Face, offset: int) -> bool:
        """Add the face of x, which the last call of `prox` gave; False if g cannot tell.

        The face knows x[i] as variable offset + i.
        """
        return False

    @on_demand
    def face_root(self, face: Face, w: Vector) -> None:
        """Multiply w, on the term's OPERATOR group, by the square root of the prox's Jacobian."""

    # These three serve the certificates of infeasibility and unboundedness. The defaults are valid
    # for any g.

    @on_demand
    def outline(self, table: Matrix, start: int) -> None:
        """Describe g by a column for each variable, from column `start` of the table on.

        The rows are the variable's bounds (LOWER, UPPER), the slopes of g far to the left and right
        without its ridge (LEAST, MOST), and that ridge (RIDGE). Only terms whose parameters change
        in place need to write them: the table starts with the penalty's `domain_bounds` and zeros.
        """

    @on_demand
    def support(self, t: Vector) -> float:
        """An upper bound on the support function of the domain, sup tᵀx."""
        return 0.0 if largest_size(t) == 0.0 else math.inf

    @on_demand
    def recession(self, r: Vector) -> float:
        """An upper bound on the recession function, lim g(x + s·r)/s as s → ∞."""
        return 0.0 if largest_size(r) == 0.0 else math.inf


class Factor(Projection):
    """The constraint as Bx + e = 0 with independent rows, and a factor of BMBᵀ.

    M is the metric. A factor is never written to, so solvers and threads can share it.
    """

    rank: int  # the rows of B
    scratch_size: int
    row_norms: Vector  # of C√M

    @virtual
    def to_factor_rows(self, source: Vector, out: Vector, scratch: Vector) -> None:
        """With B = TC: out = T·source, which turns d into e."""

    @virtual
    def to_user_rows(self, source: Vector, out: Vector, scratch: Vector) -> None:
        """out = Tᵀ·source, which turns the multipliers of B into those of C."""
