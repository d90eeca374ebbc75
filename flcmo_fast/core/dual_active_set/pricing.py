"""Which bounds and inequalities the pool holds. Those that a point breaks the most come in."""

import math

from flcmo_fast.core.context import Context, start_rounding
from flcmo_fast.core.dual_active_set.null_space import NullSpace, describe
from flcmo_fast.core.dual_active_set.pivoting import NOISE, ActiveSet
from flcmo_fast.core.dual_active_set.pool import ABSENT, announce, cache, empty, seat
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.settings import NO_STEP
from flcmo_fast.linalg.cholesky import solve_lower
from flcmo_fast.linalg.vectors import copy, dot
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Record, Vector

NEGATIVE_SUBSCRIPTS = False
_INDEPENDENT = 1e-6  # of its diagonal entry: the least pivot of a member that is only a guess


class Pricing(Record):
    active: ActiveSet
    space: NullSpace
    box: SeparableProx  # the bounds of the lifted variables
    violations: Vector  # by how much each breaks its bounds, in its unit
    newcomers: Indices  # the slots of those that came in last; as many as there are strides
    mixed: bool  # whether the pool has changed since it was first filled
    unfilled: int  # how many of the last variables `fill_pool` has yet to look at
    cursor: int  # the slot that gives way next


@kernel
def forget(pricing: Pricing) -> None:
    """Empty the active set. The pool is to get all bounded variables if they fit, else none.

    What is known of H stays if the pool does, since it changes no bit of the answer.
    """
    pool, lower, upper = pricing.active.pool, pricing.box.lower, pricing.box.upper
    slots, wanted, seated = pool.slots, 0, 0
    pricing.active.size = pricing.cursor = 0
    for i in range(slots.size):
        bounded = (lower[i] > -math.inf) | (upper[i] < math.inf)
        wanted, seated = wanted + bounded, seated + (bounded & (slots[i] != ABSENT))
    if wanted == seated == pool.count > 0 and not pricing.mixed:
        pricing.unfilled = 0
        return
    empty(pool)
    pricing.mixed, pricing.unfilled = False, slots.size if wanted <= pool.owners.size else 0


@kernel
def fill_pool(pricing: Pricing, budget: float) -> bool:
    """Go on with that until the pool's work reaches the budget; True once it is done."""
    pool, lower, upper = pricing.active.pool, pricing.box.lower, pricing.box.upper
    while pricing.unfilled > 0 and pool.work < budget:
        i, pricing.unfilled = pool.slots.size - pricing.unfilled, pricing.unfilled - 1
        if lower[i] > -math.inf or upper[i] < math.inf:
            _bring_in(pricing, pool.count, i)
    return pricing.unfilled == 0


@kernel
def _bring_in(pricing: Pricing, slot: int, variable: int) -> None:
    pool = pricing.active.pool
    describe(pricing.space, variable, pool.M[slot])
    seat(pool, slot, variable)
    pool.work += pricing.space.T.size


@kernel
def take_up_start(pricing: Pricing, context: Context) -> None:
    """Make members of the bounds on which the start lies, as far as they are independent.

    Their multipliers begin at next to nothing, so the first step drops those of the wrong sign.
    """
    active, pool, box, x = pricing.active, pricing.active.pool, pricing.box, context.start.x
    reach = start_rounding(context)
    for i in range(x.size):
        below, above = x[i] - box.lower[i], box.upper[i] - x[i]
        if min(below, above) > reach * context.scales.units[i] or active.size + 1 >= len(active.L):
            continue
        if pool.slots[i] == ABSENT:
            if pool.count == pool.owners.size:
                return
            _bring_in(pricing, pool.count, i)
            pricing.mixed, pricing.newcomers[0] = True, pool.count - 1
            announce(pool, pricing.newcomers[:1])
        slot, row = pool.slots[i], active.L[active.size]
        cache(pool, slot)
        for k in range(active.size):
            row[k] = pool.H[slot, active.members[k]]
        solve_lower(active.L, row[: active.size])
        pivot = pool.H[slot, slot] - dot(row[: active.size], row[: active.size])
        if pivot > _INDEPENDENT * pool.H[slot, slot]:
            side = 1.0 if above < below else -1.0
            row[active.size], active.u[slot] = 1.0 / math.sqrt(pivot), side * NO_STEP
            active.members[active.size], active.sides[active.size] = slot, side
            active.size += 1
        pool.work += active.size * active.size


@kernel
def first_seated(pricing: Pricing) -> int:
    """The first variable, if the pool holds a run of them in order, as is usual; else ABSENT."""
    owners, last = pricing.active.pool.owners, pricing.active.pool.count - 1
    in_order = last >= 0 and not pricing.mixed and owners[last] - owners[0] == last
    return owners[0] if in_order else ABSENT


@kernel
def gather(pricing: Pricing, values: Vector, out: Vector) -> None:
    """From variables to slots."""
    pool, first = pricing.active.pool, first_seated(pricing)
    if first != ABSENT:
        copy(values[first : first + pool.count], out)
        return
    for slot in range(pool.count):
        out[slot] = values[pool.owners[slot]]


@kernel
def add_violated(pricing: Pricing) -> bool:
    """Add to the pool the worst violator of each of several strides; False if there is none."""
    active, pool, violations = pricing.active, pricing.active.pool, pricing.violations
    if pool.count == violations.size:
        return False
    # Neighbours, which are often near copies, lie in different strides.
    strides, found = pricing.newcomers.size, 0
    least, slots, outside = NOISE * active.magnitude, pool.slots, 0
    for i in range(violations.size):
        outside += (violations[i] > least) & (slots[i] == ABSENT)
    for first in range(strides if outside else 0):
        worst, most = ABSENT, least
        for variable in range(first, violations.size, strides):
            if violations[variable] > most and slots[variable] == ABSENT:
                worst, most = variable, violations[variable]
        if worst != ABSENT:
            slot = pool.count if pool.count < pool.owners.size else _vacate(pricing)
            _bring_in(pricing, slot, worst)
            active.u[slot], pricing.newcomers[found] = 0.0, slot
            pricing.mixed, found = True, found + 1
    if found:
        announce(pool, pricing.newcomers[:found])
    return found > 0


@kernel
def _vacate(pricing: Pricing) -> int:
    """The next slot that holds no member. There are several times as many slots as members."""
    active = pricing.active
    while True:
        slot, taken = pricing.cursor, False
        pricing.cursor = slot + 1 if slot + 1 < active.pool.count else 0
        for k in range(active.size):
            taken |= active.members[k] == slot
        if not taken:
            return slot
