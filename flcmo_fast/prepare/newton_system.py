"""Lay out the Newton system on a face, and the judge's second-order test on it."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from flcmo_fast.core.face import new_face
from flcmo_fast.core.face_curvature import FaceCurvature
from flcmo_fast.core.face_saddle import SaddleTest
from flcmo_fast.core.face_system import Bending, DenseSystem, FaceSystem, weigh_rows
from flcmo_fast.core.settings import LARGEST_PATTERN, ROUNDING
from flcmo_fast.core.stage import Curvature
from flcmo_fast.linalg.columns import as_columns
from flcmo_fast.linalg.ridge import new_ridge, ridge_entries
from flcmo_fast.linalg.roots import root_of_gram, root_of_rows, semidefinite_root
from flcmo_fast.model.matrices.lines import LineMatrix
from flcmo_fast.model.smooth.bending import loss_bending
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.prepare.setup import NONE, Setup, vectors
from flcmo_fast.runtime.memory import fits, room
from flcmo_fast.runtime.record import Vector

_COPIED = 250_000  # entries, up to which any matrix is as quick as a dense table


class Root(NamedTuple):
    """∇²f = AᵀDA, where `bending` gives D, less the weighted mean of the rows if `centred`."""

    A: Any  # dense or sparse; None if f is not convex
    bending: Bending
    centred: bool = False
    diagonal: Vector = NONE  # of the user's variables, if that is all of ∇²f; A is then empty


def hessian_root(setup: Setup, for_prox: bool) -> Root | None:
    """None if the entries are not at hand, or a copy of them would not fit.

    `for_prox` keeps a diagonal only if the prox can take it into its steps.
    """
    f, n = setup.f, setup.problem.size
    if (diagonal := _sole_diagonal(setup)) is not None:
        steps = 1.0 / (diagonal + (diagonal.max() or 1.0))
        if not for_prox or np.allclose(setup.problem.g.admissible_metric(steps), steps, 1e-12, 0.0):
            return _constant(np.empty((0, n)))._replace(diagonal=diagonal)
        return _constant(sp.diags_array(np.sqrt(diagonal), format="csr")[diagonal > 0.0])
    if isinstance(f, Loss):
        return _root_of_loss(setup, f)
    if not isinstance(f, Quadratic):
        return _constant(np.empty((0, n))) if f.quadratic else None
    if n > LARGEST_PATTERN or not fits(4 * n * n):
        return None
    return _constant(semidefinite_root(f.hessian(), ROUNDING))


def _sole_diagonal(setup: Setup) -> Vector | None:
    """∇²f, if it is a constant diagonal with no negative entry."""
    f, diagonal = setup.f, setup.model.diagonal
    if isinstance(f, LeastSquares) and not f.intercept and isinstance(f.A, LineMatrix):
        A = f.A.source
        if f.A.is_sparse:
            alone = A.nnz <= A.shape[0] and np.diff(A.tocsr().indptr).max() <= 1
        else:
            alone = all(np.count_nonzero(part, 1).max() <= 1 for part in (A[:1], A))
        return diagonal if alone else None
    if isinstance(f, Quadratic) and isinstance(f.W, LineMatrix):
        W = f.W.source
        entries = W.count_nonzero() if f.W.is_sparse else np.count_nonzero(W)
        return diagonal if entries == np.count_nonzero(W.diagonal() > 0.0) else None
    return None


def _constant(A: Any, centred: bool = False) -> Root:
    return Root(A, Bending(weights=NONE if A is None else np.ones(A.shape[0])), centred)


def _root_of_loss(setup: Setup, f: Loss) -> Root | None:
    (rows, n), loss, gram = f.A.shape, setup.model.loss, setup.model.hessian
    assert loss is not None
    if gram is not None and n < rows and (R := root_of_gram(gram[:n, :n])) is not None:
        return _constant(R)
    bending = Bending(weights=f.row_weights) if f.quadratic else loss_bending(loss, f.bend)
    if f.A.is_sparse and rows * n > max(_COPIED, f.A.entries):
        return Root(f.A.source, bending, f.intercept) if fits(f.A.entries) else None
    if not ((isinstance(f.A, LineMatrix) or rows * n <= _COPIED) and fits(2 * rows * n)):
        return None
    columns = f.A.columns(np.arange(n))
    if isinstance(f, LeastSquares):
        columns = f.whiten(columns)
        return _constant(root_of_rows(columns.T) if 2 * n <= rows else columns.T)
    columns[loss.constants] = 0.0
    return Root(columns.T, bending, f.intercept)


def face_system(setup: Setup, root: Root) -> FaceSystem:
    context, n = setup.context, setup.size
    context.g.require("face", "face_root")
    A, C, slacks = as_columns(root.A), as_columns(setup.constraint.C), n - setup.problem.size
    height = A.height + C.height
    capacity = n if height <= LARGEST_PATTERN else min(n, LARGEST_PATTERN)
    while capacity and not fits(ridge_entries(capacity, height)):
        capacity = min(capacity // 2, int(room()))
    roots, weighted, mean, reach, softened = vectors(5, height)
    spare, reduced, solution = vectors(3, n)
    return DenseSystem(
        g=context.g,
        bending=root.bending,
        face=new_face(n),
        A=A,
        C=C,
        diagonal=root.diagonal,
        slacks=slacks,
        roots=roots,
        mean=mean[: A.height] if root.centred else NONE,
        weighted=weighted,
        spare=spare,
        ridge=new_ridge(capacity, height),
        reach=reach,
        reduced=reduced,
        solution=solution,
        softened=softened,
    )


def column_lengths(setup: Setup) -> Vector:
    """√∇²fᵢᵢ or a bound on it, before an intercept centres it; zero for the lifted variables."""
    lengths = setup.context.scales.lengths
    return lengths if lengths.size else 1.0 / setup.context.scales.units


def build_curvature(setup: Setup) -> Curvature | None:
    if (root := hessian_root(setup, False)) is None:
        return None
    context = setup.context
    metric = setup.g.admissible_metric(context.scales.units**2)
    if root.A is None:
        return _saddle_test(setup, metric)
    system = face_system(setup, root)
    steps, ceilings, x, point, probe, wanted, move = vectors(7, setup.size)
    zeros, change = vectors(2, system.roots.size)
    return FaceCurvature(
        context=context,
        system=system,
        loss=isinstance(setup.f, Loss),
        lengths=column_lengths(setup),
        metric=metric,
        steps=steps,
        ceilings=ceilings,
        x=x,
        point=point,
        probe=probe,
        wanted=wanted,
        move=move,
        zeros=zeros,
        change=change,
        stiffness=np.empty(context.d.size),
    )


def _saddle_test(setup: Setup, metric: Vector) -> SaddleTest | None:
    n, m = setup.size, setup.context.d.size
    if not fits(n * (2 * n + m)):
        return None
    system = face_system(setup, _constant(np.empty((0, setup.problem.size))))
    weigh_rows(system, metric, np.ones(m))
    steps, x, point, probe, w, v = vectors(6, n)
    return SaddleTest(
        context=setup.context,
        system=system,
        W=as_columns(setup.f.hessian().T),
        metric=metric,
        steps=steps,
        H=np.empty((n, n)),
        basis=np.empty((min(m, n), n)),
        pivots=np.empty(n, np.int64),
        x=x,
        point=point,
        probe=probe,
        w=w,
        v=v,
        rows=np.empty(m),
    )
