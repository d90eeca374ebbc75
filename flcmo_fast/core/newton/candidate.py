"""From the answer of a round of Newton's method to a candidate for the judge."""

from flcmo_fast.core.context import Context
from flcmo_fast.core.face_system import balanced_steps, find_face, step_out
from flcmo_fast.core.newton.subproblem import Round
from flcmo_fast.core.settings import NO_STEP, ROUNDING, SHORT_STEPS
from flcmo_fast.core.termination.residuals import measure
from flcmo_fast.linalg.vectors import copy, fill, largest_size
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Vector


@kernel
def settle(state: Round, context: Context) -> None:
    """Make the answer a candidate: exactly in the domain and on its kinks, with a subgradient."""
    g, candidate, metric = context.g, context.candidate, state.system.metric
    steps, point = state.spare, state.trial_point
    x, subgradient = candidate.x, candidate.subgradient
    balanced_steps(state.answer, state.subgradient, metric, SHORT_STEPS, steps)
    step_out(g, state.answer, state.subgradient, steps, point, x)
    copy(state.subgradient, subgradient)
    candidate.predicted = state.coupled > 0
    if not candidate.predicted:
        return
    find_face(state.system, point, steps, x)
    _restore_digits(state, x)
    if not g.nearest_subgradient(x, subgradient, point):  # read one off a prox, with its error
        balanced_steps(x, subgradient, metric, 1.0, steps)
        step_out(g, x, subgradient, steps, point, state.shift)
        for i in range(x.size):
            subgradient[i] = (point[i] - state.shift[i]) / steps[i]
            candidate.subgradient_error[i] = abs(state.shift[i] - x[i]) / steps[i]


@kernel
def _restore_digits(state: Round, x: Vector) -> None:
    """A prox that couples variables leaves the rounding of the large ones in the small ones."""
    face, exact = state.system.face, state.answer
    rounding = ROUNDING * largest_size(x[: state.coupled])
    for i in range(state.coupled):
        if abs(x[i] - exact[i]) > rounding:
            return
    for c in range(face.count):
        first = face.starts[c]
        i = face.members[first]
        error = face.signs[first] * (exact[i] - x[i])
        tied = True  # under a shift it is x − center that ties, and the prox has set that
        for k in range(first, face.starts[c + 1]):
            tied &= abs(x[face.members[k]]) == abs(x[i])
        if tied and i < state.coupled and abs(error) < 0.5 * abs(x[i]):
            for k in range(first, face.starts[c + 1]):
                x[face.members[k]] += face.signs[k] * error


@kernel
def passes_at_zero(state: Round, context: Context, peak_x_norm: float, peak_net: float) -> bool:
    """No relative test is passed on the way to x = 0 or to λ = 0, so try them once near."""
    candidate, r, tol = context.candidate, context.residuals, context.tol
    at_zero = r.x_norm <= tol * peak_x_norm
    unforced = r.net <= tol * peak_net and (at_zero or r.feasibility <= tol)
    if unforced:
        fill(candidate.multipliers, 0.0)
        fill(candidate.subgradient, 0.0)
    if at_zero:
        fill(state.answer, 0.0)
        balanced_steps(state.answer, state.answer, state.system.metric, NO_STEP, state.spare)
        context.g.prox(state.answer, state.spare, candidate.x)
    known = (unforced or at_zero) and context.g.nearest_subgradient(
        candidate.x, candidate.subgradient, state.spare
    )
    return known and measure(context, False)
