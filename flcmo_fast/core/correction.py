"""The feedback-linearisation (FL) correction, which moves a point p onto Cx + d = 0.

    w = (CMCᵀ)⁻¹(Cp + d),   x⁺ = p − MCᵀw,   λ⁺ = λ + w/μ

It works in any metric M. The FL iteration (`step.py`) calls it with a diagonal M, and the
active-set engine (`active_set/step.py`) with the inverse of the Hessian on a face.
"""

from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Record, Vector, virtual

NEGATIVE_SUBSCRIPTS = False


class Projection(Record):
    """Some rows C, and a cached factor of CMCᵀ."""

    @virtual
    def project(
        self,
        p: Vector,
        offset: Vector,
        step: float,
        multipliers: Vector,
        constraint_gradient: Vector,
        scratch: Vector,
    ) -> None:
        """multipliers += (CMCᵀ)⁻¹(Cp + offset)/step, then constraint_gradient = Cᵀ·multipliers."""


@kernel
def fl_correction(
    factor: Projection,
    p: Vector,
    offset: Vector,
    step: float,
    steps: Vector,
    multipliers: Vector,
    constraint_gradient: Vector,
    scratch: Vector,
    x: Vector,
) -> None:
    """Write x⁺, and update λ and Cᵀλ in place. `offset` is d, `step` is μ and `steps` is μM."""
    before = x  # x is free until it is overwritten below
    for i in range(x.size):
        before[i] = constraint_gradient[i]
    factor.project(p, offset, step, multipliers, constraint_gradient, scratch)
    for i in range(x.size):
        x[i] = p[i] - steps[i] * (constraint_gradient[i] - before[i])
