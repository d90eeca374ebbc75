"""The Newton decrement for a convex f, on the candidate's face, widened where necessary.

For any subgradient ξ at x, the error of the quadratic model is at most ½rᵀH⁺r, where H = ∇²f and r
= ∇f + ξ + Cᵀλ. H gets a penalty Cᵀ·diag(ρ)·C and a small diagonal regularisation.

A Newton step on the face predicts the best ξ for the fixed variables. If that ξ is not a
subgradient, a prox releases the variables that violate their conditions, and the step is taken
again on the wider face.
"""

import math

from flcmo_fast.core.context import Context, Curvature
from flcmo_fast.core.face_system import (
    FaceSystem,
    add_transposed,
    balanced_steps,
    find_face,
    fold_diagonal,
    set_metric,
    set_penalties,
    set_row_curvatures,
    shifted_prox,
)
from flcmo_fast.core.settings import (
    DECREMENT_PENALTY,
    DEFAULT_TOL,
    LARGEST_CONDITION,
    MOST_WIDENINGS,
    ROUNDING,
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
    system_steps: Vector  # the reciprocals of the regularisation that is added to H
    longest_steps: Vector  # the same, for a factor that loses no digits
    x: Vector
    point: Vector
    probe: Vector
    wanted: Vector  # the predicted ξ
    move: Vector
    zeros: Vector
    change: Vector
    relative_penalties: Vector

    def decrement(self) -> float:
        context, system, r = self.context, self.system, self.context.residuals
        wanted, gradient, constraint_gradient = self.wanted, r.gradient, r.constraint_gradient
        copy(context.candidate.x, self.x)
        copy(r.subgradient, wanted)
        set_metric(system, context.scales)
        set_row_curvatures(system, self.x, 0.0, 0.0)
        _set_regularisation(self)
        flat = _flat_decrement(self)
        if flat <= min(context.tol, DEFAULT_TOL) * abs(r.value + context.g.value(self.x)):
            return flat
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
            condition = system.largest_condition()
            for i in range(wanted.size):
                self.system_steps[i] = min(
                    self.longest_steps[i], condition / system.lengths[i] ** 2
                )
            fold_diagonal(system, self.system_steps)
            _set_penalties_on_face(self)
            if not system.factor(self.system_steps):
                return math.nan
            for i in range(wanted.size):
                wanted[i] = gradient[i] + constraint_gradient[i] + system.face.slope[i]
            system.solve(wanted, self.zeros, self.move, self.change)
            held_back = _linearisation_error(self) + _capping_error(self, condition)
            decrement = max(decrement, 0.5 * system.squared_decrement + held_back)
            if not system.squared_decrement < math.inf:
                return math.inf
            for i in range(wanted.size):
                wanted[i] = (
                    gradient[i] + constraint_gradient[i] + self.move[i] / self.system_steps[i]
                )
            add_transposed(system, self.change, wanted)
            for i in range(wanted.size):
                wanted[i] = -wanted[i]
            context.work, system.work = context.work + system.work, 0.0
        return math.inf


@kernel
def _flat_decrement(curvature: FaceCurvature) -> float:
    """The decrement with the regularisation alone for H: an upper bound that needs no factor."""
    dual, steps, total = curvature.context.residuals.dual, curvature.longest_steps, 0.0
    for i in range(dual.size):
        total += 0.5 * steps[i] * dual[i] * dual[i]
    return total


@kernel
def _probe(curvature: FaceCurvature, share: float) -> bool:
    """Find the face of prox(x + steps·ξ) for the predicted ξ; False if it is unknown.

    Long steps (share = 1) reveal the smallest violation. But they may carry a released variable
    into another cluster, which leaves the dimension unchanged. Short steps do not.
    """
    system, x, wanted, steps = curvature.system, curvature.x, curvature.wanted, curvature.steps
    balanced_steps(x, wanted, system.metric, share, steps)
    shifted_prox(system.g, x, wanted, steps, curvature.point, curvature.probe)
    return find_face(system, curvature.point, steps, curvature.probe)


@kernel
def _linearisation_error(curvature: FaceCurvature) -> float:
    """g(x) − g(p) − ξᵀ(x − p), for the candidate x, the probe p and the subgradient ξ at p.

    With a ridge in g, the probe moves a released variable until its residual vanishes. The Newton
    step then misses that decrease, so it is added here.
    """
    g, x, probe = curvature.system.g, curvature.context.candidate.x, curvature.probe
    point, steps, error = curvature.point, curvature.steps, g.value(x) - g.value(probe)
    for i in range(x.size):
        error += (point[i] - probe[i]) / steps[i] * (probe[i] - x[i])
    return max(error, 0.0)


@kernel
def _capping_error(curvature: FaceCurvature, condition: float) -> float:
    """What shorter steps hide. They leave the slope move/step, which counts at the longer step."""
    longest, lengths, error = curvature.longest_steps, curvature.system.lengths, 0.0
    for i in range(longest.size):
        step = condition / lengths[i] ** 2
        error += 0.5 * longest[i] * (curvature.move[i] / step) ** 2 if step < longest[i] else 0.0
    return error


@kernel
def _set_regularisation(curvature: FaceCurvature) -> None:
    """Set `longest_steps`. Where f has no curvature, a slope r then counts as ½·step·r².

    The steps are as long as they can be while slopes that are only rounding errors add up to less
    than tol times the objective. So such a direction with any larger slope fails the test.
    """
    context, r, lengths = curvature.context, curvature.context.residuals, curvature.system.lengths
    x, units, steps = context.candidate.x, context.scales.units, curvature.longest_steps
    C, multipliers = curvature.system.C, context.candidate.multipliers
    tolerance = min(context.tol, DEFAULT_TOL) * abs(r.value + context.g.value(x))
    if curvature.loss:  # the slopes' norm is at most √(2f), and itself known only to its rounding
        tolerance += (EPSILON * r.term_norm) ** 2
        slopes = math.sqrt(2.0 * abs(r.value)) + EPSILON * r.term_norm
    else:
        tolerance, slopes = tolerance + EPSILON * r.largest * r.x_norm, 0.0
    # Cap the terms of Cᵀλ, or the rounding error of a huge λ would hide every slope.
    most_cancelled = r.gradient_norm / DEFAULT_TOL
    for i in range(x.size):
        terms = r.dual_rounding[i] / ROUNDING
        if curvature.loss:
            terms = context.scales.lengths[i] * slopes + abs(r.subgradient[i])
            terms += min(C.terms(i, multipliers), most_cancelled / units[i])
        step = tolerance / (x.size * (EPSILON * terms) ** 2)
        most = LARGEST_CONDITION / lengths[i] ** 2
        steps[i] = step if 0.0 < step < most else most


@kernel
def _set_penalties_on_face(curvature: FaceCurvature) -> None:
    """Any ρ gives a bound. This one makes each row curve about as much as f on the face."""
    face, steps = curvature.system.face, curvature.move
    fill(steps, 0.0)
    for i in face.members[: face.size]:
        steps[i] = curvature.system_steps[i]
    fill(curvature.relative_penalties, DECREMENT_PENALTY * curvature.system.largest_condition())
    set_penalties(curvature.system, steps, curvature.relative_penalties)
