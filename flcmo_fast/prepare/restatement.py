"""Lay out ℓ1 balls, simplices and group norms as `core/interior/restatement.py` states them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flcmo_fast.core.context import Point
from flcmo_fast.core.interior.cones import SecondOrderCones
from flcmo_fast.core.interior.program import Program
from flcmo_fast.core.interior.restatement import Restatement
from flcmo_fast.linalg.compress import as_rows
from flcmo_fast.linalg.rows import SparseRows
from flcmo_fast.model.prox.base import Mapped, Penalty
from flcmo_fast.model.prox.blocks import Blocks
from flcmo_fast.model.prox.group_l2 import GroupL2
from flcmo_fast.model.prox.l1_ball import L1Ball
from flcmo_fast.model.prox.separable import Separable, side_by_side
from flcmo_fast.model.prox.shifted import Shifted
from flcmo_fast.model.prox.simplex import Simplex
from flcmo_fast.prepare.setup import Setup, vectors
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.record import Indices, Vector

_NO_INDICES = np.empty(0, np.int64)


class _Part(NamedTuple):
    start: int
    term: Penalty
    center: Vector  # as long as the part


def _parts(g: Penalty, start: int, center: Vector) -> Iterator[_Part]:
    if isinstance(g, Blocks):
        for part, term in g.slices():
            yield from _parts(term, start + part.start, center[part])
    elif isinstance(g, Shifted) and isinstance(g.g, L1Ball):
        yield _Part(start, g.g, g.center)
    else:
        yield _Part(start, g, center)


def can_restate(direct: Penalty, mapped: tuple[Mapped, ...]) -> bool:
    """A group norm must be lifted, since the zeros of a term on x have to be exact."""
    on_x = (term for _, term, _ in _parts(direct, 0, np.zeros(direct.size or 0)))
    return all(isinstance(term, Separable | L1Ball | Simplex) for term in on_x) and all(
        isinstance(term.g, Separable | L1Ball | GroupL2) for term in mapped
    )


class Layout:
    """The restated problem. Its matrix has the columns of x, of the balls' u, then of the cones' u.

    Its lifted variables are those of the problem, the slacks of the new rows, and the balls' u.
    """

    def __init__(self, setup: Setup) -> None:
        (self._m, self._n), self._setup = setup.problem.constraint.shape, setup
        self._shift = setup.context.equations - self._n  # from a lifted z to its row
        rows = as_rows(setup.problem.constraint.C)
        self._C = sp.csr_array((rows.data, rows.indices, rows.pointers), (self._m, self._n))
        self._new: list[tuple[Indices, Indices, Vector]] = []  # entries: rows, columns and values
        self._sides: list[Vector] = []  # d of the new rows
        self._slacks: list[tuple[int, Separable]] = []  # and their bounds
        self._balls: list[tuple[Indices, Vector, Indices, Indices]] = []
        self._cones: list[tuple[Indices, Indices]] = []  # the rows, cone by cone, and the sizes
        self.rows, self.ball_entries = self._m, 0
        parts = _parts(setup.g, 0, np.zeros(setup.size))
        self._terms = [(part.center.size, self._restate(*part)) for part in parts]
        self._cone_rows, self._cone_sizes = _joined(self._cones, 2)
        self.columns = self._n + self.ball_entries + self._cone_sizes.size

    def _restate(self, start: int, term: Penalty, center: Vector) -> Separable:
        """Add what the term needs, and return what is left of it on its own variables."""
        own = np.arange(start, start + center.size)
        if isinstance(term, L1Ball):
            return self._split(own, center, term.radius)
        if isinstance(term, Simplex):
            row = self._add_rows(np.full(1, -term.total), Separable(lower=0.0, upper=0.0))
            self._new.append((row.repeat(own.size), own, np.ones(own.size)))
            return Separable(lower=0.0)
        if isinstance(term, GroupL2):  # a group of one is a kink
            sizes = np.bincount(term.groups)
            weights, order = np.full(sizes.size, term.weight), term.groups.argsort(kind="stable")
            proper = (sizes > 1) & (weights > 0.0)
            self._cones.append((self._shift + own[order[proper.repeat(sizes)]], sizes[proper]))
            return Separable(weights[term.groups])
        assert isinstance(term, Separable)
        return term

    def _add_rows(self, sides: Vector, slack: Separable) -> Indices:
        self._sides.append(sides)
        self._slacks.append((sides.size, slack))
        self.rows += sides.size
        return np.arange(self.rows - sides.size, self.rows)

    def _split(self, own: Indices, center: Vector, radius: float) -> Separable:
        """An ℓ1 ball. On x it first gets the rows w = x − center, as a lifted one has."""
        ones, u = np.ones(own.size), self._n + self.ball_entries + np.arange(own.size)
        self.ball_entries += own.size
        if lifted := own[0] >= self._n:
            rows = own + self._shift
            sums = np.bincount(rows, minlength=self._m) @ self._C
            columns, side = sums.nonzero()[0], self._setup.context.d[rows].sum()
            values = sums[columns]
        else:
            rows = self._add_rows(-center, Separable(lower=0.0))
            columns, values, side = own, ones, -center.sum()
            self._new.append((rows, own, ones))
        budget = self._add_rows(np.full(1, side), Separable(upper=radius))
        self._new.append((rows, u, -ones))
        self._new.append((budget.repeat(columns.size), columns, values))
        self._new.append((budget.repeat(u.size), u, -2.0 * ones))
        self._balls.append((own, center, rows, budget.repeat(own.size)))
        return Separable(lower=0.0) if lifted else Separable()

    def matrix(self) -> SparseRows:
        """The cones' columns hold ones, only to reserve their places; see `cones`."""
        old, sizes = self._C.tocoo(), self._cone_sizes
        u = np.arange(self.columns - sizes.size, self.columns).repeat(sizes)
        pieces = [(old.row, old.col, old.data), *self._new, (self._cone_rows, u, np.ones(u.size))]
        rows, columns, values = _joined(pieces, 3)
        return as_rows(sp.csr_array((values, (rows, columns)), (self.rows, self.columns)))

    def record(self) -> Restatement:
        context, entries, centers, rows, budgets = self._setup.context, *_joined(self._balls, 4)
        blocks = [*self._terms, *self._slacks, (self.ball_entries, Separable(upper=0.0))]
        size, lifted = sum(size for size, _ in blocks), rows < self._m
        d = np.zeros(self.rows)
        d[self._m :] = np.concatenate([d[:0], *self._sides])
        q, units, x = vectors(3, size)
        return Restatement(
            context=context,
            g=side_by_side(blocks).record(size),
            q=q,
            d=d,
            units=units,
            point=Point(x=x, multipliers=np.zeros(self.rows)),
            entries=entries,
            centers=centers.astype(float),
            positives=rows - self._shift,
            negatives=np.arange(size - self.ball_entries, size),
            rows=rows[lifted],
            budgets=budgets[lifted],
            in_cones=self._cone_rows - self._shift,
        )

    def cones(self, program: Program) -> SecondOrderCones | None:
        """It also clears the cones' columns in the program's source, for the scaling."""
        if not (count := self._cone_sizes.size):
            return None
        rows, first = self._cone_rows, self.columns - count
        entries, pointers = program.source.entries, program.kkt.matrix.pointers
        entries[pointers[first] : pointers[self.columns]] = 0.0
        entries[pointers[program.kkt.variables + rows + 1] - 1] = 0.0
        by_cone = "weight", "t", "dt", "rho0", "n0", "v0", "eta", "determinant"
        return SecondOrderCones(
            kkt=program.kkt,
            curvature=program.curvature,
            slope=program.slope,
            kinks=program.weight,
            rows=rows,
            starts=np.append(0, self._cone_sizes.cumsum()),
            first=program.d.size + first,
            **dict(zip(by_cone, vectors(8, count), strict=True)),
            **dict(zip(("rho", "n", "v", "scratch"), vectors(4, rows.size), strict=True)),
        )


def _joined(pieces: list, width: int) -> list[np.ndarray]:
    """Tuples of that many vectors, concatenated place by place."""
    return [np.concatenate([_NO_INDICES, *(piece[k] for piece in pieces)]) for k in range(width)]
