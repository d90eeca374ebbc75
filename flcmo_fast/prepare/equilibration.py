"""Set up the equilibration of `core/units.py`, and choose the FL iteration's metric from it."""

import math

import numpy as np

from flcmo_fast.core.interfaces import LOWER, OUTLINE_ROWS, UPPER, ProxTerm, SmoothTerm
from flcmo_fast.core.settings import EVEN_SPREAD, FLAT, NEGLIGIBLE_COLUMN
from flcmo_fast.core.units import Units, fit_relative_sizes, set_row_norms
from flcmo_fast.linalg.compress import count_nonzeros
from flcmo_fast.linalg.potentials import new_graph
from flcmo_fast.linalg.rows import DenseRows
from flcmo_fast.linalg.vectors import fill
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.smooth.base import Model
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Indices, Matrix, Vector, direct

_FULL = 0.9  # the share of nonzeros from which the columns' norms tell their scales
_SAMPLED_ROWS = 128  # that give the columns' norms to within a fifth
_SAMPLED = 8.0  # entries of a row or a column that are enough to tell its scale
# The diagonal of ∇²f has entries that are about equal, that differ, of which some are zero or
# negligible, or that are all zero.
EVEN, UNEVEN, SOME_FLAT, ALL_FLAT = range(4)


@entry
def take_curvatures(scales: Units, squares: Vector) -> int:
    """Set the lengths, `wide_range` and, for an EVEN diagonal, the units. Returns its kind."""
    diagonal, least, most, flat = scales.diagonal, math.inf, 0.0, 0
    for j in range(min(squares.size, scales.lengths.size)):
        scales.lengths[j] = math.sqrt(squares[j])
    for curvature in diagonal:
        flat += not curvature > FLAT
        least, most = min(least, curvature) if curvature > FLAT else least, max(most, curvature)
    scales.wide_range = least < NEGLIGIBLE_COLUMN**4 * most
    if flat or scales.wide_range:
        return ALL_FLAT if flat == diagonal.size else SOME_FLAT
    if most > EVEN_SPREAD * least:
        return UNEVEN
    fill(scales.units[: diagonal.size], 1.0 / math.sqrt(most))
    return EVEN


def new_units(
    model: Model,
    penalty: Penalty,
    rows: Constraint,
    f: SmoothTerm,
    g: ProxTerm,
    d: Vector,
    unused: bool,
) -> Units:
    """The units of a problem. `rows` has no slacks, while the penalty, f, g and d are lifted.

    f, g and d are kept by reference, so that the units can follow an update. `unused` says that
    neither the termination test nor a step will depend on the units, so that a fit can be skipped.
    """
    (m, n), size = rows.shape, f.gradient_at_zero.size
    diagonal = np.ones(n) if model.diagonal is None else np.ascontiguousarray(model.diagonal)
    scales = Units(
        units=np.empty(size),
        row_norms=np.empty(m),
        lengths=np.zeros(0 if model.diagonal is None else size),
        target_norm=0.0 if model.loss is None else model.loss.target_norm,
        rows=rows.rows(),
        diagonal=diagonal,
    )
    squares = diagonal if model.squares is None else np.ascontiguousarray(model.squares)
    spread = direct(take_curvatures)(scales, squares)
    if spread == ALL_FLAT and (unused or _has_even_columns(rows)):
        scales.units[:n] = 1.0
    elif spread != EVEN:
        scales.g, scales.d, scales.gradient_at_zero = g, d, f.gradient_at_zero
        scales.outline = outline_of(penalty, g, size)
        scales.weighted = spread != ALL_FLAT and m > 0 and isinstance(penalty, Separable)
        if spread != UNEVEN:
            fit_units(scales, rows)
        scales.require("follow_data")
        scales.follow_data()
    set_row_norms(scales)
    return scales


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


def fit_units(scales: Units, rows: Constraint) -> None:
    """Lay out and fit the sizes that `follow_data` takes where f has no curvature."""
    entries = sampled_entries(rows)
    allocate_fit(scales, rows, entries[0].size)
    scales.fitted, scales.disconnected = True, False
    fit_relative_sizes(scales, *entries)
    if scales.disconnected:
        scales.require("fit_components")


def allocate_fit(scales: Units, rows: Constraint, entries: int) -> None:
    m, n = rows.shape
    scales.graph = new_graph(n + m + 3, max(entries + n, 4 * scales.units.size + m))
    scales.relative_sizes, scales.components = np.empty(n + m + 3), np.empty(n + m + 3, np.int64)


def sampled_entries(constraint: Constraint) -> tuple[Indices, Indices, Vector]:
    """The rows, columns and values of C's nonzeros, or of a random sample if they are many."""
    C, (m, n) = constraint.C, constraint.shape
    if constraint.dense:
        places = np.flatnonzero(C)
        (rows, columns), values = np.divmod(places, n), C.take(places)
    else:
        rows = np.arange(m).repeat(C.indptr[1:] - C.indptr[:-1])
        columns, values = C.indices.astype(np.int64), C.data
    if rows.size < 2 * _SAMPLED * (m + n):
        return rows, columns, values
    chance = (_SAMPLED / np.bincount(rows).clip(1))[rows]
    chance += (_SAMPLED / np.bincount(columns).clip(1))[columns]
    kept = np.random.default_rng(0).random(rows.size) < chance
    return rows[kept], columns[kept], values[kept]


def iteration_metric(scales: Units, g: Penalty) -> Vector | None:
    """The squared units, made equal where the prox of g needs it; None if all are about equal."""
    if scales.even:
        return None
    metric = g.admissible_metric(scales.units[: scales.diagonal.size] ** 2)
    return None if metric.max() <= EVEN_SPREAD * metric.min() else metric


def slack_units(scales: Units, root: Vector) -> Vector:
    """The units of the slacks if those of x are `root`."""
    units, norms = np.empty(scales.units.size), np.empty(scales.row_norms.size)
    units[: root.size] = root
    set_row_norms(Units(units=units, row_norms=norms, rows=scales.rows, diagonal=root))
    return units[root.size :]
