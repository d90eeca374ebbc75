"""The pivoting of the dual active-set method, for min ½uᵀHu + cᵀu + Σφₛ(uₛ).

u holds the multipliers of the bounds, and φₛ is upper·u for u > 0 and lower·u for u < 0. The
members of the active set are the multipliers that are not zero. u is optimal among them, and one
more enters at a time. The caller gives u and the gradient there, so a call on a fresh gradient is a
step of iterative refinement.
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
    # By slot:
    u: Vector
    gradient: Vector  # Hu + c
    pending: Vector  # the change of u that the gradient has yet to take in
    moved: Vector  # and that which it has; beside u, a refinement's could be lost in rounding
    lower: Vector
    upper: Vector
    rise: Vector  # the slope of φ above u; infinite for a member
    fall: Vector  # and below it
    ray: Vector  # along which the objective seems to fall without end
    # By member:
    members: Indices  # their slots
    sides: Vector  # the sign of their u
    L: Matrix  # the factor of their block of H; the next row holds L⁻¹ of a right-hand side
    step: Vector
    cosines: Vector
    sines: Vector
    size: int
    settled: bool  # whether u is optimal among the members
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
            active.rise[slot], active.fall[slot] = active.upper[slot], active.lower[slot]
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
def _price(active: ActiveSet) -> int:
    """The slot along which the objective falls most steeply, by more than rounding."""
    pool, gradient = active.pool, active.gradient
    rise, fall, scales = active.rise, active.fall, pool.scales
    best = least = ranked(NOISE * active.magnitude, ABSENT)
    for slot in range(pool.count):
        slope = gradient[slot]
        descent = max(max(-slope - rise[slot], slope + fall[slot]), 0.0)
        best = max(best, ranked(descent * scales[slot], slot))
    pool.work += 5 * pool.count
    return ABSENT if best == least else place_of(best)


@kernel
def _settle(active: ActiveSet) -> None:
    """Take Newton's step among the members, and drop each one that blocks it."""
    row = active.L[active.size]
    for k in range(active.size):
        slot = active.members[k]
        slope = active.upper[slot] if active.sides[k] > 0.0 else active.lower[slot]
        row[k] = -active.gradient[slot] - slope
    solve_lower(active.L, row[: active.size])
    while active.size:
        _direct(active, 1.0)
        length, blocker = _dual_ratio_test(active, 1.0)
        _move(active, length)
        if blocker == ABSENT:
            break
        row = active.L[active.size]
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
    slope = active.gradient[slot]
    sign = 1.0 if slope + active.rise[slot] < 0.0 else -1.0
    descent = -slope - active.rise[slot] if sign > 0.0 else slope + active.fall[slot]
    if descent != descent:  # NaN ranks first, even in a member's slot
        return False
    row = L[active.size]
    for k in range(active.size):
        row[k] = entries[members[k]]
    solve_lower(L, row[: active.size])
    active.pivots -= 1
    while True:
        row = L[active.size][: active.size]
        pivot = entries[slot] - dot(row, row)
        _direct(active, -sign)
        terms = own * own
        for k in range(active.size):
            term = active.step[k] * pool.lengths[members[k]]
            terms += term * term
        dependent = pivot <= NOISE * terms or active.size == pool.M.shape[1]
        newton = descent / max(pivot, NOISE * terms)
        length, blocker = _dual_ratio_test(active, newton)
        if dependent and blocker == ABSENT:
            _pass_over(active, slot, sign, descent)
            return u[slot] == start
        _move(active, length)
        active.magnitude += length * math.sqrt(terms)
        u[slot] += sign * length
        active.pending[slot] += sign * length
        if blocker == ABSENT:
            break
        descent = max(descent - length * max(pivot, 0.0), 0.0)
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
    """Nothing stops this multiplier: either its row cannot be met, or the violation is rounding."""
    active.rise[slot], active.fall[slot] = math.inf, -math.inf
    if descent > active.ray_descent:
        fill(active.ray, 0.0)
        active.ray[slot], active.ray_descent = sign, descent
        for k in range(active.size):
            active.ray[active.members[k]] = active.step[k]


@kernel
def _direct(active: ActiveSet, factor: float) -> None:
    """Set the step to factor·H⁻¹b, where L⁻¹b is in the row after the factor."""
    row, step = active.L[active.size], active.step[: active.size]
    for k in range(step.size):
        step[k] = factor * row[k]
    solve_upper(active.L, step)
    active.pool.work += step.size * step.size


@kernel
def _dual_ratio_test(active: ActiveSet, length: float) -> tuple[float, int]:
    """The longest step up to `length` in which no multiplier changes sign, and what blocks it."""
    blocker, step = ABSENT, active.step
    for k in range(active.size):
        slot = active.members[k]
        shrinks = (step[k] > 0.0) != (active.sides[k] > 0.0)
        room = (
            abs(active.u[slot])
            if shrinks and active.lower[slot] != active.upper[slot]
            else math.inf
        )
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
    pool, slot = active.pool, members[gone]
    active.pending[slot] -= active.u[slot]
    active.u[slot], active.rise[slot], active.fall[slot] = (
        0.0,
        active.upper[slot],
        active.lower[slot],
    )
    sweep((pool.H[slot],), (), (_take_pending(active, slot),), (active.gradient,), pool.count)
    remove(active.L, active.size, gone, active.cosines, active.sines)
    active.size -= 1
    for k in range(gone, active.size):
        members[k], sides[k] = members[k + 1], sides[k + 1]


@kernel
def _take_pending(active: ActiveSet, slot: int) -> float:
    """The change of u that the caller is about to add to the gradient."""
    change, active.pending[slot] = active.pending[slot], 0.0
    active.moved[slot] += change
    return change


@kernel
def _catch_up(active: ActiveSet) -> None:
    """Bring the gradient up to date with the members' moves."""
    pool, members, last = active.pool, active.members, active.size - 1
    H = pool.H
    for k in range(
        0, active.size, 4
    ):  # a member that is repeated has no change left the second time
        a, b = members[k], members[min(k + 1, last)]
        c, d = members[min(k + 2, last)], members[min(k + 3, last)]
        pending = (
            _take_pending(active, a),
            _take_pending(active, b),
            _take_pending(active, c),
            _take_pending(active, d),
        )
        sweep((H[a], H[b], H[c], H[d]), (), pending, (active.gradient,), pool.count)
    pool.work += active.size * pool.count
