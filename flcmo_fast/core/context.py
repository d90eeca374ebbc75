"""What the methods of a solve share, and what the driver asks of them.

All of it is in the lifted problem: min f(x) + g(x) subject to Cx + d = 0. Between solves an update
may change d, ∇f(0), a loss's target, and a separable g's weights and bounds, each in place. It may
change the matrices too, if every part of the run `loads`; see `prepare/load`.
"""

import math

from flcmo_fast.core.codes import SPENT
from flcmo_fast.core.interfaces import ProxTerm, SmoothTerm
from flcmo_fast.core.relaxation import Relaxation
from flcmo_fast.linalg.rows import Rows
from flcmo_fast.linalg.vectors import copy, largest_size
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Record, Vector, virtual

NEVER = 2**62  # an iteration that no solve reaches
# How a method is entered: in mid-solve; with new data, after it has solved the last; with a start
# that is not its own; or after a reset, when it must forget all solves.
RESUMED, WARM, MOVED, COLD = range(4)
SADDLE = -1.0  # in place of a decrement


class Point(Record):
    x: Vector
    multipliers: Vector  # λ, for the rows of C as they are stated


@kernel
def copy_point(source: Point, out: Point) -> None:
    copy(source.x, out.x)
    copy(source.multipliers, out.multipliers)


class Candidate(Point):
    """A proposed solution. x lies in the domain of g, exactly on its kinks and bounds."""

    subgradient: Vector  # read off the prox that gave x; needed if g has no nearest_subgradient
    subgradient_error: Vector  # the rounding of that subtraction
    predicted: bool  # whether to seek ξ near `subgradient` rather than the noisier −∇f − Cᵀλ
    convex: bool  # whether the method's factor shows that f is convex on the face of x
    stalled: bool  # whether the method has ceased to lower the residuals
    factored: bool  # whether the engine holds the factor of that face, for `Verdict.face`
    refinable: bool  # if so, whether another of its steps may still lower the residuals


class Residuals(Record):
    """The optimality conditions at the candidate, as `residuals.measure` left them."""

    gradient: Vector
    subgradient: Vector  # ξ ∈ ∂g(x)
    constraint_gradient: Vector  # Cᵀλ
    dual: Vector  # ∇f + ξ + Cᵀλ, the gradient of the Lagrangian
    dual_size: Vector  # an entry of `dual` may be tol times this
    dual_rounding: Vector  # the part of an entry that rounding explains
    primal: Vector  # Cx + d
    primal_size: Vector  # an entry of `primal` may be tol times this
    exact: bool  # whether ξ is from `nearest_subgradient`; if not, from the prox that gave x
    value: float  # f(x), if it was measured on the user's data
    optimality: float  # the largest ratio of `dual` to its size
    feasibility: float  # the same for `primal`
    # The rest are in the units of the variables.
    largest: float  # the larger of `gradient_norm` and ‖∇f(0)‖∞
    gradient_norm: float  # the largest entry of |∇f| + |ξ| + |Cᵀλ|
    worst: float  # the largest entry of `dual`
    excess: float  # the most by which an entry of `dual` exceeds its rounding
    x_norm: float  # the largest entry of x
    first_x_norm: float  # the first nonzero `x_norm` of this solve
    first_gradient_norm: float  # `gradient_norm` at that point
    term_norm: float  # ‖lengths·x‖ + ‖b‖, the size of the terms of Ax − b before they cancel


class Scales(Record):
    """The sizes that errors are measured against. They depend on the current data alone."""

    units: Vector  # of each variable: 1/√∇²fᵢᵢ where f curves, from the other data elsewhere
    row_norms: Vector  # of C·diag(units)
    lengths: Vector  # √∇²fᵢᵢ or a bound on it, before any centring; empty if unknown
    target_norm: float  # ‖b‖ of a loss
    stale: bool  # whether the data have changed since the units were set

    @virtual
    def refresh(self) -> None:
        """Make the units what a new set-up would make them."""


class Context(Record):
    f: SmoothTerm
    g: ProxTerm
    rows: Rows
    d: Vector
    width: int  # how many variables are the user's; the slacks z = Gx follow them
    equations: int  # how many rows are those of C; the rows Gx − z = 0 follow them
    slack_bounds: Vector  # h, which is the slacks' upper bound in g
    priced_rows: int  # how many rows Dx − z = c, at the end, count only by their part in the gap
    scales: Scales
    start: Point  # the best guess: the user's, the last solution, or where the iteration stands
    candidate: Candidate
    residuals: Residuals
    direction: Vector  # of negative curvature at a saddle, or a ray of an unbounded problem
    weights: Vector  # on the rows: a Farkas certificate, or a guess at one
    relaxation: Relaxation  # of f, if it is `relaxed`
    relaxed: bool
    nonlinear: bool  # whether any row is
    derivative_error: float  # of a user's rows, relative to the terms of ∇L; else zero
    version: int  # of W or A: it counts their changes, from one
    tol: float
    iterations: int  # FL steps in either metric, since the caller began or resumed this solve
    pause: int  # the count of them at which a method returns
    clock: int  # steps of the FL iteration alone, since the plan began
    work: float  # entries read so far; every method adds its own
    saddle: bool  # whether the termination test found a saddle in this solve, and set `direction`
    suspect: bool  # whether `weights` or `direction` hint at a proof; that makes the search due


@kernel
def has_given_start(context: Context) -> bool:
    """Whether a solve is just beginning, from the user's point or from an earlier solution."""
    return context.clock == 0 and largest_size(context.start.x[: context.width]) > 0.0


@kernel
def start_rounding(context: Context) -> float:
    """How near to a bound or a kink the start counts as on it, in the units."""
    x, units, size = context.start.x, context.scales.units, 0.0
    for j in range(context.width):
        size = max(size, abs(x[j]) / units[j])
    return context.tol * size


class Loader(Record):
    """It brings a copy or a factor of the matrices up to date, and allocates nothing."""

    @virtual
    def load(self) -> bool:
        """False if the present values rule it out, as an indefinite W does a Cholesky factor."""
        return True


class Loadable(Record):
    """A part of a run that takes up new matrices only once a solve comes to need it."""

    loader: Loader  # of the copies and the factors that it reads
    loads: bool  # whether it can take new matrices; if not, it has no loader
    stale: bool  # whether the matrices have changed since it took them
    ruled_out: bool

    @virtual
    def take_matrices(self) -> bool:
        """Compute what it derives from those copies and factors; False as for `Loader.load`."""
        return True


@kernel
def is_loaded(part: Loadable) -> bool:
    """Load it if it is stale; False if it does not suit the present matrices."""
    if part.stale:
        part.ruled_out = not (part.loader.load() and part.take_matrices())
        part.stale = False
    return not part.ruled_out


class Method(Loadable):
    """A method that proposes points. Where its work is cut never changes its path."""

    context: Context
    ready: bool  # False until Python has built it
    entry: int  # RESUMED, WARM, MOVED or COLD
    planned: int  # its `wait` in a solve that starts cold
    wait: int  # the time on the clock from which it is due
    first_budget: float
    budget: float  # the work that it may still do

    @virtual
    def advance(self, stop: float) -> int:
        """Work until `context.work` reaches `stop`, and then return RUNNING. Or return sooner:

        PROPOSED   The candidate is written. A further call means that the termination test has
                   rejected it, and finds its residuals in the context.
        SPENT      Its turn is over. It may have raised `wait`, to NEVER if it has no more to offer.
        MAX_ITER   It needs another FL step, and `context.pause` is reached.
        a status   FIXED_POINT, DIVERGED, STALLED, or a proven INFEASIBLE or UNBOUNDED.
        """
        return SPENT

    @virtual
    def propose(self, iterate: bool) -> bool:
        """Write its last point in the domain of g, or its iterate itself, to the candidate.

        Returns whether the termination test may be asked about it. Only a method that takes FL
        steps has this, since the caller can stop no other in mid-turn.
        """
        return False


class Curvature(Loadable):
    """The second-order part of the termination test, built only once a solve needs it."""

    ready: bool

    @virtual
    def decrement(self) -> float:
        """½rᵀH⁺r at the candidate, on its face widened by each condition that fails.

        It is infinite if the objective has a slope but no curvature along the face, and NaN if
        the face is unknown or too large to factor. It is SADDLE if f has negative curvature there,
        beyond rounding; `context.direction` is then set to a step that lowers the objective.
        """
        return math.nan
