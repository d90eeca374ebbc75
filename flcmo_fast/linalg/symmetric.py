"""Order a sparse symmetric matrix, learn what its factor will cost, and only then allocate it."""

import math

import numpy as np

from flcmo_fast.linalg.ldl import Elimination, Triangle, find_panels
from flcmo_fast.linalg.ordering import new_quotient_graph, order_nodes
from flcmo_fast.linalg.rows import SparseRows
from flcmo_fast.runtime.deadline import check_deadline
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.memory import room
from flcmo_fast.runtime.record import Indices, Record

NEGATIVE_SUBSCRIPTS = False
_TURN = 4_000_000  # steps through a graph between two returns to Python
_MOST_FILL = 100_000_000  # beyond it a factor takes too long, whatever the memory


class _Tree(Record):
    """The elimination tree, for the symbolic factorisation.

    Row k of L has an entry at each node on the paths from the entries of the matrix's row k up to
    k.
    """

    matrix: SparseRows
    order: Indices
    place: Indices  # the inverse of the order
    parent: Indices
    visited: Indices
    ends: Indices  # of each column of L so far
    indices: Indices  # of L; empty while its entries are only counted
    sources: Indices
    targets: Indices
    done: int  # rows
    fill: int
    entries: int  # of the matrix, below the diagonal


@entry
def _trace(tree: _Tree, work: int) -> bool:
    """Find further rows of L; True after the last."""
    order, place, parent, visited = tree.order, tree.place, tree.parent, tree.visited
    columns, pointers = tree.matrix.indices, tree.matrix.pointers
    ends, indices, k, fill, entries = tree.ends, tree.indices, tree.done, tree.fill, tree.entries
    if k == 0:
        for j in range(order.size):
            place[order[j]] = j
    while k < order.size and fill < tree.fill + work:
        parent[k], visited[k] = -1, k
        for at in range(pointers[order[k]], pointers[order[k] + 1]):
            j = column = place[columns[at]]
            if j >= k:
                continue
            while visited[j] != k:
                if parent[j] < 0:
                    parent[j] = k
                if indices.size > 0:
                    indices[ends[j]] = k
                ends[j] += 1
                visited[j], j, fill = k, parent[j], fill + 1
            if indices.size > 0:
                tree.sources[entries], tree.targets[entries] = at, ends[column] - 1
            entries += 1
        k += 1
    tree.done, tree.fill, tree.entries = k, fill, entries
    return k == order.size


class Symmetric:
    """The plan for matrices of one pattern, given by both triangles without duplicates.

    `fill` counts the entries of the factor and `work` its multiplications. Both are infinite if
    it would not fit. Planning can be interrupted by Ctrl-C and by the deadline.
    """

    fill = work = math.inf

    def __init__(self, matrix: SparseRows) -> None:
        size, most = matrix.pointers.size - 1, min(room() / 2, _MOST_FILL)
        graph = new_quotient_graph(size, matrix.indices.size)
        while not order_nodes(graph, matrix, float(most), _TURN):
            check_deadline()
        if graph.fill > most:
            return
        place, parent, visited, counts = np.zeros((4, size), np.int64)
        self._tree = tree = _Tree(
            matrix=matrix,
            order=graph.order.copy(),
            place=place,
            parent=parent,
            visited=visited,
            ends=counts,
            indices=place[:0],
        )
        while not _trace(tree, _TURN) and tree.fill <= most:
            check_deadline()
        if tree.fill <= most:
            self._pointers = np.zeros(size + 1, np.int64)
            counts.cumsum(out=self._pointers[1:])
            self.fill, self.work = tree.fill, float(counts @ counts) / 2

    def allocate(self, noise: float = 0.0) -> Elimination:
        """Allocate a factor. Set its pivots and floors, `load` it, then `eliminate`."""
        tree, size = self._tree, self._pointers.size - 1
        tree.indices, tree.ends = np.empty(int(self.fill), np.int64), self._pointers[:-1].copy()
        tree.sources, tree.targets = np.empty((2, tree.entries), np.int64)
        tree.done = tree.fill = tree.entries = 0
        while not _trace(tree, _TURN):
            check_deadline()
        L = Triangle(
            data=np.empty(tree.fill),
            indices=tree.indices,
            pointers=self._pointers,
            stops=np.empty(size, np.int64),
            inverse=np.empty(size),
        )
        find_panels(L)
        numbers, (waiting, link, rest, offsets) = np.empty((5, size)), np.empty((4, size), np.int64)
        return Elimination(
            L=L,
            order=tree.order,
            sources=tree.sources,
            targets=tree.targets,
            pivots=numbers[0],
            floors=numbers[1],
            waiting=waiting,
            link=link,
            rest=rest,
            offsets=offsets,
            noise=noise,
            magnitudes=numbers[2],
            sums=numbers[3:],
        )
