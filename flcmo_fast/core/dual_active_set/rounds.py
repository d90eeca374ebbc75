"""The active-set finish, in rounds that its primal and dual forms share.

A round takes the gradient from the problem's data, minimises over the pool, and looks for
variables outside the pool that would move. So one loop serves to bring in rows or columns, to
refine, and to take proximal steps where the cost is only semidefinite.
"""

import math

from flcmo_fast.core.context import COLD, NEVER, RESUMED, Method
from flcmo_fast.core.dual_active_set.pivoting import NOISE, PAUSED, STUCK, ActiveSet, minimise
from flcmo_fast.core.dual_active_set.pool import ABSENT, announce, empty, seat
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Vector, virtual

NEGATIVE_SUBSCRIPTS = False
_PIVOTS = 20  # in a solve, for each slot and member; two are usual, and a cycle would take all
_REPEATS = 25  # rounds that bring in no one, as proximal steps; a few are usual
_REFUSALS = 3  # of the judge, after which more refinement gains nothing


class ActiveStage(Method):
    """Its variables are the lifted ones: their values in the primal form, ξ in the dual."""

    active: ActiveSet
    box: SeparableProx  # the bounds
    x: Vector
    gradient: Vector  # of f, or of the Lagrangian
    breaches: Vector  # how steeply each variable would lower the objective, for `add_violated`
    newcomers: Indices  # the slots of a round's; as many as there are strides
    warm: bool  # whether the set is that of a solution
    mixed: bool  # whether the pool has changed since it was first filled
    opened: bool  # whether a round is under way
    proposed: bool  # whether the last one ended in a candidate
    cursor: int  # the slot that gives way next
    repeats: int
    refusals: int

    @virtual
    def describe(self, variable: int, row: Vector) -> None:
        """Write the variable's row of M."""

    @virtual
    def begin(self) -> bool:
        """Set the first point of a solve; False if the stage cannot take its data."""
        return False

    @virtual
    def open_round(self, first: bool) -> None:
        """Set u, the gradient and the bounds in the pool."""

    @virtual
    def close_round(self) -> bool:
        """Write the candidate, and the breaches; return whether it is as exact as it will get."""
        return True

    @virtual
    def suspect(self) -> None:
        """After a failure, leave in the context any sign that there is no solution."""

    def advance(self, stop: float) -> bool:
        context, active, pool = self.context, self.active, self.active.pool
        if self.entry != RESUMED:
            self.warm = self.warm and self.entry != COLD
            if not _start(self):
                self.due, self.warm = NEVER, False
                return False
        elif self.proposed:
            self.proposed, self.refusals = False, self.refusals + 1
            if self.refusals > _REFUSALS:
                return _give_up(self)
        while True:
            if not self.opened:
                self.open_round(False)
            self.opened = True
            status = minimise(active, stop - context.work)
            context.work, pool.work = context.work + pool.work, 0.0
            if status == PAUSED:
                return False
            if status == STUCK:
                return _give_up(self)
            exact = self.close_round()
            self.opened = active.settled = False
            if not add_violated(self):
                if exact:
                    self.proposed = self.warm = True
                    return True
                self.repeats += 1
            active.pivots -= 1  # or newcomers that never move could take turns without end
            if self.repeats > _REPEATS or active.pivots < 0:
                return _give_up(self)


@kernel
def _start(method: ActiveStage) -> bool:
    active, box, curved = method.active, method.box, 0.0
    weight, ridge = box.weight, box.ridge
    for i in range(weight.size):
        curved += weight[i] + ridge[i]
    if curved > 0.0 or not method.begin():
        return False
    active.pivots = _PIVOTS * (len(active.u) + len(active.members))
    method.repeats = method.refusals = 0
    method.warm = method.proposed = active.settled = False
    method.open_round(True)
    method.opened = True
    return True


@kernel
def _give_up(method: ActiveStage) -> bool:
    method.suspect()
    method.due, method.warm = NEVER, False
    return False


@kernel
def forget(method: ActiveStage) -> None:
    """Empty the set, and fill the pool as a new stage would: with all who can move, or no one.

    What is known of H stays if the pool does, since it changes no bit of the answer.
    """
    pool, lower, upper, dual = (
        method.active.pool,
        method.box.lower,
        method.box.upper,
        method.active.dual,
    )
    slots, wanted, seated = pool.slots, 0, 0
    method.active.size = method.cursor = 0
    for i in range(slots.size):
        moves = _can_move(dual, lower[i], upper[i])
        wanted, seated = wanted + moves, seated + (moves & (slots[i] != ABSENT))
    if wanted == seated == pool.count > 0 and not method.mixed:
        return
    empty(pool)
    method.mixed = False
    for i in range(slots.size if wanted <= pool.owners.size else 0):
        if _can_move(dual, lower[i], upper[i]):
            method.describe(i, pool.M[pool.count])
            seat(pool, pool.count, i)


@kernel
def _can_move(dual: bool, lower: float, upper: float) -> bool:
    """In the dual form, a variable without bounds keeps ξ = 0."""
    return (lower > -math.inf) | (upper < math.inf) | (not dual)


@kernel
def first_seated(method: ActiveStage) -> int:
    """The first variable, if the pool holds a run of them in order, as is usual; else ABSENT."""
    owners, last = method.active.pool.owners, method.active.pool.count - 1
    in_order = last >= 0 and not method.mixed and owners[last] - owners[0] == last
    return owners[0] if in_order else ABSENT


@kernel
def gather(method: ActiveStage, values: Vector, out: Vector) -> None:
    """From variables to slots."""
    pool, first = method.active.pool, first_seated(method)
    if first != ABSENT:
        copy(values[first : first + pool.count], out)
        return
    for slot in range(pool.count):
        out[slot] = values[pool.owners[slot]]


@kernel
def add_violated(method: ActiveStage) -> bool:
    """Bring the worst breach of each of several strides into the pool; False if there is none."""
    active, pool, breaches = method.active, method.active.pool, method.breaches
    if pool.count == breaches.size:
        return False
    # Neighbours, which are often near copies, lie in different strides.
    strides, found = method.newcomers.size, 0
    least, slots, outside = NOISE * active.magnitude, pool.slots, 0
    for i in range(breaches.size):
        outside += (breaches[i] > least) & (slots[i] == ABSENT)
    for first in range(strides if outside else 0):
        worst, most = ABSENT, least
        for variable in range(first, breaches.size, strides):
            if breaches[variable] > most and slots[variable] == ABSENT:
                worst, most = variable, breaches[variable]
        if worst != ABSENT:
            slot = pool.count if pool.count < pool.owners.size else _vacate(method)
            method.describe(worst, pool.M[slot])
            seat(pool, slot, worst)
            active.u[slot], method.newcomers[found] = 0.0, slot
            method.mixed, found = True, found + 1
    if found:
        announce(pool, method.newcomers[:found])
    return found > 0


@kernel
def _vacate(method: ActiveStage) -> int:
    """The next slot that holds no member. There are several times as many slots as members."""
    active = method.active
    while True:
        slot, taken = method.cursor, False
        method.cursor = slot + 1 if slot + 1 < active.pool.count else 0
        for k in range(active.size):
            taken |= active.members[k] == slot
        if not taken:
            return slot
