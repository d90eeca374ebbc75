"""What the loop asks of a matrix, of f, of g and of the constraint's factor."""

from flcmo_fast.runtime.record import Record, Table, Vector, virtual


class LinearMap(Record):
    @virtual
    def apply(self, x: Vector, out: Vector, adjoint: bool) -> None:
        """out = Ax, or Aᵀx."""


class SmoothTerm(Record):
    origin: Vector  # ∇f(0), the size that the data give the gradient; zeros if unknown

    @virtual
    def gradient(self, x: Vector, out: Vector) -> None:
        """out = ∇f(x)."""


class ProxTerm(Record):
    @virtual
    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        """out = argmin g(x) + Σ (xᵢ − pointᵢ)²/(2·stepsᵢ). `out` is never `point`.

        The steps are as unequal as the penalty's `_tie` allows.
        """

    @virtual
    def tighten(self, x: Vector, wanted: Vector, subgradient: Vector) -> bool:
        """Write the subgradient at x that is nearest to `wanted`; False if g cannot tell."""
        return False


class Factor(Record):
    """The constraint as Bx + e = 0 with independent rows, and a factor of BMBᵀ.

    M is the metric. A factor is never written to, so solvers and threads can share it.
    """

    rank: int  # the rows of B
    scratch_size: int
    row_norms: Vector  # of C√M

    @virtual
    def absorb(
        self,
        p: Vector,
        offset: Vector,
        step: float,
        multipliers: Vector,
        force: Vector,
        scratch: Vector,
    ) -> None:
        """multipliers += (BMBᵀ)⁻¹(Bp + offset)/step, then force = Bᵀ·multipliers."""

    @virtual
    def translate(self, source: Vector, out: Vector, scratch: Vector, adjoint: bool) -> None:
        """With B = TC: out = T·source, which turns d into e; or Tᵀ·source, for multipliers."""

    def whitened(self) -> Table:
        """A dense W with WᵀW = Bᵀ(BMBᵀ)⁻¹B and `rank` rows, for the polish."""
        raise NotImplementedError


class Rows(Record):
    """The constraint's rows as the user gave them, for the certificate."""

    @virtual
    def measure(
        self, x: Vector, multipliers: Vector, product: Vector, size: Vector, force: Vector
    ) -> None:
        """product = Cx, size = |C||x| and force = Cᵀ·multipliers."""
