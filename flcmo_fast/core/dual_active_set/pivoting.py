"""The pivoting of the active-set method, for min ½uᵀHu + cᵀu + Σφₛ(uₛ) with aᵀu fixed.

In the primal form φₛ is zero between `lower` and `upper`, and infinite outside. In the dual form
it is the conjugate of that: upper·u for u > 0 and lower·u for u < 0. The members are the
variables that lie inside a linear piece of their φ. u is optimal among them, and one more enters
at a time, as in the method of Goldfarb and Idnani. The caller gives u and the gradient there, so
a call on a fresh gradient is a step of iterative refinement.
"""

import math

from flcmo_fast.core.dual_active_set.pool import ABSENT, Pool, cache
from flcmo_fast.linalg.cholesky import remove, solve_lower, solve_upper
from flcmo_fast.linalg.vectors import EPSILON, dot, fill
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.ranking import place_of, ranked
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector
from flcmo_fast.runtime.simd import sweep

NEGATIVE_SUBSCRIPTS = False
OPTIMAL, PAUSED, STUCK = range(3)
NOISE = 8 * EPSILON  # of the terms of a gradient or a pivot: what rounding may have left there


class ActiveSet(Record):
    pool: Pool
    dual: bool  # the form of φ
    tied: bool  # whether there is an equation; if not, a is zero
    # By slot:
    u: Vector
    gradient: Vector  # Hu + c, up to a multiple of a
    pending: Vector  # the change of u that the gradient has yet to take in
    moved: Vector  # and that which it has; beside u, a refinement's could be lost in rounding
    lower: Vector
    upper: Vector
    tie: Vector  # a
    rise: Vector  # the slope of φ above u; infinite for a member
    fall: Vector  # and below it
    ray: Vector  # along which the objective seems to fall without end
    # By member:
    members: Indices  # their slots
    sides: Vector  # in the dual form, the sign of their u
    L: Matrix  # the factor of their block of H; the next row holds L⁻¹ of a right-hand side
    step: Vector
    solved_tie: Vector  # L⁻¹a
    cosines: Vector
    sines: Vector
    size: int
    settled: bool  # whether u is optimal among the members
    excess: float  # what rounding has added to aᵀu
    multiplier: float  # ν, with gradient + ν·a = 0 on the members
    magnitude: float  # of the gradient's terms, each divided by its √Hₛₛ
    ray_descent: float  # zero until there is a ray
    pivots: int  # that may still be made, so that rounding cannot keep the method going


@entry
def minimise(active: ActiveSet, budget: float) -> int:
    """Pivot until u is optimal in the pool, or the pool's work has reached the budget."""
    pool = active.pool
    if not active.settled:
        active.ray_descent = 0.0
        fill(active.pending, 0.0)
        fill(active.moved, 0.0)
        for slot in range(pool.count):
            _rest(active, slot)
        for k in range(active.size):
            active.rise[active.members[k]], active.fall[active.members[k]] = math.inf, -math.inf
        _settle(active)
    while True:
        slot = _price(active)
        if slot == ABSENT:
            return OPTIMAL
        if pool.work >= budget:
            return PAUSED
        if active.pivots <= 0 or not _enter(active, slot):
            return STUCK


@kernel
def _rest(active: ActiveSet, slot: int) -> None:
    """Set the slopes in a slot, as if it held no member."""
    lower, upper, u = active.lower[slot], active.upper[slot], active.u[slot]
    active.rise[slot] = upper if active.dual else (0.0 if u < upper else math.inf)
    active.fall[slot] = lower if active.dual else (0.0 if u > lower else -math.inf)


@kernel
def _multiplier(active: ActiveSet) -> float:
    """The ν that cancels most of the members' gradient."""
    tie, scales, along, square = active.tie, active.pool.scales, 0.0, 0.0
    for k in range(active.size if active.tied else 0):
        slot = active.members[k]
        weight = tie[slot] * scales[slot] * scales[slot]
        along, square = along + weight * active.gradient[slot], square + weight * tie[slot]
    return -along / square if square > 0.0 else 0.0


@kernel
def _price(active: ActiveSet) -> int:
    """The slot along which the objective falls most steeply, by more than rounding."""
    pool, gradient, tie = active.pool, active.gradient, active.tie
    rise, fall, scales = active.rise, active.fall, pool.scales
    multiplier = active.multiplier = _multiplier(active)
    best = least = ranked(NOISE * active.magnitude, ABSENT)
    for slot in range(pool.count):
        slope = gradient[slot] + multiplier * tie[slot]
        descent = max(max(-slope - rise[slot], slope + fall[slot]), 0.0)
        best = max(best, ranked(descent * scales[slot], slot))
    pool.work += 5 * pool.count
    return ABSENT if best == least else place_of(best)


@kernel
def _settle(active: ActiveSet) -> None:
    """Take Newton's step among the members, and drop each one that blocks it."""
    row, multiplier = active.L[active.size], _multiplier(active)
    for k in range(active.size):
        slot = active.members[k]
        slope = active.upper[slot] if active.sides[k] > 0.0 else active.lower[slot]
        slope = slope if active.dual else multiplier * active.tie[slot]
        row[k] = -active.gradient[slot] - slope
    solve_lower(active.L, row[: active.size])
    while active.size:
        _direct(active, 1.0, -active.excess)
        length, blocker = _ratio_test(active, 1.0)
        _move(active, length)
        if blocker == ABSENT:
            break
        row, active.excess = active.L[active.size], (1.0 - length) * active.excess
        for k in range(active.size):
            row[k] *= 1.0 - length
        _leave(active, blocker)
    _catch_up(active)
    active.settled = True


@kernel
def _enter(active: ActiveSet, slot: int) -> bool:
    """Move a variable downhill, with the members kept optimal, until it is optimal too."""
    pool, L, members, u = active.pool, active.L, active.members, active.u
    cache(pool, slot)
    entries, own, start = pool.H[slot], pool.lengths[slot], u[slot]
    tie = active.tie[slot]
    slope = active.gradient[slot] + active.multiplier * tie
    sign = 1.0 if slope + active.rise[slot] < 0.0 else -1.0
    descent = -slope - active.rise[slot] if sign > 0.0 else slope + active.fall[slot]
    if descent != descent:  # NaN ranks first, even in a member's slot
        return False
    end = sign * math.inf if active.dual else (active.upper if sign > 0.0 else active.lower)[slot]
    row = L[active.size]
    for k in range(active.size):
        row[k] = entries[members[k]]
    solve_lower(L, row[: active.size])
    active.pivots -= 1
    while True:
        row = L[active.size][: active.size]
        pivot, added = entries[slot] - dot(row, row), _direct(active, -sign, -sign * tie)
        terms = own * own
        for k in range(active.size):
            term = active.step[k] * pool.lengths[members[k]]
            terms += term * term
        dependent = pivot <= NOISE * terms or active.size == pool.M.shape[1]
        if added == math.inf and not dependent:  # the equation holds it, but it now sets ν
            break
        newton = descent / (max(pivot, NOISE * terms) + added)
        length, blocker = _ratio_test(active, min(newton, abs(end - u[slot])))
        if dependent and blocker == ABSENT and length == newton:
            _pass_over(active, slot, sign, descent)
            return u[slot] == start
        _move(active, length)
        active.magnitude += length * math.sqrt(terms)
        if blocker == ABSENT and length < newton:
            _stop_at(active, slot, end)
            _catch_up(active)
            return True
        u[slot] += sign * length
        active.pending[slot] += sign * length
        if blocker == ABSENT:
            break
        descent = max(descent - length * (max(pivot, 0.0) + added), 0.0)
        _leave(active, blocker)
    if not (pivot > 0.0 and active.size + 1 < len(L)):  # only a NaN gets past the tests above
        return False
    L[active.size, active.size] = 1.0 / math.sqrt(pivot)
    members[active.size], active.sides[active.size] = slot, sign
    active.rise[slot], active.fall[slot] = math.inf, -math.inf
    active.size += 1
    _catch_up(active)
    return True


@kernel
def _pass_over(active: ActiveSet, slot: int, sign: float, descent: float) -> None:
    """Nothing stops this variable: a row cannot be met, or it is rounding. The judge will tell."""
    active.rise[slot], active.fall[slot] = math.inf, -math.inf
    if descent > active.ray_descent:
        fill(active.ray, 0.0)
        active.ray[slot], active.ray_descent = sign, descent
        for k in range(active.size):
            active.ray[active.members[k]] = active.step[k]


@kernel
def _direct(active: ActiveSet, factor: float, change: float) -> float:
    """Set the step to H⁻¹(factor·b + θa), where θ makes aᵀstep = change and b is in L.

    Returns the curvature that θ adds: infinite if no member can make that change.
    """
    size, added = active.size, 0.0
    row, step, solved = active.L[size], active.step[:size], active.solved_tie[:size]
    for k in range(size):
        step[k] = factor * row[k]
    if active.tied:
        for k in range(size):
            solved[k] = active.tie[active.members[k]]
        solve_lower(active.L, solved)
        square, missing = dot(solved, solved), change - dot(solved, step)
        share = missing / square if square > 0.0 else 0.0
        added = share * missing if square > 0.0 or missing == 0.0 else math.inf
        for k in range(size):
            step[k] += share * solved[k]
    solve_upper(active.L, step)
    active.pool.work += size * size
    return added


@kernel
def _end_of_piece(active: ActiveSet, k: int) -> float:
    """Where the step takes a member out of its piece of φ."""
    slot, rising = active.members[k], active.step[k] > 0.0
    lower, upper = active.lower[slot], active.upper[slot]
    if not active.dual:
        return upper if rising else lower
    if lower == upper or rising == (active.sides[k] > 0.0):
        return math.inf if rising else -math.inf
    return 0.0


@kernel
def _ratio_test(active: ActiveSet, length: float) -> tuple[float, int]:
    """How far the step can go, up to `length`, and the member that blocks it there."""
    blocker, step = ABSENT, active.step
    for k in range(active.size):
        room = abs(_end_of_piece(active, k) - active.u[active.members[k]])
        if room < length * abs(step[k]):
            length, blocker = room / abs(step[k]), k
    return length, blocker


@kernel
def _move(active: ActiveSet, length: float) -> None:
    u, pending, members, step = active.u, active.pending, active.members, active.step
    for k in range(active.size):
        u[members[k]] += length * step[k]
        pending[members[k]] += length * step[k]


@kernel
def _leave(active: ActiveSet, gone: int) -> None:
    members, sides = active.members, active.sides
    _stop_at(active, members[gone], _end_of_piece(active, gone))
    remove(active.L, active.size, gone, active.cosines, active.sines)
    active.size -= 1
    for k in range(gone, active.size):
        members[k], sides[k] = members[k + 1], sides[k + 1]


@kernel
def _stop_at(active: ActiveSet, slot: int, end: float) -> None:
    """Put a variable exactly on a bound or a kink."""
    pool = active.pool
    active.pending[slot] += end - active.u[slot]
    active.u[slot] = end
    sweep((pool.H[slot],), (), (_pay(active, slot),), (active.gradient,), pool.count)
    _rest(active, slot)


@kernel
def _pay(active: ActiveSet, slot: int) -> float:
    """What the variable owes, which the caller adds to the gradient."""
    change, active.pending[slot] = active.pending[slot], 0.0
    active.moved[slot] += change
    return change


@kernel
def _catch_up(active: ActiveSet) -> None:
    """Bring the gradient up to date with the members' moves."""
    pool, members, last = active.pool, active.members, active.size - 1
    H = pool.H
    for k in range(0, active.size, 4):  # a member that is repeated owes nothing the second time
        a, b = members[k], members[min(k + 1, last)]
        c, d = members[min(k + 2, last)], members[min(k + 3, last)]
        pending = _pay(active, a), _pay(active, b), _pay(active, c), _pay(active, d)
        sweep((H[a], H[b], H[c], H[d]), (), pending, (active.gradient,), pool.count)
    pool.work += active.size * pool.count
