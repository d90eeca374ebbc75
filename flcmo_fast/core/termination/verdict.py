"""What the termination test knows of a problem, and what it found at the last candidate."""

import math

from flcmo_fast.core.context import Context, Curvature
from flcmo_fast.core.termination.residuals import confirm
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Record, Vector, virtual

OTHER, LOSS, QUADRATIC = range(3)  # what is known of a problem whose g is convex


class Presolve(Record):
    """The way back from the problem that the methods see, if rows carried an offset of A."""

    term_norm: float  # the size of the offsets' terms in Ax, at the last `objective_change`

    @virtual
    def take_data(self, d: Vector, b: Vector, with_gradient: bool) -> None:
        """Set the loss's target for this d, and for this b unless it is empty; and ∇f(0)."""

    @virtual
    def project(self, x: Vector, lower: Vector, upper: Vector) -> bool:
        """Move x onto those rows, within its bounds; False if it stays as it is."""
        return False

    @virtual
    def objective_change(self, x: Vector, value: float) -> float:
        """The user's f(x) less `value`, which the methods' f has just given for x."""
        return 0.0

    @virtual
    def convert_multipliers(self, multipliers: Vector, sign: float) -> None:
        """To the user's λ with the sign −1, or from it with +1, where f was evaluated last."""


class Trial(Record):
    """A part of the test that few solves need. It is built along with `Verdict.curvature`."""

    gap: float  # of the candidate, for a trial that needs it

    @virtual
    def succeeds(self) -> bool:
        return False


class Verdict(Record):
    context: Context
    curvature: Curvature
    face: Curvature  # by the engine's factor, for a candidate that is `factored`
    strong_convexity: Curvature  # a bound that needs no factor, if f is `strongly_convex`
    strongly_convex: bool
    recession: Trial  # see `existence.py`
    rounding: Trial  # see `rounding.py`
    presolve: Presolve  # if the problem is `presolved`
    presolved: bool
    kind: int
    convex: bool  # whether f is known to be convex
    asymptotic: bool  # whether f is a loss that nears zero without ever reaching it
    tails: Vector  # see `SmoothFunction.tails`; empty for other f
    slopes: Vector  # of that loss, where f was evaluated last
    lower: Vector  # of the user's variables in the domain of g; empty if x must not be snapped
    upper: Vector
    center: Vector  # where their kinks are; empty if at zero
    bounded_set: bool  # whether the domain of the user's variables is bounded, and is not a box
    no_steps: Vector  # tiny steps, for a projection; empty unless that is so, or terms are lifted
    proposed: Vector  # x before it was snapped
    proposed_multipliers: Vector
    errors: Vector  # of the rows; see `rows.py`
    scratch: Vector
    spare: Vector  # as long as x and twice the rows
    objective: float
    gap: float  # NaN where only the residual was tested
    noise: float  # in a user's gradient, if that has ended the solve; else zero
    no_minimum: bool  # whether the loss has been shown to fall for ever


@entry
def describe(verdict: Verdict) -> bool:
    """Set the residuals and the objective at the candidate; True if the residuals pass."""
    context = verdict.context
    passed = confirm(context)
    verdict.objective = context.residuals.value + stated_penalty(verdict) + offset_change(verdict)
    verdict.gap, verdict.no_minimum, verdict.noise = math.nan, False, 0.0
    return passed


@kernel
def offset_change(verdict: Verdict) -> float:
    """What the offsets that the presolve took out add to f, as x is not exactly on their rows."""
    x, value = verdict.context.candidate.x, verdict.context.residuals.value
    return verdict.presolve.objective_change(x, value) if verdict.presolved else 0.0


@kernel
def stated_penalty(verdict: Verdict) -> float:
    """g as the user stated it, on Dx − c."""
    stated_point(verdict)
    return verdict.context.g.value(verdict.scratch)


@kernel
def stated_point(verdict: Verdict) -> None:
    """Set `scratch` to the candidate with Dx − c for z. They differ by the residual of z's row."""
    context, point = verdict.context, verdict.scratch
    x, primal = context.candidate.x, context.residuals.primal
    copy(x, point)
    for i in range(context.width + context.slack_bounds.size, x.size):
        point[i] += primal[primal.size - x.size + i]
