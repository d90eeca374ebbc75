"""The variables that the active-set method can reach, and their part of H = MMᵀ.

Each sits in a slot. A column of H is computed at its first use and kept between solves. Where
there are more variables than slots, those that would not move give way to those that would.
"""

import math

from flcmo_fast.linalg.vectors import dot, store_four
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector
from flcmo_fast.runtime.simd import four_rows, sweep

NEGATIVE_SUBSCRIPTS = False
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
    work: float  # entries read, until the method counts them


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


@entry
def cache(pool: Pool, slot: int) -> None:
    """Make sure of H[slot]. Its three neighbours cost little more, so they are found too."""
    if pool.cached[slot]:
        return
    M, H, count, first = pool.M, pool.H, pool.count, slot & -4
    rows, outs = four_rows(M, first, count, 0), four_rows(H, first, count, 0)
    for j in range(0, count, 4):
        tile = sweep(rows, four_rows(M, j, count, 0), (), (), M.shape[1])
        store_four(tile[0:4], outs[0], j, count)
        store_four(tile[4:8], outs[1], j, count)
        store_four(tile[8:12], outs[2], j, count)
        store_four(tile[12:16], outs[3], j, count)
    for known in range(first, min(first + 4, count)):
        pool.cached[known] = 1
    pool.work += 2 * count * M.shape[1]


@kernel
def announce(pool: Pool, newcomers: Indices) -> None:
    """Enter these slots into the columns that were computed before they were seated."""
    H = pool.H
    for slot in newcomers:
        cache(pool, slot)
    for other in range(pool.count):
        for slot in newcomers:
            H[other, slot] = H[slot, other]
