"""A sparse LDLᵀ factorisation without pivoting: left-looking and supernodal.

A panel is a run of columns that have the same rows below it. Its diagonal block is either full (a
supernode) or diagonal. Panels are processed as dense blocks, so a dense matrix needs no separate
routine.

SuperLU cannot do this job: it tells its size only after allocating, cannot be interrupted, and
fails on a dependent row where this one leaves the row out.
"""

import math

from flcmo_fast.linalg.vectors import fill
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector
from flcmo_fast.runtime.simd import prefetch, sweep

NEGATIVE_SUBSCRIPTS = False
_WIDEST = 64  # columns of a panel, so that it stays in the cache and pauses are frequent
_SMALLEST = 32  # entries of a panel; fewer are quicker column by column
_PIVOT_MARGIN = 10.0  # a pivot under its least allowed size is raised to at least this times that
_WRONG_SIGN = 1e3  # a pivot with the wrong sign by this many times its rounding is a failure
# An L with more entries than the first does not stay in the cache, and is prefetched so far ahead.
_CACHED, _AHEAD = 500_000, 1024
_NONE = -1


class Triangle(Record):
    """The strictly lower part of a unit triangular L, by columns, and the inverse of D."""

    data: Vector
    indices: Indices
    pointers: Indices
    stops: Indices  # where each column's panel ends
    inverse: Vector  # zero for a row that was left out


class Elimination(Record):
    """A factorisation in progress. Vectors are in the order of elimination."""

    L: Triangle
    order: Indices  # the rows of the matrix, as they are eliminated
    sources: Indices  # L.data[targets] starts as the matrix's data[sources]
    targets: Indices
    pivots: Vector  # the diagonal at the start, D at the end
    floors: Vector  # each pivot's expected sign and least size
    magnitudes: Vector  # Σ|term| over the updates of each pivot
    # A pivot's rounding error is noise·magnitude. If noise > 0 a pivot that is too small is raised
    # (dynamic regularisation); if it is 0, that row is left out. So is one with an infinite pivot.
    noise: float
    waiting: Indices  # the first of the finished panels whose next row is this one
    link: Indices  # to the next of them
    rest: Indices  # how many of its rows a finished panel has yet to update
    offsets: Indices  # of each row from the end of the present panel's columns
    sums: Matrix  # two rows of scratch
    done: int  # columns
    failures: int  # pivots that were too small, by more than their rounding


@entry
def find_panels(L: Triangle) -> None:
    indices, pointers, stops = L.indices, L.pointers, L.stops
    kind = 0
    for j in range(stops.size - 1, -1, -1):
        stops[j] = j + 1
        if j + 1 == stops.size or stops[j + 1] - j > _WIDEST:
            continue
        at, count = pointers[j + 1], pointers[j + 2] - pointers[j + 1]
        linked = at - pointers[j] - count
        if linked != 0 and (linked != 1 or indices[pointers[j]] != j + 1):
            continue
        if linked == kind or stops[j + 1] == j + 2:
            while at < pointers[j + 2] and indices[at] == indices[at - count]:
                at += 1
            if at == pointers[j + 2]:
                stops[j], kind = stops[j + 1], linked
    first = 0
    while first < stops.size:
        stop = stops[first]
        if pointers[stop] - pointers[first] < _SMALLEST:
            for j in range(first, stop):
                stops[j] = j + 1
        first = stop


@entry
def load(matrix: Elimination, data: Vector) -> None:
    """Start a factor of the matrix with these entries off the diagonal."""
    out, sources, targets, waiting = matrix.L.data, matrix.sources, matrix.targets, matrix.waiting
    fill(out, 0.0)
    for k in range(sources.size):
        out[targets[k]] = data[sources[k]]
    for j in range(waiting.size):
        waiting[j] = _NONE
    fill(matrix.magnitudes, 0.0)
    matrix.done = matrix.failures = 0


@kernel
def _combine(matrix: Elimination, first: int, stop: int, count: int, a: Vector, b: Vector) -> None:
    """With B the last `count` rows of those columns: a −= BDBᵀ[0], and b −= BDBᵀ[1] if given."""
    data, ends, D = matrix.L.data, matrix.L.pointers[1:], matrix.pivots
    whole = stop - (stop - first & 3)
    for j in range(first, whole, 4):
        p, q = data[ends[j] - count :], data[ends[j + 1] - count :]
        r, s = data[ends[j + 2] - count :], data[ends[j + 3] - count :]
        dp, dq, dr, ds = -D[j], -D[j + 1], -D[j + 2], -D[j + 3]
        weights = dp * p[0], dq * q[0], dr * r[0], ds * s[0]
        if b.size == 0:
            sweep((p, q, r, s), (), weights, (a,), count)
        else:
            second = dp * p[1], dq * q[1], dr * r[1], ds * s[1]
            sweep((p, q, r, s), (), weights + second, (a, b), count)
    for j in range(whole, stop):
        p = data[ends[j] - count :]
        sweep((p,), (), (-D[j] * p[0],), (a,), count)
        if b.size > 0:
            sweep((p,), (), (-D[j] * p[1],), (b,), count)


@kernel
def _update_from_panel(matrix: Elimination, source: int, stop: int) -> int:
    """Subtract a panel's part from the columns before `stop`; returns how many it reaches."""
    L, offsets, sums = matrix.L, matrix.offsets, matrix.sums
    data, pointers, end = L.data, L.pointers, L.pointers[source + 1]
    rows, k = L.indices[end - matrix.rest[source] : end], 0
    while k < rows.size and rows[k] < stop:
        count = rows.size - k
        width = 2 if count > 1 and rows[k + 1] < stop else 1
        a, b = sums[0][:count], sums[1][: count * (width - 1)]
        fill(a, 0.0)
        fill(b, 0.0)
        _combine(matrix, source, L.stops[source], count, a, b)
        for c in range(width):
            part, below, base = sums[c][c:count], rows[k + c :], pointers[rows[k + c] + 1]
            matrix.pivots[below[0]] += part[0]
            matrix.magnitudes[below[0]] += abs(part[0])
            if part.size > 8 and offsets[below[1]] == 1 - part.size:  # no gaps
                sweep((part[1:],), (), (1.0,), (data[base + 1 - part.size :],), part.size - 1)
            else:
                for i in range(1, part.size):
                    data[base + offsets[below[i]]] += part[i]
        k += width
    return k


@kernel
def _update(matrix: Elimination, first: int, stop: int) -> int:
    """Subtract from a panel the part of each finished one that reaches it; returns the work."""
    L, pivots, magnitudes, offsets = matrix.L, matrix.pivots, matrix.magnitudes, matrix.offsets
    data, indices, pointers, stops = L.data, L.indices, L.pointers, L.stops
    waiting, link, rest, work = matrix.waiting, matrix.link, matrix.rest, 0
    end = pointers[first + 1]
    for at in range(pointers[first], end):
        offsets[indices[at]] = at - end
    for column in range(first, stop):
        following = waiting[column]
        while following != _NONE:
            source, following = following, link[following]
            end, width = pointers[source + 1], stops[source] - source
            at = end - rest[source]
            if width == 1:
                while at < end and indices[at] < stop:
                    row, weight = indices[at], data[at] * pivots[source]
                    pivots[row] -= weight * data[at]
                    magnitudes[row] += abs(weight * data[at])
                    base, at, k = pointers[row + 1], at + 1, at + 1
                    while k < end:
                        data[base + offsets[indices[k]]] -= weight * data[k]
                        k += 1
                    work += end - at
            else:
                reached = _update_from_panel(matrix, source, stop)
                work, at = work + width * reached * (end - at), at + reached
            if at < end:
                rest[source], link[source] = end - at, waiting[indices[at]]
                waiting[indices[at]] = source
    return work


@kernel
def _update_inside(matrix: Elimination, first: int, j: int) -> int:
    """Subtract from column j the part of those before it in its supernode; returns the work."""
    start, end = matrix.L.pointers[j], matrix.L.pointers[j + 1]
    part = matrix.sums[0][: end - start + 1]
    fill(part, 0.0)
    _combine(matrix, first, j, part.size, part, part[:0])
    sweep((part[1:],), (), (1.0,), (matrix.L.data[start:],), end - start)
    matrix.pivots[j] += part[0]
    matrix.magnitudes[j] += abs(part[0])
    return (j - first) * part.size


@kernel
def _divide(matrix: Elimination, j: int) -> None:
    """Check the pivot of a column that has all its updates, and divide the column by it."""
    L, pivot, sign = matrix.L, matrix.pivots[j], math.copysign(1.0, matrix.floors[j])
    rounding = matrix.noise * matrix.magnitudes[j]
    least = max(sign * matrix.floors[j], rounding)
    if not sign * pivot > least:
        matrix.failures += not sign * pivot > -_WRONG_SIGN * rounding
        pivot = sign * _PIVOT_MARGIN * max(least, abs(pivot)) if matrix.noise > 0.0 else 0.0
    usable = 0.0 < abs(pivot) < math.inf
    matrix.pivots[j], factor = (pivot, 1.0 / pivot) if usable else (0.0, 0.0)
    data, at, end = L.data, L.pointers[j], L.pointers[j + 1]
    L.inverse[j] = factor
    while at < end:
        data[at], at = data[at] * factor, at + 1


@entry
def eliminate(matrix: Elimination, budget: float) -> float:
    """Factor further panels until the budget of multiplications is spent; returns their number."""
    indices, pointers, stops = matrix.L.indices, matrix.L.pointers, matrix.L.stops
    waiting, link, rest, first, work = matrix.waiting, matrix.link, matrix.rest, matrix.done, 0
    while first < stops.size and work < budget:
        stop = stops[first]
        work += _update(matrix, first, stop)
        below = pointers[stop] - pointers[stop - 1]
        linked = pointers[first + 1] - pointers[first] > below
        for j in range(first, stop):
            if linked and j > first:
                work += _update_inside(matrix, first, j)
            _divide(matrix, j)
        if below > 0:
            row = indices[pointers[stop - 1]]
            rest[first], link[first] = below, waiting[row]
            waiting[row] = first
        first, work = stop, work + 8 * (stop - first)
    matrix.done = first
    return float(work)


@kernel
def _first_row(L: Triangle, j: int) -> int:
    """Where to read column j's rows: in its panel's last if that has them, which stays cached."""
    pointers, last = L.pointers, L.stops[j] - 1
    same = pointers[j + 1] - pointers[j] == pointers[last + 1] - pointers[last]
    return pointers[last if same else j]


@kernel
def _fetch(data: Vector, start: int, stop: int) -> None:
    """Prefetch entries of L. The processor does not foresee reads of four short columns at once."""
    if data.size > _CACHED and stop - start < _AHEAD:
        for at in range(start, stop, 8):
            prefetch(data, at)


@kernel
def forward(L: Triangle, x: Vector) -> None:
    """x ← L⁻¹x. Four columns of a panel share one reading of their rows."""
    data, indices, pointers, stops, j = L.data, L.indices, L.pointers, L.stops, 0
    while j < x.size:
        if stops[j] - j < 4:
            value = x[j]
            for at in range(pointers[j], pointers[j + 1]):
                x[indices[at]] -= value * data[at]
            j += 1
            continue
        rows = indices[_first_row(L, j + 3) :][: pointers[j + 4] - pointers[j + 3]]
        _fetch(data, pointers[j] + _AHEAD, pointers[j + 4] + _AHEAD)
        for k in range(j, j + 3):
            for at in range(pointers[k], pointers[k + 1] - rows.size):
                x[indices[at]] -= x[k] * data[at]
        p, q = data[pointers[j + 1] - rows.size :], data[pointers[j + 2] - rows.size :]
        r, s = data[pointers[j + 3] - rows.size :], data[pointers[j + 3] :]
        a, b, c, d = -x[j], -x[j + 1], -x[j + 2], -x[j + 3]
        if rows.size > 0 and rows[rows.size - 1] - rows[0] < rows.size:  # no gaps
            sweep((p, q, r, s), (), (a, b, c, d), (x[rows[0] :],), rows.size)
        else:
            for i in range(rows.size):
                x[rows[i]] += a * p[i] + b * q[i] + c * r[i] + d * s[i]
        j += 4


@kernel
def backward(L: Triangle, x: Vector) -> None:
    """x ← L⁻ᵀx."""
    data, indices, pointers, stops, j = L.data, L.indices, L.pointers, L.stops, x.size
    while j > 0:
        if j < 4 or stops[j - 4] < j:
            j -= 1
            value, at = x[j], pointers[j]
            while at < pointers[j + 1]:  # most are too short to gain from vectors
                value, at = value - data[at] * x[indices[at]], at + 1
            x[j] = value
            continue
        j -= 4
        rows = indices[_first_row(L, j + 3) :][: pointers[j + 4] - pointers[j + 3]]
        _fetch(data, pointers[j] - _AHEAD, pointers[j + 4] - _AHEAD)
        p, q = data[pointers[j + 1] - rows.size :], data[pointers[j + 2] - rows.size :]
        r, s = data[pointers[j + 3] - rows.size :], data[pointers[j + 3] :]
        a = b = c = d = 0.0
        if rows.size > 0 and rows[rows.size - 1] - rows[0] < rows.size:
            a, b, c, d = sweep((p, q, r, s), (x[rows[0] :],), (), (), rows.size)
        else:
            for i in range(rows.size):
                value = x[rows[i]]
                a, b, c, d = a + value * p[i], b + value * q[i], c + value * r[i], d + value * s[i]
        x[j], x[j + 1], x[j + 2], x[j + 3] = x[j] - a, x[j + 1] - b, x[j + 2] - c, x[j + 3] - d
        for k in range(j + 2, j - 1, -1):
            for at in range(pointers[k], pointers[k + 1] - rows.size):
                x[k] -= data[at] * x[indices[at]]
