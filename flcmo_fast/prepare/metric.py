"""The diagonal scaling M of the variables.

It makes the iteration indifferent to units, and the certificate too, which compares equations
in it. So it must follow every change of units, even of a variable that f and C say little about.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from flcmo_fast.linalg.rows import reciprocals
from flcmo_fast.model.affine.constraint import NO_CEILING, Constraint
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.runtime.record import Vector

_EVEN = 8.0  # a spread of scales that is not worth a factor of its own
_FLAT = 1e-290
_SLIGHT = 1e6  # a curvature that many times under what the other data suggest counts as none
_SAMPLED = 8.0  # entries of a row or a column that are enough to tell its scale
_SMALL = 250  # unknowns, up to which the fit is solved directly


def choose_metric(
    diagonal: Vector | None, g: Penalty, constraint: Constraint, origin: Any = 0.0
) -> Vector | None:
    """1/∇²fᵢᵢ where f curves, and from the other data elsewhere. None is the identity."""
    if diagonal is None:
        return None
    least, most = diagonal.item(diagonal.argmin()), diagonal.item(diagonal.argmax())
    if least > 0.0 and most <= _EVEN * least:
        return None
    if most > 0.0 and constraint.shape[0] and isinstance(g, Separable):
        diagonal = np.maximum(diagonal, _least_curvature(diagonal, origin, g.weight))
        least, most = diagonal.item(diagonal.argmin()), diagonal.item(diagonal.argmax())
    flat = diagonal <= _FLAT
    metric = 1.0 / np.where(flat, 1.0, diagonal)
    if most == 0.0 and _is_even(constraint):
        return None
    if flat.any() or most > _SLIGHT**2 * least:
        fitted = _fitted(metric, flat, origin, g, constraint)
        metric = np.where(flat, fitted, np.minimum(metric, _SLIGHT * fitted))
        _equilibrate(metric, flat, constraint.C)
    return metric


def iteration_metric(metric: Vector | None, g: Penalty) -> Vector | None:
    """The nearest to it in which the prox of g is exact; None if that is about the identity."""
    if metric is None:
        return None
    metric = g.admissible_metric(metric)
    return None if metric.max() <= _EVEN * metric.min() else metric


def _least_curvature(diagonal: Vector, origin: Any, weight: Any) -> Any:
    """A column too short to earn its ℓ1 weight moves only to balance C, no farther than others.

    Scaled by its own curvature it would own the rows of C, and yet rest at zero.
    """
    gain = (origin**2 / np.where(diagonal > _FLAT, diagonal, np.inf)).max()
    if not (gain > 0.0 and np.any(weight)):
        return 0.0
    top = np.max(np.abs(origin) / np.where(weight > 0.0, weight, np.inf))
    return (min(top, 1.0) * weight) ** 2 / gain


def _is_even(constraint: Constraint) -> bool:
    """Whether C is full, and its columns weigh about the same."""
    C = constraint.C
    if not (constraint.dense and C.size and C.all()):
        return False
    columns = np.einsum("i,ij,ij->j", reciprocals(np.einsum("ij,ij->i", C, C)), C, C)
    return 0.0 < columns.max() <= _EVEN * columns.min()


def _equilibrate(metric: Vector, flat: Any, C: Any) -> None:
    """Nudge the flat variables so that their columns of C weigh as much as the others."""
    squares = C * C
    for _ in range(3):
        columns = metric * (reciprocals(squares @ metric) @ squares)
        if (free := flat & (columns > 0.0)).any():
            metric[free] *= np.clip(columns[columns > 0.0].mean() / columns[free], 0.1, 10.0)


def _entries(C: Any) -> tuple[Any, Any, Vector]:
    """The rows, columns and values of enough of C's nonzeros."""
    if isinstance(C, np.ndarray):
        rows, columns = C.nonzero()
        values = C[rows, columns]
    else:
        rows = np.repeat(np.arange(C.shape[0]), np.diff(C.indptr))
        columns, values = C.indices, C.data
    if rows.size < 2 * _SAMPLED * sum(C.shape):
        return rows, columns, values
    chance = (_SAMPLED / np.bincount(rows).clip(1))[rows]
    chance += (_SAMPLED / np.bincount(columns).clip(1))[columns]
    kept = np.random.default_rng(0).random(rows.size) < chance
    return rows[kept], columns[kept], values[kept]


def _fitted(
    metric: Vector, flat: Any, origin: Vector, g: Penalty, constraint: Constraint
) -> Vector:
    """The M under which the entries of C, the slopes and the distances are each most alike.

    The unknowns are the logarithms of √M, of the rows' sizes, of the typical slope and of the
    typical distance. Each number in the data says that one of them exceeds another by so much.
    """
    (m, n), d = constraint.shape, constraint.d
    slope, distance, ground = n + m, n + m + 1, n + m + 2
    facts: list[tuple[Any, ...]] = []

    def note(low: Any, high: Any, ratios: Vector, trust: Any) -> None:
        known = (ratios != 0.0) & (np.abs(ratios) < NO_CEILING)
        if known.any():
            facts.append(tuple(a[known] for a in np.broadcast_arrays(low, high, ratios, trust)))

    variables, (rows, columns, values) = np.arange(n), _entries(constraint.C)
    note(columns, n + rows, values, 1.0)
    note(ground, variables, np.where(flat, 0.0, np.sqrt(metric)), 0.3)
    weight = np.full(n, g.weight if isinstance(g, Separable) else 0.0)
    note(variables, slope, np.abs(origin) + weight, 0.2)
    # A wall that leaves zero feasible may stand anywhere, so it says little.
    walls = (np.arange(m) >= constraint.equations) & (d < 0.0)
    note(distance, n + np.arange(m), d, np.where(walls, 1e-3, 0.2))
    for sign, bound in zip((1.0, -1.0), g.domain_bounds(n), strict=True):
        note(distance, variables, bound, np.where(sign * bound < 0.0, 1e-3, 0.2))
    if not facts:
        return metric
    low, high, ratios, trust = map(np.concatenate, zip(*facts, strict=True))
    gaps, weights, logs = np.log(np.abs(ratios)), trust, np.zeros(ground + 1)
    for _ in range(3):  # reweighted, as some of the numbers are only rounding errors
        logs = _potentials(low, high, gaps, weights, logs)
        weights = trust / np.maximum(np.abs(logs[high] - logs[low] - gaps) / 2.0, 1.0) ** 2
    level = logs[:n].mean() if flat.all() else logs[ground]
    return np.exp(2.0 * np.clip(logs[:n] - level, -300.0, 300.0))


def _potentials(low: Any, high: Any, gaps: Vector, weights: Vector, start: Vector) -> Vector:
    """The t with the least Σ weights·(t[high] − t[low] − gaps)²."""
    size = start.size
    side = np.bincount(high, weights * gaps, size) - np.bincount(low, weights * gaps, size)
    degrees = np.bincount(high, weights, size) + np.bincount(low, weights, size) + 1e-11
    if size <= _SMALL:
        links = np.bincount(low * size + high, weights, size * size).reshape(size, size)
        return np.linalg.solve(np.diag(degrees) - links - links.T, side)
    from scipy.sparse.linalg import cg

    links = sp.csr_array((weights, (low, high)), (size, size))
    laplacian = sp.diags_array(degrees) - links - links.T
    return cg(laplacian, side, start, rtol=1e-5, maxiter=40, M=sp.diags_array(1.0 / degrees))[0]
