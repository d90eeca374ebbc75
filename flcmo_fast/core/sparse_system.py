"""The Newton system of `face_system.py`, by a sparse LDLᵀ factor with one pattern for all faces.

    [ K⁻¹  Bᵀ ] [Δx]   [−e]
    [ B   −I  ] [Δy] = [−r]

K⁻¹ is diagonal but for the couplings of g, each of which gets one more unknown:

    a RAY        K⁻¹ = D − uuᵀ is the Schur complement of [[D, u], [uᵀ, 1]]
    an EQUATION  a multiplier for directionᵀΔx = 0
    a CHAIN      a multiplier for each Δxⱼ = Δxⱼ₊₁, which is zero where they are not tied

Any other term is a block whose unknowns are the w of Δx = Sw, with the columns BS. An intercept is
an unknown too. A fixed variable has an infinite diagonal entry, which the factor leaves out.

A face with few variables takes the dense factor instead, if that costs less.
"""

import math

from flcmo_fast.core.dense_system import DenseSystem, count_columns, factor_dense, solve_dense
from flcmo_fast.core.face import CHAIN, OPERATOR, RAY, set_steps
from flcmo_fast.core.face_system import add_column, from_face, to_face
from flcmo_fast.core.settings import (
    DENSE_WORTH,
    LARGEST_CONDITION,
    SPARSE_ACCURACY,
    SPARSE_CONDITION,
    SPARSE_REGULARISATION,
    SPARSE_SOLVES,
    TIE_SCALE,
)
from flcmo_fast.linalg.kkt import FACTORED, KKT, PAUSED, factorise, solve
from flcmo_fast.linalg.ridge import ridge_work
from flcmo_fast.linalg.vectors import add_multiple, dot, fill
from flcmo_fast.runtime.interrupt import POLL_EVERY, poll
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Vector

NEGATIVE_SUBSCRIPTS = False


class SparseSystem(DenseSystem):
    """The unknowns are x, the rays and the intercept; then the rows of B, equations and ties.

    Only x is coupled to the others, so the entries are written row by row of x.
    """

    kkt: KKT
    sparse_work: float
    sparse: bool  # whether the last factor was
    entries: Vector  # of B before its rows are scaled, in the places of the matrix; ±1 for a tie
    mirror: Indices  # the place of each entry's transpose
    kinds: Indices  # of each variable's coupling
    positions: Indices  # of each variable in its block
    largest_block: int
    clusters: Indices  # of each variable, or of each unknown of a block; −1 if it is fixed
    scales: Vector  # Δxⱼ, or wⱼ, over its unknown; the columns then have length one
    couplings: Vector  # each variable's entry in u, or in the direction of its equation
    rhs: Vector
    unknown: Vector

    def factor_work(self) -> float:
        return (
            self.sparse_work
            if _takes_sparse(self)
            else ridge_work(self.face.count, self.roots.size)
        )

    def largest_condition(self) -> float:
        return SPARSE_CONDITION if _takes_sparse(self) else LARGEST_CONDITION

    def factor(self, steps: Vector) -> bool:
        kkt, self.sparse = self.kkt, _takes_sparse(self)
        if not self.sparse:
            return factor_dense(self, steps)
        set_steps(self.face, steps)
        _read_face(self, steps)
        for position in range(self.largest_block):
            _fill_blocks(self, position)
        _fill_matrix(self)
        kkt.regularisation, kkt.factoring = SPARSE_REGULARISATION, False
        status = PAUSED
        while status == PAUSED:
            before, status = kkt.work, factorise(kkt, POLL_EVERY)
            poll(self.ridge.interrupt, kkt.work - before)
        self.work += self.sparse_work
        return status == FACTORED

    def solve(self, e: Vector, r: Vector, move: Vector, change: Vector) -> None:
        if self.sparse:
            _solve_sparse(self, e, r, move, change)
        else:
            solve_dense(self, e, r, move, change)


@kernel
def _takes_sparse(system: SparseSystem) -> bool:
    count, worth = count_columns(system), DENSE_WORTH if system.accurate else 1.0
    fits = count <= len(system.ridge.table)
    return not (fits and ridge_work(count, system.roots.size) <= worth * system.sparse_work)


@kernel
def _read_face(system: SparseSystem, steps: Vector) -> None:
    """Set the clusters, the couplings and the diagonal of x, which is not yet scaled."""
    face, clusters, diagonal = system.face, system.clusters, system.kkt.diagonal
    members, starts, kinds, unknown, block = face.members, face.starts, system.kinds, 0, -1
    for j in range(clusters.size):
        clusters[j], diagonal[j], system.couplings[j] = -1, math.inf, 0.0
    for c in range(face.count):
        j = members[starts[c]]
        if kinds[j] == OPERATOR:  # the clusters of a block take its unknowns in turn
            first = j - system.positions[j]
            unknown, block = unknown + 1 if first == block else first, first
            clusters[unknown], diagonal[unknown] = c, 1.0
            continue
        curvature = face.curvature[c] / (starts[c + 1] - starts[c])
        for k in range(starts[c], starts[c + 1]):
            clusters[members[k]], diagonal[members[k]] = c, 1.0 / steps[members[k]] + curvature
    for k in range(face.groups):
        for c in range(face.first[k], face.stop[k]):
            factor = math.sqrt(face.curvature[c]) if face.kind[k] == RAY else 1.0
            system.couplings[members[starts[c]]] = factor * face.direction[c]


@kernel
def _fill_blocks(system: SparseSystem, position: int) -> None:
    """Write to `entries` the column of BS that has this position, in all blocks at once."""
    matrix, kinds, positions = system.kkt.matrix, system.kinds, system.positions
    w, v, column, n = system.reduced, system.solution, system.weighted, system.kinds.size
    fill(w, 0.0)
    for j in range(n):
        if kinds[j] == OPERATOR and positions[j] == position and system.clusters[j] >= 0:
            w[system.clusters[j]] = 1.0
    from_face(system, w, v)
    fill(column, 0.0)
    for j in range(n):
        if kinds[j] != OPERATOR:
            continue
        if v[j] != 0.0:
            add_column(system, j, v[j], column)
        if (j + 1 == n or positions[j + 1] == 0) and position <= positions[j]:
            unknown = j - positions[j] + position
            for at in range(matrix.pointers[unknown], matrix.pointers[unknown + 1]):
                i = matrix.indices[at] - system.kkt.variables
                system.entries[at], column[i] = column[i], 0.0


@kernel
def _fill_matrix(system: SparseSystem) -> None:
    kkt, clusters, scales = system.kkt, system.clusters, system.scales
    data, indices, pointers = kkt.matrix.data, kkt.matrix.indices, kkt.matrix.pointers
    entries, mirror, roots, diagonal = system.entries, system.mirror, system.roots, kkt.diagonal
    n, first, stop = clusters.size, kkt.variables, kkt.variables + roots.size
    for j in range(n):
        squares = diagonal[j]
        for at in range(pointers[j], pointers[j + 1]):
            if first <= indices[at] < stop:
                data[at] = entries[at] * roots[indices[at] - first]
                squares += data[at] * data[at]
            elif system.kinds[j] == CHAIN:
                tied = clusters[j] == clusters[j + int(entries[at])]
                data[at] = entries[at] if tied else 0.0
            else:
                data[at] = system.couplings[j]
        scale = scales[j] = 1.0 / math.sqrt(squares)
        diagonal[j] = diagonal[j] * scale * scale if clusters[j] >= 0 else math.inf
        for at in range(pointers[j], pointers[j + 1]):
            data[at] = data[mirror[at]] = data[at] * scale
    for at in range(pointers[first - 1], pointers[first] if system.mean.size else 0):
        data[at] = data[mirror[at]] = system.mean[indices[at] - first]
    for i in range(stop, diagonal.size):
        squares = 0.0
        for at in range(pointers[i], pointers[i + 1]):
            squares += data[at] * data[at]
        diagonal[i] = 0.0 if squares > 0.0 else -math.inf
        for at in range(pointers[i], pointers[i + 1] if squares > 0.0 else 0):
            data[at] = data[mirror[at]] = data[at] * (TIE_SCALE / math.sqrt(squares))


@kernel
def _solve_sparse(system: SparseSystem, e: Vector, r: Vector, move: Vector, change: Vector) -> None:
    kkt, scales, clusters, kinds = system.kkt, system.scales, system.clusters, system.kinds
    rhs, unknown, w, n, first = system.rhs, system.unknown, system.reduced, e.size, kkt.variables
    if system.largest_block:
        to_face(system, e, w)
    fill(rhs, 0.0)
    for j in range(n):
        rhs[j] = -scales[j] * (w[clusters[j]] if kinds[j] == OPERATOR and scales[j] else e[j])
    for i in range(r.size):
        rhs[first + i] = -r[i]
    solve(kkt, rhs, unknown, SPARSE_ACCURACY * math.sqrt(dot(rhs, rhs)), SPARSE_SOLVES)
    system.work, kkt.work = system.work + 4 * kkt.factor.L.data.size, 0.0
    for i in range(r.size):
        change[i] = unknown[first + i]
    if system.mean.size:  # the intercept has taken this part out of r
        add_multiple(system.mean, dot(system.mean, r), change)
    fill(w, 0.0)
    decrement = 0.0
    for j in range(n):
        move[j] = scales[j] * unknown[j]
        if clusters[j] >= 0:
            decrement += kkt.diagonal[j] * unknown[j] * unknown[j]
            if kinds[j] == OPERATOR:
                w[clusters[j]], move[j] = move[j], 0.0
    if system.largest_block:
        from_face(system, w, system.solution)
        add_multiple(system.solution, 1.0, move)
    rays = unknown[n : first - (system.mean.size > 0)]
    system.squared_decrement = max(decrement - dot(rays, rays), 0.0) + dot(change, change)
