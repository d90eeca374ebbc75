"""The Newton decrement of a convex f, on the candidate's face and on those that it must widen to.

For any subgradient ξ at x, the error of the quadratic model is at most ½rᵀH⁺r with
r = ∇f + ξ + Cᵀλ. A Newton step on the face predicts the best ξ across it. If that is no
subgradient, a prox releases the variables at fault, and the step is taken again.
"""

import math

from flcmo_fast.core.context import Context, Curvature
from flcmo_fast.core.face_system import (
    FaceSystem,
    add_transposed,
    balanced_steps,
    find_face,
    fold_diagonal,
    set_row_curvatures,
    step_out,
    take_scales,
    weigh_rows,
)
from flcmo_fast.core.settings import (
    DEFAULT_TOL,
    LARGEST_STIFFNESS,
    MOST_WIDENINGS,
    ROUNDING,
    ROW_STIFFNESS,
    SHORT_STEPS,
)
from flcmo_fast.linalg.vectors import EPSILON, copy, fill
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Vector


class FaceCurvature(Curvature):
    context: Context
    system: FaceSystem
    loss: bool  # whether ∇f is Aᵀ times slopes, whose rounding H⁺ does not magnify
    steps: Vector  # of the prox
    ceilings: Vector  # the steps of the system: one over the least curvature that counts
    x: Vector
    point: Vector
    probe: Vector
    wanted: Vector
    move: Vector
    zeros: Vector
    change: Vector
    stiffness: Vector

    def decrement(self) -> float:
        context, system, r = self.context, self.system, self.context.residuals
        wanted, gradient, constraint_gradient = self.wanted, r.gradient, r.constraint_gradient
        copy(context.candidate.x, self.x)
        copy(r.subgradient, wanted)
        take_scales(system, context.scales)
        set_row_curvatures(system, self.x, 0.0, 0.0)
        _set_ceilings(self)
        flat = _flat_decrement(self)
        if flat <= min(context.tol, DEFAULT_TOL) * abs(r.value + context.g.value(self.x)):
            return flat
        fold_diagonal(system, self.ceilings)
        dimension, decrement = -1, 0.0
        for _ in range(MOST_WIDENINGS):
            if not _probe(self, 1.0):
                return math.nan
            if system.face.dimension <= dimension:
                _probe(self, SHORT_STEPS)
            if system.face.dimension <= dimension:
                return decrement
            dimension = system.face.dimension
            copy(self.probe, self.x)
            _weigh_on_face(self)
            if not system.factor(self.ceilings):
                return math.nan
            for i in range(wanted.size):
                wanted[i] = gradient[i] + constraint_gradient[i] + system.face.slope[i]
            system.solve(wanted, self.zeros, self.move, self.change)
            decrement = max(decrement, 0.5 * system.energy + _gain_of_probe(self))
            if not system.energy < math.inf:
                return math.inf
            for i in range(wanted.size):
                wanted[i] = gradient[i] + constraint_gradient[i] + self.move[i] / self.ceilings[i]
            add_transposed(system, self.change, wanted)
            for i in range(wanted.size):
                wanted[i] = -wanted[i]
            context.work, system.work = context.work + system.work, 0.0
        return math.inf


@kernel
def _flat_decrement(curvature: FaceCurvature) -> float:
    """With every direction as flat as any can count. It bounds the other, and needs no factor."""
    dual, ceilings, total = curvature.context.residuals.dual, curvature.ceilings, 0.0
    for i in range(dual.size):
        total += 0.5 * ceilings[i] * dual[i] * dual[i]
    return total


@kernel
def _probe(curvature: FaceCurvature, share: float) -> bool:
    """Find the face that the wanted ξ opens; False if it is unknown.

    Long steps show the slightest fault. They may also take what they release into another tie,
    which leaves the dimension as it was; short ones do not.
    """
    system, x, wanted, steps = curvature.system, curvature.x, curvature.wanted, curvature.steps
    balanced_steps(x, wanted, system.metric, share, steps)
    step_out(system.g, x, wanted, steps, curvature.point, curvature.probe)
    return find_face(system, curvature.point, steps, curvature.probe)


@kernel
def _gain_of_probe(curvature: FaceCurvature) -> float:
    """How far g at the candidate lies above its tangent at the probe, where the slope was taken.

    Under a ridge, a released variable moves until its slope balances, and the step then sees none.
    """
    g, x, probe = curvature.system.g, curvature.context.candidate.x, curvature.probe
    point, steps, gain = curvature.point, curvature.steps, g.value(x) - g.value(probe)
    for i in range(x.size):
        gain += (point[i] - probe[i]) / steps[i] * (probe[i] - x[i])
    return max(gain, 0.0)


@kernel
def _set_ceilings(curvature: FaceCurvature) -> None:
    """Along a flat direction a slope r counts as ½·ceiling·r².

    The ceilings are as high as they can be while slopes that are only rounding errors add up to
    less than tol times the objective. So a flat direction with any more slope fails the test.
    """
    context, r, lengths = curvature.context, curvature.context.residuals, curvature.system.lengths
    x, units, ceilings = context.candidate.x, context.scales.units, curvature.ceilings
    C, multipliers = curvature.system.C, context.candidate.multipliers
    allowed = min(context.tol, DEFAULT_TOL) * abs(r.value + context.g.value(x))
    if curvature.loss:  # the slopes' norm is at most √(2f), and itself known only to its rounding
        allowed += (EPSILON * r.reach) ** 2
        slopes = math.sqrt(2.0 * abs(r.value)) + EPSILON * r.reach
    else:
        allowed, slopes = allowed + EPSILON * r.largest * r.x_norm, 0.0
    most_cancelled = r.net / DEFAULT_TOL  # or a λ that ran away would hide every slope
    for i in range(x.size):
        terms = r.dual_rounding[i] / ROUNDING
        if curvature.loss:
            terms = context.scales.lengths[i] * slopes + abs(r.subgradient[i])
            terms += min(C.terms(i, multipliers), most_cancelled / units[i])
        ceiling = allowed / (x.size * (EPSILON * terms) ** 2)
        most = LARGEST_STIFFNESS / lengths[i] ** 2
        ceilings[i] = ceiling if 0.0 < ceiling < most else most


@kernel
def _weigh_on_face(curvature: FaceCurvature) -> None:
    """Any ρ gives a bound. This one makes each row about as stiff as f, on the free variables."""
    face, steps = curvature.system.face, curvature.move
    fill(steps, 0.0)
    for i in face.members[: face.size]:
        steps[i] = curvature.ceilings[i]
    fill(curvature.stiffness, ROW_STIFFNESS)
    weigh_rows(curvature.system, steps, curvature.stiffness)
