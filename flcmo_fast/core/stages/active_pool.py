"""The variables that the active-set method can reach, and their part of H = MMᵀ.

Each sits in a slot. A column of H is computed at its first use and kept between solves. Where
there are more variables than slots, those that would not move give way to those that would.
"""

import math

from flcmo_fast.linalg.dense import row_products
from flcmo_fast.linalg.vectors import dot
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector

ABSENT = -1


class Pool(Record):
    """The arrays have an entry for each slot, but for `slots`."""

    M: Matrix
    H: Matrix
    cached: Indices  # whether that row of H is known
    owners: Indices  # the variable in each slot
    slots: Indices  # the slot of each variable, or ABSENT
    lengths: Vector  # √Hₛₛ
    scales: Vector  # 1/√Hₛₛ, or zero
    count: int  # of the slots in use
    work: float  # entries read, until the stage collects them


@kernel
def empty(pool: Pool) -> None:
    slots = pool.slots
    for i in range(slots.size):
        slots[i] = ABSENT
    pool.count = 0


@kernel
def seat(pool: Pool, slot: int, variable: int) -> None:
    """Give a slot, whose row of M is written, to a variable. It is in use, or the next one."""
    if slot < pool.count:
        pool.slots[pool.owners[slot]] = ABSENT
    pool.owners[slot], pool.slots[variable], pool.cached[slot] = variable, slot, 0
    length = math.sqrt(dot(pool.M[slot], pool.M[slot]))
    pool.lengths[slot], pool.scales[slot] = length, 1.0 / length if length > 0.0 else 0.0
    pool.count = max(pool.count, slot + 1)


@kernel
def cache(pool: Pool, slot: int) -> None:
    """Make sure of H[slot]."""
    if not pool.cached[slot]:
        row_products(pool.M, pool.M[slot], pool.H[slot], 0, pool.count)
        pool.cached[slot] = 1
        pool.work += pool.count * pool.M.shape[1]


@kernel
def announce(pool: Pool, slot: int) -> None:
    """Enter a newcomer into the columns that were computed before it came."""
    cache(pool, slot)
    H = pool.H
    for other in range(pool.count):
        H[other, slot] = H[slot, other]
