"""Order a sparse symmetric matrix, learn what its factor will cost, and only then factor it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from flcmo_fast.linalg.ldl import Elimination, Triangle, count_fill, eliminate
from flcmo_fast.runtime.memory import room
from flcmo_fast.runtime.record import Indices, Vector

_TURN = 50_000_000  # multiplications between two returns to Python
_MOST_FILL = 100_000_000  # beyond it a factor takes too long, whatever the memory


class Symmetric:
    """The plan for matrices of one pattern. `work` is infinite if the factor would not fit."""

    def __init__(self, matrix: Any) -> None:
        size = matrix.shape[0]
        self.order = _minimum_degree(matrix)
        rest = sp.tril(matrix[self.order][:, self.order], -1)
        lower = sp.csr_array(rest + sp.eye_array(size))
        lower.sort_indices()
        parent, counts, visited, stack = np.zeros((4, size), np.int64)
        self._matrix = Elimination(
            data=lower.data,
            indices=lower.indices.astype(np.int64),
            pointers=lower.indptr.astype(np.int64),
            parent=parent,
            counts=counts,
            visited=visited,
            stack=stack,
            row=np.zeros(size),
        )
        most = int(min(room() / 2, _MOST_FILL))
        self.fill = count_fill(self._matrix, most)
        self.work = float(np.square(counts, dtype=float).sum()) / 2 if self.fill <= most else np.inf
        self._pointers = np.concatenate([[0], counts.cumsum()])

    def new_factor(self) -> Triangle:
        return Triangle(
            data=np.empty(self.fill),
            indices=np.empty(self.fill, np.int64),
            pointers=self._pointers,
            inverse=np.empty(self.order.size),
        )

    def factorise(self, L: Triangle, diagonal: Vector, floors: Vector) -> Iterator[None]:
        """Factor the matrix with that diagonal, in `order`, pausing now and then."""
        matrix, done, floors = self._matrix, 0, floors[self.order]
        matrix.data[matrix.pointers[1:] - 1] = diagonal[self.order]
        while done < floors.size:
            done = eliminate(matrix, L, floors, done, _TURN)
            yield


def _crowded(matrix: Any) -> Any:
    """Which rows of a symmetric CSR array are dense enough to be eliminated last."""
    return np.diff(matrix.indptr) > max(10 * np.sqrt(matrix.shape[0]), 100)


def is_tangled(matrix: Any) -> bool:
    """Whether the matrix's graph looks random. Then even ordering it takes minutes."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    if matrix.shape[0] < 5000:
        return False
    rest = np.flatnonzero(~_crowded(matrix))
    graph = matrix[rest][:, rest]
    if graph.nnz <= 4 * rest.size:
        return False
    places = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    spans = np.abs(np.repeat(places, np.diff(graph.indptr)) - places[graph.indices])
    return spans.mean() > rest.size / 50


def _minimum_degree(matrix: Any) -> Indices:
    """SuperLU's order, from an incomplete factor that drops everything. Dense rows stall it."""
    from scipy.sparse.linalg import spilu

    last = _crowded(matrix)
    rest = np.flatnonzero(~last)
    if rest.size:
        part = matrix[rest][:, rest]
        indices, pointers = part.indices.astype(np.int32), part.indptr.astype(np.int32)
        pattern = sp.csc_array((np.ones(part.nnz), indices, pointers), part.shape)
        places = spilu(
            pattern + 1e9 * sp.eye_array(rest.size, format="csc"),
            drop_tol=0.9,
            fill_factor=1,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True},
        ).perm_c
        rest = rest[np.argsort(places)]
    return np.concatenate([rest, np.flatnonzero(last)])
