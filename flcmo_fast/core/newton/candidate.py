"""Turn the answer of a Newton subproblem into a candidate for the termination test."""

from flcmo_fast.core.context import Context
from flcmo_fast.core.face_system import balanced_steps, find_face, shifted_prox
from flcmo_fast.core.newton.subproblem import Subproblem
from flcmo_fast.core.settings import NO_STEP, ROUNDING, SHORT_STEPS
from flcmo_fast.core.termination.residuals import measure
from flcmo_fast.linalg.vectors import copy, fill, largest_size
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Vector


@kernel
def make_candidate(state: Subproblem, context: Context) -> None:
    """Make the answer a candidate: exactly in the domain and on its kinks, with a subgradient."""
    g, candidate, metric = context.g, context.candidate, state.system.metric
    steps, point = state.spare, state.trial_point
    x, subgradient = candidate.x, candidate.subgradient
    balanced_steps(state.answer, state.subgradient, metric, SHORT_STEPS, steps)
    shifted_prox(g, state.answer, state.subgradient, steps, point, x)
    copy(state.subgradient, subgradient)
    candidate.predicted = state.coupled > 0
    if not candidate.predicted:
        return
    find_face(state.system, point, steps, x)
    _restore_digits(state, x)
    # Take ξ = (point − prox(point))/steps instead, and record its error.
    if not g.nearest_subgradient(x, subgradient, point):
        balanced_steps(x, subgradient, metric, 1.0, steps)
        shifted_prox(g, x, subgradient, steps, point, state.shift)
        for i in range(x.size):
            subgradient[i] = (point[i] - state.shift[i]) / steps[i]
            candidate.subgradient_error[i] = abs(state.shift[i] - x[i]) / steps[i]


@kernel
def _restore_digits(state: Subproblem, x: Vector) -> None:
    """Correct x, an output of the prox, towards the answer of the linear system.

    A prox that couples variables leaves the rounding error of the large ones in the small ones. If
    x and the answer differ by no more than that, each cluster moves to the answer's value.
    """
    face, exact = state.system.face, state.answer
    rounding = ROUNDING * largest_size(x[: state.coupled])
    for i in range(state.coupled):
        if abs(x[i] - exact[i]) > rounding:
            return
    for c in range(face.count):
        first = face.starts[c]
        i = face.members[first]
        error = face.signs[first] * (exact[i] - x[i])
        # If g has a center, x − center is tied rather than x, and the prox's value stands.
        tied = True
        for k in range(first, face.starts[c + 1]):
            tied &= abs(x[face.members[k]]) == abs(x[i])
        if tied and i < state.coupled and abs(error) < 0.5 * abs(x[i]):
            for k in range(first, face.starts[c + 1]):
                x[face.members[k]] += face.signs[k] * error


@kernel
def passes_at_zero(
    state: Subproblem, context: Context, peak_x_norm: float, peak_gradient_norm: float
) -> bool:
    """Try x = 0, or λ = ξ = 0, once their size has fallen to tol times its peak.

    The first-order test is relative, so a sequence that only tends to zero never passes it.
    """
    candidate, r, tol = context.candidate, context.residuals, context.tol
    at_zero = r.x_norm <= tol * peak_x_norm
    zero_multipliers = r.gradient_norm <= tol * peak_gradient_norm and (
        at_zero or r.feasibility <= tol
    )
    # A stalled method proposes what is left here, so ξ may go only if g can give it anew.
    if not (zero_multipliers or at_zero) or not context.g.nearest_subgradient(
        candidate.x, candidate.subgradient, state.spare
    ):
        return False
    if zero_multipliers:
        fill(candidate.multipliers, 0.0)
        fill(candidate.subgradient, 0.0)
    if at_zero:
        fill(state.answer, 0.0)
        balanced_steps(state.answer, state.answer, state.system.metric, NO_STEP, state.spare)
        context.g.prox(state.answer, state.spare, candidate.x)
    return measure(context, False)
