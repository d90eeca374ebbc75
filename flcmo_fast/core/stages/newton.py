"""Semismooth Newton: proximal steps on a quadratic model of f, each solved through its dual.

A round minimises, over x and from its center c,

    vᵀ(x − c) + ½‖B(x − c) + offset‖² + g(x) + ½‖x − c‖²/steps,

where v = ∇f(c) + Cᵀλ, and B and the offset hold the curvature of f and the penalty on the rows of
C. For a dual point y the best x is prox(c − steps·(v + Bᵀy)), and Newton steps with a line search
solve y = B(x − c) + offset (Li, Sun and Toh 2018). The steps grow from round to round.

The argument of the prox is far larger than x, and so is its rounding. A step that keeps the face
therefore takes x from the linear system, at full precision.
"""

import math

from flcmo_fast.core.face_system import (
    FaceSystem,
    add_pull,
    balanced_steps,
    bend_rows,
    find_face,
    fold_diagonal,
    from_face,
    image,
    step_out,
    to_face,
    weigh_rows,
)
from flcmo_fast.core.residuals import measure
from flcmo_fast.core.settings import LARGEST_STIFFNESS, ROUNDING
from flcmo_fast.core.stage import COLD, NEVER, RESUMED, Stage
from flcmo_fast.linalg.bracket import Bracket, narrow, open_bracket
from flcmo_fast.linalg.vectors import EPSILON, add_multiple, copy, dot, fill, largest_size
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Vector


class Newton(Stage):
    system: FaceSystem
    bracket: Bracket
    cost: float  # of a prox
    units: Vector
    lengths: Vector  # of the columns of A
    metric: Vector
    ties: Indices  # for each variable, the first of those that must share its step
    # A round.
    center: Vector
    multipliers: Vector
    steps: Vector
    stiffness: Vector  # of each row of C: ρ·Σ cⱼ²·stepsⱼ
    violation: Vector  # of each row at the last center
    offset: Vector
    damping: float
    boldness: float  # the steps, over the metric
    # The dual point, with x = prox(point).
    y: Vector
    point: Vector
    x: Vector
    subgradient: Vector
    # The Newton step from there.
    change: Vector
    shift: Vector
    move: Vector
    trial: Vector
    trial_point: Vector
    spare: Vector
    residual: Vector
    inner: int  # steps in this round
    rounds: int
    idle: int  # rounds in a row without progress
    least: float  # the smallest move of a round so far, in energy
    passes: int  # rounds in a row whose residuals passed
    capped: bool
    stiffened: bool
    predicts: bool
    strongest: float
    taken: int  # steps in this solve
    knobs: Vector

    def advance(self, stop: float) -> bool:
        context, system = self.context, self.system
        if self.entry != RESUMED:
            _start(self)
        while self.due < NEVER:
            proposed = _work(self)
            context.work, system.work = context.work + system.work, 0.0
            if proposed or context.work >= stop:
                return proposed
        return False


@kernel
def _work(newton: Newton) -> bool:
    """One Newton step, or the end of a round; True if that gives a candidate."""
    if newton.inner == 0:
        _begin_round(newton)
    else:
        if _search(newton):
            return _end_round(newton)
        if newton.inner >= newton.knobs[0]:
            _retreat(newton)
            return False
        find_face(newton.system, newton.point, newton.steps, newton.x)
        fill(newton.shift, 0.0)
    if newton.due < NEVER:
        _direct(newton)
    return False


@entry
def _start(newton: Newton) -> None:
    start = newton.context.start
    if newton.entry == COLD:
        fill(newton.subgradient, 0.0)
    copy(start.x, newton.center)
    copy(start.multipliers, newton.multipliers)
    _return_to_center(newton)
    fill(newton.stiffness, 0.0)
    fill(newton.violation, math.inf)
    newton.boldness, newton.damping, newton.least = newton.knobs[1], newton.knobs[3], math.inf
    newton.inner = newton.rounds = newton.idle = newton.passes = newton.taken = 0
    newton.strongest = 0.0


@kernel
def _return_to_center(newton: Newton) -> None:
    balanced_steps(newton.center, newton.subgradient, newton.metric, 1e-8, newton.steps)
    step_out(
        newton.context.g, newton.center, newton.subgradient, newton.steps, newton.point, newton.x
    )


@entry
def _retreat(newton: Newton) -> None:
    """The round is too hard: try it again with shorter steps and softer rows."""
    newton.boldness *= 0.01
    for i in range(newton.stiffness.size):
        newton.stiffness[i] = 0.01 * newton.stiffness[i]
    _return_to_center(newton)
    newton.inner, newton.rounds = 0, newton.rounds + 10
    if newton.rounds > newton.knobs[4]:
        newton.due = NEVER


@entry
def _set_steps(newton: Newton) -> None:
    """As long as the boldness asks, while the prox still resolves x and the factor its rows."""
    steps, units, ties, limits = newton.steps, newton.units, newton.ties, newton.spare
    x, forces, width = newton.x, newton.trial, newton.context.width
    extent, largest = 0.0, largest_size(x[:width])
    for i in range(steps.size):
        extent = max(extent, abs(x[i]) / units[i])
        limits[i] = steps[i] = forces[i] = 0.0
    for i in range(steps.size):
        k, reach = ties[i], extent * units[i]
        limits[k] = max(limits[k], LARGEST_STIFFNESS / newton.lengths[i] ** 2)
        steps[k] = max(steps[k], min(reach, largest) if i < width else reach)
        forces[k] = max(
            forces[k],
            abs(newton.subgradient[i]),
            min(abs(newton.shift[i]), newton.knobs[22] * abs(newton.shift[i])),
        )
    newton.capped = True
    for i in range(steps.size):
        if ties[i] == i:
            resolved = newton.knobs[5] * steps[i] / forces[i] if steps[i] > 0.0 else math.inf
            steps[i] = min(newton.boldness * newton.metric[i], limits[i], resolved)
            newton.capped &= steps[i] < newton.boldness * newton.metric[i]
        steps[i] = steps[ties[i]]
    fold_diagonal(newton.system, steps)


@entry
def _begin_round(newton: Newton) -> None:
    """Its first step keeps the last face, and starts from y = 0."""
    context, system, r = newton.context, newton.system, newton.context.residuals
    center, x, steps, e = newton.center, newton.x, newton.steps, newton.shift
    context.g.prox(newton.point, steps, x)
    if not find_face(system, newton.point, steps, x):
        newton.due = NEVER
        return
    context.f.evaluate(center, e)
    context.rows.measure(center, newton.multipliers, r.primal, r.primal_size, newton.spare)
    add_multiple(newton.spare, 1.0, e)
    _set_steps(newton)
    bend_rows(system, center, newton.damping)
    _stiffen(newton)
    slope, height = system.face.slope, system.A.height
    for i in range(x.size):
        newton.move[i] = x[i] - center[i]
        e[i] += slope[i] + newton.move[i] / steps[i]
        newton.point[i] = x[i] + steps[i] * slope[i]
    for i in range(r.primal.size):
        newton.offset[height + i] = system.roots[height + i] * (r.primal[i] + context.d[i])
    fill(newton.y, 0.0)
    _measure_dual(newton)
    system.work += 2 * system.A.entries


@kernel
def _stiffen(newton: Newton) -> None:
    """Raise the penalty on each row that is not yet met, and that the last round helped little."""
    context, r, stiffness = newton.context, newton.context.residuals, newton.stiffness
    roots, unit = newton.system.roots[newton.system.A.height :], newton.residual[: stiffness.size]
    fill(unit, 1.0)
    newton.stiffened = False
    weigh_rows(newton.system, newton.steps, unit)
    for i in range(stiffness.size):
        violation = abs(r.primal[i] + context.d[i])
        unmet = violation > ROUNDING * (r.primal_size[i] + abs(context.d[i]))
        if unmet and violation > newton.knobs[6] * newton.violation[i]:
            stiffness[i] *= (
                newton.knobs[7] if violation < 0.5 * newton.violation[i] else newton.knobs[26]
            )
            newton.stiffened |= (
                stiffness[i] < newton.knobs[14] * roots[i] ** 2
                and violation > context.tol * r.primal_size[i]
            )
        least, most = newton.knobs[2] * roots[i] ** 2, newton.knobs[14] * roots[i] ** 2
        stiffness[i], newton.violation[i] = min(max(stiffness[i], least), most), violation
        roots[i] = math.sqrt(stiffness[i])


@entry
def _measure_dual(newton: Newton) -> bool:
    """Set the residual B(x − c) + offset − y; True if the round's gap, half its square, is small."""
    move, residual, y, gain = newton.move, newton.residual, newton.y, 0.0
    for i in range(move.size):
        move[i] = newton.x[i] - newton.center[i]
        gain += move[i] * move[i] / newton.steps[i]
    image(newton.system, move, residual)
    for i in range(y.size):
        residual[i] += newton.offset[i] - y[i]
    return dot(residual, residual) <= newton.knobs[8] * (gain + dot(y, y))


@entry
def _direct(newton: Newton) -> None:
    """Solve for the step; `shift` holds e. Its rounding along the face is made to agree with Δx."""
    system, shift, spare, steps = newton.system, newton.shift, newton.spare, newton.steps
    if not system.factor(steps):
        newton.due = NEVER
        return
    system.solve(shift, newton.residual, newton.move, newton.change)
    add_pull(system, newton.change, shift)
    to_face(system, shift, newton.trial)
    from_face(system, newton.trial, spare)
    for i in range(shift.size):
        spare[i] -= steps[i] * shift[i]
    for i in range(shift.size):
        shift[i] = spare[i] + newton.move[i]
    newton.inner, newton.taken = newton.inner + 1, newton.taken + 1
    if not system.energy < math.inf:
        newton.due = NEVER


@entry
def _search(newton: Newton) -> bool:
    """Move along the step. True if the round is solved; `trial` is then its answer."""
    bracket, x, trial, point = newton.bracket, newton.x, newton.trial, newton.trial_point
    shift, steps, move = newton.shift, newton.steps, newton.move
    curvature, kept = dot(newton.change, newton.change), False
    open_bracket(bracket, newton.system.energy)
    while True:
        length = bracket.length
        for i in range(x.size):
            point[i] = newton.point[i] + length * shift[i]
        newton.context.g.prox(point, steps, trial)
        newton.system.work += newton.cost
        if length == 1.0:
            kept = _keeps_face(newton)
            if kept or newton.inner == 1:
                break
        slope = length * curvature - bracket.descent
        for i in range(x.size):
            slope += shift[i] * (trial[i] - x[i]) / steps[i]
        if narrow(bracket, slope):
            break
    add_multiple(newton.change, length, newton.y)
    for i in range(x.size):
        newton.subgradient[i] = (point[i] - trial[i]) / steps[i]
        x[i], trial[i] = trial[i], x[i] + move[i] if kept else trial[i]
    copy(point, newton.point)
    return kept or _measure_dual(newton)


@kernel
def _keeps_face(newton: Newton) -> bool:
    """Whether the prox of the whole step is x + Δx, up to the rounding of its argument."""
    face, point, steps = newton.system.face, newton.trial_point, newton.steps
    misfit = size = 0.0
    for i in range(steps.size):
        misfit += (newton.trial[i] - (newton.x[i] + newton.move[i])) ** 2 / steps[i]
    for i in face.members[: face.size]:
        size += (abs(point[i]) + abs(newton.shift[i])) ** 2 / steps[i]
    return misfit <= (4.0 * EPSILON) ** 2 * size


@entry
def _end_round(newton: Newton) -> bool:
    context, system, move, height = (
        newton.context,
        newton.system,
        newton.move,
        newton.system.A.height,
    )
    proximal = 0.0
    for i in range(move.size):
        move[i] = newton.trial[i] - newton.center[i]
        proximal += move[i] * move[i] / newton.steps[i]
    image(system, move, newton.residual)
    energy, length = proximal + dot(newton.residual, newton.residual), 1.0
    if system.bending.varies:
        length = _damped_length(newton, energy)
    for i in range(move.size):
        newton.center[i] = newton.trial[i] if length == 1.0 else newton.center[i] + length * move[i]
    for i in range(newton.multipliers.size):
        step = system.roots[height + i] * newton.y[height + i]
        context.candidate.multipliers[i] = newton.multipliers[i] + step
        newton.multipliers[i] += length * step
    energy += dot(newton.y[height:], newton.y[height:])
    knobs = newton.knobs
    growth = (
        knobs[9] if newton.inner <= 1 else knobs[10] if newton.inner <= knobs[12] else knobs[11]
    )
    if length < 0.5 or (proximal < knobs[13] * energy and not newton.passes):
        growth = 1.0
    if newton.capped:
        growth = 1.0
    newton.boldness *= growth
    newton.inner, newton.rounds = 0, newton.rounds + 1
    if energy < 0.7 * newton.least or length < 1.0:
        newton.idle, newton.least = 0, energy
    elif growth == 1.0 and not newton.stiffened:
        newton.idle += 1
    else:
        newton.least = energy
    newton.knobs[20], newton.knobs[21] = energy, length
    _settle(newton)
    r = context.residuals
    passed = measure(context, False) or _vanishes(newton)
    newton.passes = newton.passes + 1 if passed else 0
    system.work += 2 * system.A.entries + 3 * newton.cost
    if newton.rounds > knobs[4] or newton.idle > knobs[15]:
        newton.due = NEVER
        return True
    return (
        newton.passes > 1
        or newton.idle > 2
        or max(r.optimality, r.feasibility) <= 1e-3 * context.tol
    )


@kernel
def _vanishes(newton: Newton) -> bool:
    """No relative test is passed on the way to λ = 0 and ξ = 0, so try them once they are near."""
    context, r = newton.context, newton.context.residuals
    newton.strongest = max(newton.strongest, r.net)
    if not (r.feasibility <= context.tol and r.net <= context.tol * newton.strongest):
        return False
    fill(context.candidate.multipliers, 0.0)
    fill(context.candidate.subgradient, 0.0)
    return context.g.nearest_subgradient(
        context.candidate.x, context.candidate.subgradient, newton.spare
    ) and measure(context, False)


@kernel
def _damped_length(newton: Newton, energy: float) -> float:
    """Where f departs from its model, stop at the least of the round's objective with f itself."""
    bending, bracket = newton.system.bending, newton.bracket
    rows = newton.residual[: newton.system.A.height]
    rest = energy - dot(rows, rows)
    bending.aim(newton.move)
    open_bracket(bracket, energy)
    slope = bending.rise(1.0) + rest - energy
    if slope > newton.knobs[18] * energy or slope != slope:
        while not narrow(bracket, slope):
            slope = bending.rise(bracket.length) + bracket.length * rest - energy
    newton.system.work += newton.system.A.entries + 50 * (bracket.trials + 1) * rows.size
    factor = (
        newton.knobs[16]
        if bracket.length == 1.0
        else newton.knobs[17]
        if bracket.length < newton.knobs[19]
        else 1.0
    )
    newton.damping = min(max(newton.damping * factor, 1e-30), 1.0)
    return bracket.length


@entry
def _settle(newton: Newton) -> None:
    """Make the round's answer a candidate: exactly in the domain, and with a subgradient.

    Steps that balance x and ξ give ξ at full precision; far shorter ones do the same for x.
    """
    g, candidate = newton.context.g, newton.context.candidate
    steps, point, subgradient = newton.spare, newton.trial_point, candidate.subgradient
    balanced_steps(newton.trial, newton.subgradient, newton.metric, 1.0, steps)
    step_out(g, newton.trial, newton.subgradient, steps, point, newton.shift)
    for i in range(steps.size):
        subgradient[i] = (point[i] - newton.shift[i]) / steps[i]
        steps[i], candidate.subgradient_error[i] = (
            1e-8 * steps[i],
            abs(newton.shift[i] - newton.trial[i]) / steps[i],
        )
    step_out(g, newton.trial, subgradient, steps, point, candidate.x)
    candidate.predicted = newton.predicts
    if newton.predicts:
        _restore_digits(newton, point, steps)


@kernel
def _restore_digits(newton: Newton, point: Vector, steps: Vector) -> None:
    """A prox that couples variables leaves the rounding of the large ones in the small ones."""
    x, exact, face = newton.context.candidate.x, newton.trial, newton.system.face
    width = newton.context.width
    find_face(newton.system, point, steps, x)
    rounding = ROUNDING * largest_size(x[:width])
    for i in range(width):
        if abs(x[i] - exact[i]) > rounding:
            return
    for c in range(face.count):
        first = face.starts[c]
        i = face.members[first]
        tied = True  # under a shift it is x − center that ties, and the prox has set that
        for k in range(first, face.starts[c + 1]):
            tied &= abs(x[face.members[k]]) == abs(x[i])
        if tied and i < width and abs(x[i] - exact[i]) < 0.5 * abs(x[i]):
            for k in range(first, face.starts[c + 1]):
                x[face.members[k]] = face.signs[k] * face.signs[first] * exact[i]
