"""The presolve: it takes out of the columns of A the offsets that cancel in the predictions.

    A = A′ + 1·meansᵀ + UC

An intercept absorbs the means. Where Cx + d = 0, the last term adds the constant −Ud, which joins
the target. A simplex counts as one more row. The optimum is the same, but A′ is better conditioned
and loses no digits. The user's multipliers are λ = λ′ − Uᵀℓ′, and the intercept is less by meansᵀx.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from flcmo_fast.core.settings import LARGEST_COPY, MEAN_OFFSET, SAMPLED_ROWS, SHARED_OFFSET
from flcmo_fast.linalg.compress import as_rows
from flcmo_fast.linalg.rows import SparseRows
from flcmo_fast.linalg.vectors import add_multiple, largest_size, scale
from flcmo_fast.model.matrices.dense import DenseMatrix
from flcmo_fast.model.matrices.lines import LineMatrix
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.simplex import Simplex
from flcmo_fast.model.smooth.base import SmoothFunction
from flcmo_fast.model.smooth.link import LossTerm
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.smooth.offsets import SIMPLEX, RowOffsets
from flcmo_fast.runtime.exact import fused
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.memory import fits
from flcmo_fast.runtime.record import Indices, Matrix, Vector

NEGATIVE_SUBSCRIPTS = False


class Offset(NamedTuple):
    """A term ucᵀ of A, for the row cᵀx + side = 0."""

    row: int  # of C, or SIMPLEX
    side: float
    columns: Indices
    coefficients: Vector
    u: Vector


def without_offsets(problem: Problem, with_rows: bool) -> tuple[SmoothFunction, list[Offset]]:
    """f on a copy of A without its offsets, and those that rows carry. f itself if it has none."""
    f = problem.f
    if not (isinstance(f, Loss) and isinstance(f.A, LineMatrix)):
        return f, []
    height, n = f.A.shape
    affordable = height * n <= LARGEST_COPY or (isinstance(f.A, DenseMatrix) and n <= height)
    if not (affordable and fits(2 * height * n)):
        return f, []
    suspects = _suspected_rows(problem) if with_rows else []
    means = _means(f) if f.intercept else None
    large_means = means is not None and _are_large(*means)
    if not (suspects or large_means):
        return f, []
    columns = f.A.columns(np.arange(n))
    offsets = _take_out_rows(f.centred(columns) if f.intercept else columns, f, problem, suspects)
    if not (offsets or large_means):
        return f, []
    return f.on_columns(columns.T, None if means is None else means[0]), offsets


def _means(f: Loss) -> tuple[Vector, Vector]:
    """The columns' weighted means, and those of their squares."""
    shares = f.row_weights / f.row_weights.sum()
    means, squares = f.A.survey(shares)
    if f.sample_weight is None:
        return means, squares / shares.size
    return means, np.asarray(f.A.weighted_squares(shares))


def _are_large(means: Vector, squares: Vector) -> bool:
    return bool((means**2 > (1.0 - MEAN_OFFSET**-2) * squares).any())


def _suspected_rows(problem: Problem) -> list[int]:
    """The equations that carry an offset in a few rows of A, as one shows in any few."""
    (f, _, constraint), simplex = problem, isinstance(problem.g, Simplex)
    assert isinstance(f, Loss)
    if not (constraint.equations or simplex) or f.A.entries <= f.A.shape[0]:
        return []
    if not constraint.equations:
        return [SIMPLEX]
    if f.sample_weight is None:
        sample: Any = f.A.source[:: -(-f.A.shape[0] // SAMPLED_ROWS)]
    else:
        rows = f.sample_weight.nonzero()[0]
        sample = f.A.source[rows[:: -(-rows.size // SAMPLED_ROWS)]]
    sample = np.asarray(sample.toarray() if f.A.is_sparse else sample, np.float64, order="C")
    sample = sample - sample.mean(axis=0) if f.intercept else sample
    found = np.empty(constraint.equations, np.int64)
    count = _find_shared(as_rows(constraint.C), sample, found)
    return [SIMPLEX] * simplex + found[:count].tolist()


@entry
def _find_shared(rows: SparseRows, sample: Matrix, found: Indices) -> int:
    """List the first rows c for which ucᵀ is most of the sample on their columns; count them."""
    count = 0
    for i in range(found.size):
        first, end, norm, shared, own = rows.pointers[i], rows.pointers[i + 1], 0.0, 0.0, 0.0
        for at in range(first, end):
            norm += rows.data[at] * rows.data[at]
        for s in range(len(sample)):
            product = 0.0
            for at in range(first, end):
                value = sample[s, rows.indices[at]]
                product, own = product + rows.data[at] * value, own + value * value
            shared += product * product
        found[count] = i
        count += end - first > 1 and shared > SHARED_OFFSET**2 * norm * own
    return count


def _take_out_rows(columns: Matrix, f: Loss, problem: Problem, suspects: list[int]) -> list[Offset]:
    """From a table with a row for each column of A, in place. No column loses two offsets."""
    offsets, taken, n = [], np.zeros(len(columns), bool), len(columns)
    rows = as_rows(problem.constraint.C) if suspects and suspects[-1] != SIMPLEX else None
    for i in suspects:
        if rows is None or i == SIMPLEX:
            assert isinstance(problem.g, Simplex)
            side, used, c = -problem.g.total, np.arange(n), np.ones(n)
        else:
            span, side = slice(*rows.pointers[i : i + 2]), float(problem.constraint.d[i])
            used, c = rows.indices[span], rows.data[span]
        u = np.zeros(columns.shape[1])
        if not taken[used].any() and _take_out(columns, used, c, f.row_weights, u):
            offsets.append(Offset(i, side, used, c, u))
            taken[used] = True
    return offsets


@entry
def _take_out(columns: Matrix, used: Indices, c: Vector, weights: Vector, u: Vector) -> bool:
    """Fit u by least squares, and subtract ucᵀ if that is most of these columns.

    It must lengthen none of them, or a long column would drown the short ones. A column of zeros
    has no digits to lose, so it takes no part.
    """
    norm = before = after = 0.0
    for k in range(used.size):
        column = columns[used[k]]
        add_multiple(column, c[k], u)
        norm += c[k] * c[k] if column[0] != 0.0 or largest_size(column) > 0.0 else 0.0
    scale(u, 1.0 / norm if norm > 0.0 else 0.0)
    for k in range(used.size):
        column, factor, own, left = columns[used[k]], c[k], 0.0, 0.0
        for i in range(u.size):
            own += weights[i] * column[i] ** 2
            left += weights[i] * (column[i] - factor * u[i]) ** 2
        if left > own > 0.0:
            return False
        before, after = before + own, after + min(left, own)
    if not (used.size > 1 and after < (1.0 - SHARED_OFFSET) * before):
        return False
    for k in range(used.size):
        column, factor = columns[used[k]], -c[k]
        for i in range(u.size):
            column[i] = fused(factor, u[i], column[i])
    return True


def new_row_offsets(f: Loss, loss: LossTerm, offsets: list[Offset], d: Vector) -> RowOffsets:
    """For the record of f, whose target or offset it sets."""
    rows, sides, columns, coefficients, us = zip(*offsets, strict=True)
    U, scratch = np.array(us), np.empty((2, loss.slopes.size))
    record = RowOffsets(
        loss=loss,
        U=U,
        lengths=np.sqrt(f.curvature_bound * np.einsum("ki,ki,i->k", U, U, f.row_weights)),
        rows=np.array(rows),
        sides=np.array(sides),
        pointers=np.array([0, *itertools.accumulate(map(len, columns))]),
        columns=np.concatenate(columns),
        coefficients=np.concatenate(coefficients),
        b=getattr(f, "b", np.empty(0)).copy(),
        offset=loss.link.offset.copy(),
        predictions=scratch[0],
        slopes=scratch[1],
    )
    record.take_data(d, record.b, True)
    return record
