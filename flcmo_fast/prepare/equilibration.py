"""The memory of the equilibration in `core/units.py`."""

import numpy as np

from flcmo_fast.core.context import Context
from flcmo_fast.core.interfaces import LOWER, OUTLINE_ROWS, UPPER, ProxTerm
from flcmo_fast.core.settings import EVEN_SPREAD, SAMPLED_ENTRIES
from flcmo_fast.core.units import ALL_FLAT, UNEVEN, Units, load_units, set_row_norms
from flcmo_fast.linalg.compress import count_nonzeros
from flcmo_fast.linalg.potentials import new_graph
from flcmo_fast.linalg.rows import DenseRows, SparseRows
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.smooth.base import Model
from flcmo_fast.runtime.record import Matrix, direct

_FULL = 0.9  # the share of nonzeros from which the columns' norms tell their scales
_SAMPLED_ROWS = 128  # that give the columns' norms to within a fifth
_NO_INDICES = np.empty(0, np.int64)


def new_units(model: Model, penalty: Penalty, rows: Constraint) -> Units:
    """With room for an even diagonal alone. `rows` has no slacks, while the penalty is lifted."""
    (m, n), size, record = rows.shape, rows.shape[1] + rows.inequalities, rows.rows()
    diagonal = np.ones(n) if model.diagonal is None else np.ascontiguousarray(model.diagonal)
    if isinstance(record, SparseRows):
        entries, columns, pointers = record.data, record.indices, record.pointers
    else:
        entries, columns, pointers = rows.C.ravel(), _NO_INDICES, _NO_INDICES
    return Units(
        units=np.empty(size),
        row_norms=np.empty(m),
        lengths=np.zeros(0 if model.diagonal is None else size),
        target_norm=0.0 if model.loss is None else model.loss.target_norm,
        rows=record,
        entries=entries,
        columns=columns,
        pointers=pointers,
        diagonal=diagonal,
        squares=diagonal if model.squares is None else np.ascontiguousarray(model.squares),
        weighable=m > 0 and isinstance(penalty, Separable),
    )


def make_room(scales: Units, context: Context, penalty: Penalty, spread: int) -> None:
    """For a diagonal of that kind. The data are kept by reference, so the units can follow them."""
    size, nodes = scales.units.size, scales.diagonal.size + context.d.size
    scales.g, scales.d, scales.gradient_at_zero = context.g, context.d, context.f.gradient_at_zero
    scales.outline, scales.room = outline_of(penalty, context.g, size), spread
    scales.require("follow_data")
    if spread > UNEVEN:
        edges = min(scales.entries.size, 2 * SAMPLED_ENTRIES * nodes) + scales.diagonal.size
        scales.graph = new_graph(nodes + 3, max(edges, 4 * size + context.d.size))
        scales.relative_sizes = np.empty(nodes + 3)
        scales.components = np.empty(nodes + 3, np.int64)
        scales.require("fit_sizes", "fit_components")


def find_units(
    scales: Units, context: Context, penalty: Penalty, rows: Constraint, unused: bool
) -> None:
    """Load them, with as much room as these data need.

    `unused` says that neither the termination test nor a step will depend on the units.
    """
    while not direct(load_units)(scales):
        if scales.spread == ALL_FLAT and (unused or _has_even_columns(rows)):
            scales.units.fill(1.0)  # a fit would gain nothing
            return direct(set_row_norms)(scales)
        make_room(scales, context, penalty, scales.spread)


def outline_of(penalty: Penalty, record: ProxTerm, size: int) -> Matrix:
    """The table of `ProxTerm.outline`, which the record can then bring up to date."""
    outline = np.zeros((OUTLINE_ROWS, size))
    if not isinstance(penalty, Separable):
        outline[LOWER], outline[UPPER] = penalty.domain_bounds(size)
    record.require("outline")
    record.outline(outline, 0)
    return outline


def _has_even_columns(rows: Constraint) -> bool:
    """Whether C has few zeros, and its columns have similar norms once its rows are normalised."""
    if not (rows.dense and rows.C.size):
        return False
    C = np.ascontiguousarray(rows.C[:: -(-len(rows.C) // _SAMPLED_ROWS)])
    if count_nonzeros(C) < _FULL * C.size:
        return False
    weights = np.empty(C.shape[1])
    DenseRows(C=C).weigh(np.ones(weights.size), np.empty(len(C)), weights)
    return 0.0 < weights.max() <= EVEN_SPREAD * weights.min()
