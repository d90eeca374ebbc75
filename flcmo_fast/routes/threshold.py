"""The least δ at which every penalised coefficient of a Lasso is zero, and its multipliers."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from flcmo_fast.affine.affine import Affine
from flcmo_fast.kernels.record import Indices, Vector
from flcmo_fast.prox.separable import Separable

_BATCH = 50


def least_delta(
    gradient: Vector, x: Vector, g: Separable, constraint: Affine
) -> tuple[float, Vector]:
    """Minimise δ over λ with |∇f + Cᵀλ| ≤ δ·weight, on each side to which x is free to move."""
    m, n = constraint.shape
    weights = np.broadcast_to(g.weight, n)
    falls, rises = x > g.lower, x < g.upper
    scale = np.abs(gradient).max()
    multipliers = np.zeros(m)
    if m and scale > 0.0:
        centres = _centres(gradient, weights, constraint) if (falls & rises).all() else None
        if centres is None:
            centres = scale * _by_program(gradient / scale, x, weights, falls, rises, constraint)
        multipliers = centres
    slope = gradient + multipliers @ constraint.C
    pulls, penalised = np.maximum(slope * falls, -slope * rises), weights > 0.0
    return float((pulls[penalised] / weights[penalised]).max(initial=0.0)), multipliers


def _centres(gradient: Vector, weights: Vector, constraint: Affine) -> Vector | None:
    """The closed form for plain sums over groups: λ centres the range of the gradient on each."""
    C = sp.csr_array(constraint.C)
    plain = constraint._disjoint and not constraint._inequalities
    if not plain or not (np.diff(C.indptr) > 0).all():
        return None
    starts, widths = C.indptr[:-1], weights[C.indices] / np.abs(C.data)
    if (np.maximum.reduceat(widths, starts) != np.minimum.reduceat(widths, starts)).any():
        return None
    ratios = gradient[C.indices] / C.data
    return -0.5 * (np.maximum.reduceat(ratios, starts) + np.minimum.reduceat(ratios, starts))


def _by_program(
    gradient: Vector, x: Vector, weights: Vector, falls: Any, rises: Any, constraint: Affine
) -> Vector:
    """A linear program in (λ, δ), on the columns that bind; they are found by rounds."""
    from scipy.optimize import linprog  # slow to import, and seldom needed

    m = constraint.shape[0]
    norms = np.sqrt((constraint.C * constraint.C) @ np.ones(x.size))
    scales = 1.0 / np.where(norms > 0.0, norms, 1.0)
    weights = weights / (weights.max() or 1.0)
    values, first = constraint.C @ x + constraint.d, m - constraint._inequalities
    slack = values < -1e-9 * (abs(constraint.C) @ np.abs(x) + np.abs(constraint.d))
    bounds = [(None, None)] * first + [(0, 0 if loose else None) for loose in slack[first:]]
    chosen: Indices = np.empty(0, np.int64)
    multipliers, delta = np.zeros(m), 0.0
    while True:
        slope = gradient + multipliers @ constraint.C
        excess = np.maximum(slope * falls, -slope * rises) - delta * weights
        excess[chosen] = 0.0
        new = (excess > 1e-13).nonzero()[0]
        if new.size == 0:
            return multipliers
        new = new[np.argsort(-excess[new])[: max(_BATCH, 2 * m, chosen.size)]]
        chosen = np.concatenate([chosen, new])
        columns = (sp.diags_array(scales) @ sp.csc_array(constraint._restricted(chosen).C)).T
        penalty = sp.csr_array(-weights[chosen, None])
        rows = sp.vstack([sp.hstack([columns, penalty]), sp.hstack([-columns, penalty])], "csr")
        limits = np.concatenate([-gradient[chosen], gradient[chosen]])
        used = np.concatenate([falls[chosen], rises[chosen]]).nonzero()[0]
        program = linprog(
            np.eye(1, m + 1, m)[0], rows[used], limits[used], bounds=[*bounds, (0, None)]
        )
        if not program.success:
            raise RuntimeError(f"the linear program for delta_max failed: {program.message}")
        multipliers, delta = scales * program.x[:m], program.x[m]
