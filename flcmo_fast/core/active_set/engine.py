"""The primal active-set method, for a separable g and equations.

    1. Price: take ∇f, Cᵀλ and Cx + d at the present point.
    2. Choose: free the resting variables that violate their conditions the most. If there are none
       and the face is solved, propose the point.
    3. Extend the factors by the variables that were freed (`factor.py`).
    4. Step to the minimum of the face, by the FL correction (`step.py`). Go back to 1.

It needs no feasible start. A step minimises f + g + λᵀ(Cx + d) + ‖Cx + d‖²/(2ε) on its face, where
ε is tiny. So a row that the face cannot satisfy gets a huge multiplier, and that frees the
variables which can. The factors last from one solve to the next.
"""

import math

from flcmo_fast.core.active_set.cost import Cost
from flcmo_fast.core.active_set.factor import (
    NO_SLOT,
    FaceFactor,
    add_constraint_columns,
    add_variables,
    clear,
)
from flcmo_fast.core.active_set.settings import (
    CONTINUATION,
    FEWEST_VARIABLES,
    FINEST,
    LARGEST_BATCH,
    LONGEST_STEP,
    MOST_REFUSALS,
    MOST_STALLS,
    NEGATIVE_PIVOT,
    NOISE,
    PRECISION,
    REGULARISATION,
    ROUGH,
    ROW_GROWTH,
    STEPS_PER_VARIABLE,
    UNMET,
)
from flcmo_fast.core.active_set.step import Step, set_newton_step, step_to_face_minimum
from flcmo_fast.core.active_set.variables import (
    Variables,
    free_residual,
    free_violators,
    read_face,
)
from flcmo_fast.core.context import Context
from flcmo_fast.core.settings import VANISHING_SHARE
from flcmo_fast.linalg.rows import Rows
from flcmo_fast.linalg.vectors import EPSILON, add_multiple, copy, fill, larger, largest_size
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.ranking import peak
from flcmo_fast.runtime.record import Record, Vector

NEGATIVE_SUBSCRIPTS = False
# What the engine does next. `advance` returns the last three, or PAUSED.
CHOOSE, STEP, REFINE, PAUSED, PROPOSE, FULL, STUCK = range(7)
# How well the factor fits the Hessian: exactly, well enough for steps that descend, or not at all.
CURRENT, AGED, USELESS = range(3)
_TINY = 1e-300  # turns 0/0 into 0


class Engine(Record):
    variables: Variables
    cost: Cost
    factor: FaceFactor
    step: Step
    rows: Rows
    row_entries: float  # read by a product with them
    d: Vector
    row_norms: Vector  # of C·diag(units)
    multipliers: Vector
    last_multipliers: Vector  # those of the last point that met the rows, or else of the start
    primal: Vector  # Cx + d, and zero where that is rounding
    primal_sizes: Vector  # |C||x|

    next: int
    factor_state: int  # of the factor
    row_factor: float  # multiplies the rows' scale, which makes K definite for more nonconvex f
    first_new: int  # the place of the first variable that was freed for the next step
    batch: int  # how many may be freed for a step
    weight_before: float  # the mean weight of g that x solves for; the continuation starts there
    priced_all_at: float  # the continuation at which all were last priced; inf if that is stale

    precision: float  # the error at which it proposes
    refusals: int  # by the termination test
    error: float  # the largest relative error on the face and in the rows
    row_error: float  # in the rows alone
    unsolved: float  # the largest residual on the face, in the variables' units
    gradient_size: float  # the size of the terms of the residuals, in those units
    last_error: float  # before the last step, if that kept its face
    steps: int  # in this solve
    stalls: int  # steps on this face that failed to halve the error


@entry
def begin(engine: Engine, tol: float, reprice: bool) -> None:
    """Begin a solve from the engine's x and λ. Unless `reprice`, only g's weights may be new."""
    variables, factor, g = engine.variables, engine.factor, engine.variables.g
    x, side, weight = variables.x, variables.side, 0.0
    for j in range(x.size):
        x[j] = min(max(x[j], g.lower[j]), g.upper[j])
        weight += g.weight[j]
    weight /= x.size
    for a in range(variables.count):
        j = variables.free[a]
        if x[j] != g.center[j]:
            side[j] = 1 if x[j] > g.center[j] else -1
        if a < factor.described and g.ridge[j] != factor.ridges[a]:
            engine.factor_state = max(
                engine.factor_state, AGED if g.ridge[j] < factor.ridges[a] else USELESS
            )
    before = engine.weight_before * max(variables.continuation, 1.0)  # if the last was cut short
    fall = CONTINUATION * before / weight if weight > 0.0 else 1.0
    variables.continuation, engine.weight_before = max(min(fall, 1.0 / EPSILON), 1.0), weight
    engine.precision, engine.refusals = max(PRECISION * tol, FINEST), 0
    engine.next, engine.priced_all_at, variables.bounded_at = CHOOSE, math.inf, math.nan
    engine.last_error, engine.stalls, engine.steps = math.inf, 0, 0
    copy(engine.multipliers, engine.last_multipliers)
    if reprice:
        engine.cost.price(False)
        _price_rows(engine)


@kernel
def forget_face(engine: Engine) -> None:
    """Call this before `begin` if x has been set to any other point."""
    side = engine.variables.side
    for j in range(side.size):
        side[j] = 0
    engine.variables.count, engine.batch = 0, engine.cost.least_batch
    engine.factor_state, engine.row_factor, engine.variables.continuation = USELESS, 1.0, 1.0
    fill(engine.factor.least_units, 0.0)
    clear(engine.factor)


@entry
def advance(engine: Engine, context: Context, stop: float, last: int) -> int:
    """Work until `context.work` reaches `stop` or `context.iterations` reaches `last`.

    PROPOSE offers x and λ to the termination test, and a further call means that it refused them.
    FULL asks for a larger factor, and may go on with one. STUCK is the end.
    """
    variables, factor, cost = engine.variables, engine.factor, engine.cost
    while context.work < stop and engine.next != STUCK:
        if variables.count >= len(factor.L):
            return FULL
        if factor.described < variables.count:
            from_nothing = factor.slots == 0
            if not add_constraint_columns(factor, variables, engine.rows):
                clear(factor)
                if from_nothing:
                    return FULL
        elif factor.count < variables.count:
            _extend_factor(engine)
        elif engine.next == PROPOSE:
            engine.next = REFINE
            return PROPOSE
        elif engine.next == STEP:
            if context.iterations >= last:
                return PAUSED
            take_step(engine)
            context.iterations, engine.steps = context.iterations + 1, engine.steps + 1
        else:
            _choose(engine)
        context.work += factor.work + cost.work
        factor.work = cost.work = 0.0
    return STUCK if engine.next == STUCK else PAUSED


@entry
def _price_rows(engine: Engine) -> None:
    variables, primal, sizes, d = engine.variables, engine.primal, engine.primal_sizes, engine.d
    if d.size == 0:
        return
    x, multipliers, gradient = variables.x, engine.multipliers, variables.constraint_gradient
    if engine.steps == 0 and largest_size(x) == largest_size(multipliers) == 0.0:
        fill(primal, 0.0)
        fill(sizes, 0.0)
        fill(gradient, 0.0)
    else:
        engine.rows.measure(x, multipliers, primal, sizes, gradient)
        engine.cost.work += engine.row_entries
    for i in range(d.size):  # dependent rows would turn rounding into a large change of λ
        primal[i], sizes[i] = primal[i] + d[i], sizes[i] + abs(d[i])
        primal[i] = 0.0 if abs(primal[i]) <= 4.0 * EPSILON * sizes[i] else primal[i]


@entry
def _choose(engine: Engine) -> None:
    """Free the worst violators, if there are any, and decide what to do next."""
    variables, refused = engine.variables, engine.next == REFINE
    if refused:
        engine.refusals, variables.bounded_at = engine.refusals + 1, math.nan
        engine.precision, engine.priced_all_at = max(PRECISION * engine.precision, FINEST), math.inf
        engine.cost.price(True)
    if engine.factor_state == USELESS:
        _renew_factor(engine)
    _measure_errors(engine)
    engine.first_new, engine.next = variables.count, STEP
    if variables.continuation > 1.0:
        _continue(engine)
    elif _free_violators(engine) or (_price_all(engine) and _free_violators(engine)):
        engine.priced_all_at, engine.last_error, engine.stalls = math.inf, math.inf, 0
    elif not refused:
        _review_face(engine)
    cycling = engine.steps >= STEPS_PER_VARIABLE * max(len(engine.factor.Y), FEWEST_VARIABLES)
    # After a stall the factor is renewed. If a row then stays unmet, no variable can meet it.
    most_stalls = 2 if engine.row_error > ROUGH and engine.cost.quadratic else MOST_STALLS
    if cycling or engine.refusals > MOST_REFUSALS or engine.stalls > most_stalls:
        engine.next = STUCK


@kernel
def _free_violators(engine: Engine) -> int:
    """Their residuals must exceed the largest on the face, and at first the rounding error."""
    noise = NOISE * engine.gradient_size if engine.refusals == 0 else 0.0
    return free_violators(
        engine.variables, engine.batch, engine.precision, max(engine.unsolved, noise)
    )


@kernel
def _price_all(engine: Engine) -> bool:
    """Price the variables outside the cost's working set, once that can tell something new."""
    settled = engine.error < ROUGH
    if engine.priced_all_at == 1.0 or not (settled or engine.stalls or not engine.variables.count):
        return False
    engine.priced_all_at = 1.0 if settled else math.inf
    return engine.cost.price_all()


@kernel
def _continue(engine: Engine) -> None:
    """Free the violators under the raised weights. If those are few, lower the weights."""
    variables = engine.variables
    if variables.continuation < CONTINUATION * engine.priced_all_at:
        engine.priced_all_at = variables.continuation
        engine.cost.price_all()
    if _free_violators(engine) < engine.batch:
        variables.continuation = max(CONTINUATION * variables.continuation, 1.0)


@kernel
def _review_face(engine: Engine) -> None:
    """Nothing violates. Propose the point if its face is solved, or else see to better steps."""
    error, rate = engine.error, engine.error / engine.last_error
    engine.last_error, stalled = error, not rate < 0.5
    engine.stalls += stalled
    at_rounding = engine.stalls > 2 and error < ROUGH
    if engine.priced_all_at == 1.0 and (error <= engine.precision or at_rounding):
        engine.next, engine.last_error = PROPOSE, math.inf
        return
    # A new factor costs about as much as this many steps, and then few more are needed.
    worth = 2.0 + engine.variables.count / 16.0
    slow = engine.factor_state == AGED and not error * rate**worth < engine.precision
    if slow or (stalled and engine.stalls == 1 and engine.d.size > 0):  # a row's scale may not suit
        engine.next, engine.factor_state = CHOOSE, USELESS
        fill(engine.factor.least_units, 0.0)


@kernel
def _renew_factor(engine: Engine) -> None:
    read_face(engine.variables)
    clear(engine.factor)
    engine.cost.take_hessian()
    if engine.cost.zero:  # with no curvature to match, each row is scaled to norm one
        copy(engine.row_norms, engine.factor.least_units)
        engine.cost.curvature = _typical_curvature(engine)
    engine.factor.row_weight = engine.row_factor * math.sqrt(engine.cost.curvature)
    engine.factor_state, engine.last_error = CURRENT, math.inf


@kernel
def _typical_curvature(engine: Engine) -> float:
    """A slope of g over the distance to the rows, so that the steps do not depend on the units."""
    g, units, slope, distance = engine.variables.g, engine.variables.units, 0.0, 0.0
    for j in range(units.size):
        slope = peak(slope, g.weight[j] * units[j])
    for i in range(engine.d.size):
        distance = peak(distance, engine.d[i] / (engine.row_norms[i] + _TINY))
    return slope / distance if 0.0 < slope / distance < math.inf else 1.0


@kernel
def _extend_factor(engine: Engine) -> None:
    if add_variables(engine.factor, engine.cost) >= NEGATIVE_PIVOT or engine.cost.convex:
        return
    clear(engine.factor)
    if engine.row_factor > 1.0 or engine.d.size == 0:
        engine.next, engine.factor_state = STUCK, USELESS
    engine.row_factor = ROW_GROWTH
    engine.factor.row_weight *= ROW_GROWTH


@entry
def _measure_errors(engine: Engine) -> None:
    """A residual is measured against its weight. Without one, it is measured against its terms."""
    variables, weight, units = engine.variables, engine.variables.g.weight, engine.variables.units
    weighted = unweighted = unsolved = x_sum = x_peak = constraint_peak = 0.0
    for a in range(variables.count):
        j = variables.free[a]
        residual, x = abs(free_residual(variables, j)), abs(variables.x[j]) / units[j]
        weighted = larger(weighted, residual / weight[j] if weight[j] > 0.0 else 0.0)
        unweighted = larger(unweighted, 0.0 if weight[j] > 0.0 else residual * units[j])
        unsolved, x_sum, x_peak = max(unsolved, residual * units[j]), x_sum + x, max(x_peak, x)
        constraint_peak = max(constraint_peak, abs(variables.constraint_gradient[j]) * units[j])
    size = engine.cost.gradient_size + engine.cost.curvature * x_sum + constraint_peak + _TINY
    least_x, row_error = VANISHING_SHARE * max(x_peak, engine.cost.gradient_size), 0.0
    for i in range(engine.primal.size):
        terms = engine.primal_sizes[i] + least_x * engine.row_norms[i] + _TINY
        row_error = larger(row_error, abs(engine.primal[i]) / terms)
    engine.error = larger(larger(weighted, unweighted / size), row_error)
    engine.row_error, engine.unsolved, engine.gradient_size = row_error, unsolved, size
    engine.cost.work += 2.0 * units.size


@entry
def take_step(engine: Engine) -> None:
    variables, factor, cost, step = engine.variables, engine.factor, engine.cost, engine.step
    count, first_new, freed = variables.count, engine.first_new, variables.count - engine.first_new
    if freed > 0 and engine.row_error > UNMET:
        # Rows are unmet, so λ is about their residual over ε. That served only to rank the entering
        # variables. Go back to the last sound λ, and minimise the same function on the larger face.
        _restore_multipliers(engine)
        set_newton_step(step, factor, variables, engine.primal, count)
    else:
        if not engine.row_error > UNMET:
            copy(engine.multipliers, engine.last_multipliers)
        set_newton_step(step, factor, variables, engine.primal, first_new)
    if not step_to_face_minimum(step, factor, variables, _longest_move(engine)):
        engine.next, engine.factor_state = STUCK, USELESS
        return
    _update_multipliers(engine)
    if not cost.follow_step():
        engine.factor_state = USELESS
    elif not cost.quadratic:
        engine.factor_state = AGED
    _price_rows(engine)
    engine.next = CHOOSE
    if variables.count < count:
        engine.last_error = math.inf
    if freed == engine.batch:
        most_stayed = 2 * (variables.count - first_new) > freed
        batch = 2 * freed if most_stayed else freed - 2
        engine.batch = min(max(batch, cost.least_batch), LARGEST_BATCH)


@kernel
def _restore_multipliers(engine: Engine) -> None:
    """Go back to `last_multipliers`. The next step reads Cᵀλ on the free variables only."""
    variables, factor, total = engine.variables, engine.factor, engine.step.v[: engine.factor.count]
    copy(engine.last_multipliers, engine.multipliers)
    fill(total, 0.0)
    for slot in range(factor.slots):
        scaled = (
            engine.multipliers[factor.row_of[slot]] * factor.row_units[slot] / factor.row_weight
        )
        add_multiple(factor.B[slot][: total.size], scaled, total)
    for a in range(total.size):
        variables.constraint_gradient[variables.free[a]] = total[a] / factor.units[a]


@kernel
def _longest_move(engine: Engine) -> float:
    """A move beyond this follows a ray, along which the objective may fall for ever."""
    variables, size = engine.variables, engine.gradient_size
    for a in range(variables.count):
        size = max(size, abs(free_residual(variables, variables.free[a])) * engine.factor.units[a])
    size /= engine.cost.curvature
    for slot in range(engine.factor.slots):
        size = max(size, abs(engine.step.primal[slot]) / engine.factor.row_weight)
    return LONGEST_STEP * size


@kernel
def _update_multipliers(engine: Engine) -> None:
    """λ += w. For a row that no free variable touches, S is ε."""
    factor, multipliers = engine.factor, engine.multipliers
    for i in range(multipliers.size):
        slot, norm = factor.slot_of[i], factor.least_units[i]
        norm = norm if norm > 0.0 else engine.row_norms[i]
        if slot != NO_SLOT:
            multipliers[i] += engine.step.w[slot] * factor.row_weight / factor.row_units[slot]
        elif norm > 0.0:
            scale = factor.row_weight / norm
            multipliers[i] += engine.primal[i] * scale / REGULARISATION * scale
