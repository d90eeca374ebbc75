"""One step of the engine: the FL correction in the metric M = K⁻¹, cut short at kinks and bounds.

With r the residuals of the free variables, and L, Y and S as in `factor.py`:

    p = −L⁻¹r − Y(Cx + d)                   the Newton step that ignores the rows, as v = LᵀΔx
    w = S⁻¹(Yᵀp + Cx + d),   v = p − Yw     the correction
    x⁺ = x + t·L⁻ᵀv,         λ⁺ = λ + w

For a quadratic f, t = 1 lands on the minimum of the face. If a variable meets a kink or a bound
sooner, it comes to rest there, and the step goes on along the smaller face.
"""

from flcmo_fast.core.active_set.factor import NO_SLOT, FaceFactor, add_terms, remove_variable
from flcmo_fast.core.active_set.settings import EXPLAINED, REGULARISATION
from flcmo_fast.core.active_set.variables import Variables, free_residual
from flcmo_fast.core.correction import fl_correction
from flcmo_fast.linalg.cholesky import solve_lower, solve_upper
from flcmo_fast.linalg.dense import row_products
from flcmo_fast.linalg.vectors import copy, fill
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.ranking import peak
from flcmo_fast.runtime.record import Record, Vector

NEGATIVE_SUBSCRIPTS = False
UNBLOCKED = -1


class Step(Record):
    """A step's vectors."""

    primal: Vector  # Cx + d, scaled; this and the next two have an entry for each slot
    w: Vector
    scratch: Vector
    v: Vector  # this and the rest have an entry for each free variable
    Yw: Vector
    direction: Vector
    ends: Vector  # the kink or bound that each variable moves towards
    ones: Vector  # the metric, in the coordinates v


@entry
def set_newton_step(
    step: Step, factor: FaceFactor, variables: Variables, primal: Vector, first_new: int
) -> None:
    """Set p, for the given Cx + d. The variables from `first_new` on may be put back to rest."""
    p = factor.L[factor.count][: factor.count]
    for a in range(factor.count):
        p[a] = -free_residual(variables, variables.free[a]) * factor.units[a]
    solve_lower(factor.L, p)
    _drop_redundant_entrants(factor, variables, first_new)
    add_terms(factor)
    for i in range(primal.size):
        slot = factor.slot_of[i]
        if slot != NO_SLOT:
            step.primal[slot] = primal[i] / factor.row_units[slot] * factor.row_weight
    if factor.slots:
        row_products(factor.Y, step.primal[: factor.slots], step.v, 0, factor.count)
        for a in range(factor.count):
            factor.L[factor.count, a] -= step.v[a]


@kernel
def _drop_redundant_entrants(factor: FaceFactor, variables: Variables, first_new: int) -> None:
    """Put back each new variable that would hardly violate once those before it had moved.

    Among nearly collinear columns, that is most of them.
    """
    L, a = factor.L, first_new + 1
    while a < factor.count:
        remaining = L[factor.count, a] / L[a, a]
        violation = -free_residual(variables, variables.free[a]) * factor.units[a]
        if remaining / violation > EXPLAINED:
            a += 1
        else:
            remove_variable(factor, variables, a)


@entry
def step_to_face_minimum(
    step: Step, factor: FaceFactor, variables: Variables, longest: float
) -> bool:
    """Move x to the minimum of its face, or of a smaller one, and leave the change of λ in `w`.

    False if a move would be longer than `longest`, in the variables' units.
    """
    x, free, direction, ends = variables.x, variables.free, step.direction, step.ends
    primal, w, scratch = step.primal[: factor.slots], step.w[: factor.slots], step.scratch
    variables.moved_count = factor.count
    for a in range(factor.count):
        variables.moved[a], variables.before[a] = free[a], x[free[a]]
    while True:
        count, reach = factor.count, 0.0
        p, v, Yw = factor.L[count][:count], step.v[:count], step.Yw[:count]
        fill(w, 0.0)
        fill(Yw, 0.0)
        fl_correction(factor, p, primal, 1.0, step.ones, w, Yw, scratch[: w.size], v)
        copy(v, direction)
        solve_upper(factor.L, direction[:count])
        factor.work += count * (count + 2.0 * w.size + 20.0) + w.size * w.size
        for a in range(count):
            reach = peak(reach, direction[a])
            direction[a] *= factor.units[a]
        length, blocked = ratio_test(variables, direction, ends)
        if not length * reach <= longest:
            return False
        for a in range(count):
            j = free[a]
            x[j] += length * direction[a]
            if a == blocked or (x[j] - ends[a]) * direction[a] > 0.0:
                x[j] = ends[a]
            p[a] -= length * v[a]
        if blocked == UNBLOCKED:
            return True
        for slot in range(w.size):  # the whole step would have left Cx + d = εw
            primal[slot] += length * (REGULARISATION * w[slot] - primal[slot])
        for a in range(count - 1, -1, -1):  # from the end, which is the cheapest to cut
            if x[free[a]] == ends[a] and direction[a] != 0.0:
                remove_variable(factor, variables, a)


@kernel
def ratio_test(variables: Variables, direction: Vector, ends: Vector) -> tuple[float, int]:
    """The longest step up to one that crosses no kink or bound, and the place of what blocks it."""
    g, x, length, blocked = variables.g, variables.x, 1.0, UNBLOCKED
    for a in range(variables.count):
        j = variables.free[a]
        bound = g.upper[j] if direction[a] > 0.0 else g.lower[j]
        past_kink = (g.weight[j] > 0.0) & (variables.side[j] * (bound - g.center[j]) < 0.0)
        ends[a] = g.center[j] if past_kink else bound
        if abs(ends[a] - x[j]) < length * abs(direction[a]):
            length, blocked = abs((ends[a] - x[j]) / direction[a]), a
    return length, blocked
