"""The columns that a pass has picked, and the working set among them, for compiled code."""

from flcmo_fast.core.separable import SeparableProx, nearest_slope
from flcmo_fast.linalg.rows import SparseRows
from flcmo_fast.linalg.vectors import copy, fill
from flcmo_fast.model.matrices.lines import Lines
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector
from flcmo_fast.runtime.sharing import PIECES, Job, complete
from flcmo_fast.wide.settings import LEAST_MEMBERS, NEAR, SHARED_FROM

NEGATIVE_SUBSCRIPTS = False


class Panel(Job):
    """The products of some lines of A with a few vectors, which other threads can assist."""

    A: Lines
    lines: Indices
    count: int  # of them
    vectors: Matrix
    products: Matrix  # a row for each vector
    height: int  # how many vectors there are

    def work(self, piece: int) -> None:
        start, stop = piece * self.count // PIECES, (piece + 1) * self.count // PIECES
        self.A.products(self.lines, self.vectors[: self.height], self.products, start, stop)


class Candidates(Record):
    """Each vector has an entry for each candidate. x is zero outside the working set."""

    places: Indices  # each candidate's line of A
    C: SparseRows  # by columns
    g: SeparableProx
    norms: Vector  # √∇²fᵢᵢ or a bound on it, before any centring
    lengths: Vector  # the same after it, and never zero
    at_zero: Vector  # ∇f(0)
    boost: float  # of the penalty's weights, which falls to one in the course of a solve
    x: Vector
    side: Indices  # ±1 for a free variable's side of zero; 0 if it rests
    slopes: Vector  # ∇f + Cᵀλ, on the working set
    move: Vector  # the last change of x, likewise
    members: Indices  # the working set
    size: int  # of the working set
    cost: float  # entries in a column
    panel: Panel
    job: Job  # the same record
    picks: Indices  # this and the next are scratch
    merits: Vector


@kernel
def column_product(C: SparseRows, j: int, multipliers: Vector) -> float:
    """(Cᵀλ)ⱼ."""
    data, indices, k, end, total = C.data, C.indices, C.pointers[j], C.pointers[j + 1], 0.0
    while k < end:
        total, k = total + data[k] * multipliers[indices[k]], k + 1
    return total


@kernel
def add_column(C: SparseRows, j: int, weight: float, out: Vector) -> None:
    data, indices, k, end = C.data, C.indices, C.pointers[j], C.pointers[j + 1]
    while k < end:
        out[indices[k]] += weight * data[k]
        k += 1


@kernel
def is_used(pool: Candidates, j: int) -> bool:
    """Whether the candidate is more than a penalised zero."""
    return pool.side[j] != 0 or pool.x[j] != 0.0 or pool.g.weight[j] == 0.0


@kernel
def residual(pool: Candidates, j: int) -> float:
    """∇f + Cᵀλ + ξ, with the subgradient ξ of a free variable's side, or else the nearest."""
    g, x, weight = pool.g, pool.x[j], pool.boost * pool.g.weight[j]
    smooth = pool.slopes[j] + g.ridge[j] * x
    if pool.side[j] != 0:
        return smooth + pool.side[j] * weight
    return smooth + nearest_slope(x, -smooth, weight, g.lower[j], g.upper[j])


@entry
def predict(pool: Candidates, listed: Indices, x: Vector, out: Vector) -> None:
    """out = Ax, for an x on the listed candidates."""
    lines, values, places, count = pool.panel.lines, pool.panel.products[0], pool.places, 0
    for a in range(listed.size):
        lines[count], values[count] = places[listed[a]], x[a]
        count += x[a] != 0.0
    fill(out, 0.0)
    pool.panel.A.combine(lines, values[:count], out)


@entry
def multiply(pool: Candidates, listed: Indices, height: int) -> None:
    """Fill the panel's products, of that many of its vectors with the listed candidates."""
    panel, lines, places = pool.panel, pool.panel.lines, pool.places
    for a in range(listed.size):
        lines[a] = places[listed[a]]
    panel.count, panel.height = listed.size, height
    if listed.size * pool.cost * (height + 3) < 4 * SHARED_FROM:
        panel.A.products(lines, panel.vectors[:height], panel.products, 0, listed.size)
    else:
        complete(pool.job)


@kernel
def pull_back(pool: Candidates, listed: Indices, r: Vector) -> None:
    """Put Aᵀr on the listed candidates in the first row of the panel's products."""
    copy(r, pool.panel.vectors[0])
    multiply(pool, listed, 1)


@entry
def renew_members(pool: Candidates, r: Vector, multipliers: Vector, most: int) -> None:
    """Price all candidates. The working set is those in use, and at most `most` near misses."""
    weight, lower, upper, C = pool.g.weight, pool.g.lower, pool.g.upper, pool.C
    slopes, merits, picks, members = pool.slopes, pool.merits, pool.picks, pool.members
    lengths, boost, size, near = pool.lengths, pool.boost, 0, 0
    for j in range(picks.size):
        picks[j] = j
    pull_back(pool, picks, r)
    products, least = pool.panel.products[0], NEAR * (1.0 if boost == 1.0 else NEAR * boost)
    for j in range(slopes.size):
        slope = slopes[j] = products[j] + column_product(C, j, multipliers)
        if is_used(pool, j):
            members[size], size = j, size + 1
        elif abs(slope) > least * weight[j] and (lower[j] if slope > 0.0 else upper[j]) != 0.0:
            picks[near], merits[near] = j, (abs(slope) - boost * weight[j]) / lengths[j]
            near += 1
    if near > max(most, LEAST_MEMBERS):
        near = keep_best(merits, picks, near, max(most, LEAST_MEMBERS))
    for a in range(near):
        members[size + a] = picks[a]
    pool.size = size + near


@entry
def keep_best(merits: Vector, picks: Indices, count: int, most: int) -> int:
    """Move the best `most` of the first `count` picks to the front, in order; return how many."""
    size = min(count, most)
    for a in range(size // 2 - 1, -1, -1):
        _sift(merits, picks, a, size, merits[a], picks[a])
    for a in range(size, count if size else 0):
        if merits[a] > merits[0]:
            _sift(merits, picks, 0, size, merits[a], picks[a])
    for last in range(size - 1, 0, -1):
        merit, pick = merits[last], picks[last]
        merits[last], picks[last] = merits[0], picks[0]
        _sift(merits, picks, 0, last, merit, pick)
    return size


@kernel
def _sift(merits: Vector, picks: Indices, hole: int, size: int, merit: float, pick: int) -> None:
    """Sink an entry into a heap that has its least merit on top."""
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += child + 1 < size and merits[child + 1] < merits[child]
        if not merits[child] < merit:
            break
        merits[hole], picks[hole], hole = merits[child], picks[child], child
    merits[hole], picks[hole] = merit, pick
