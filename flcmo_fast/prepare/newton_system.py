"""Allocate the Newton system on a face, and the termination test's second-order part."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from flcmo_fast.core.dense_system import DenseSystem
from flcmo_fast.core.face import new_face
from flcmo_fast.core.face_system import FaceSystem, RowCurvature
from flcmo_fast.core.settings import DENSE_WORTH, LARGEST_FACE, SET_UP
from flcmo_fast.core.sparse_system import SparseSystem
from flcmo_fast.linalg.columns import Columns, as_columns
from flcmo_fast.linalg.ridge import new_ridge, ridge_entries, ridge_work
from flcmo_fast.linalg.roots import root_of_gram, root_of_rows
from flcmo_fast.model.matrices.lines import LineMatrix
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.model.smooth.row_curvature import loss_curvature
from flcmo_fast.prepare.roots import dense_root, fits_dense_root, sparse_root, tries_sparse_root
from flcmo_fast.prepare.setup import NONE, Setup, vectors
from flcmo_fast.prepare.sparse_system import sparse_parts
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.memory import fits, room
from flcmo_fast.runtime.record import Indices, Vector

_COPIED = 250_000  # entries, up to which any matrix is as quick as a dense table


class Root(NamedTuple):
    """∇²f = AᵀDA, less the weighted mean of the rows if `centred`. It is never written to."""

    A: Columns | None  # None if f is not convex
    of_loss: bool = False  # whether D is the loss's curvature, rather than the identity
    centred: bool = False
    diagonal: Vector = NONE  # of the user's variables, if that is all of ∇²f; A is then empty


# The Newton method and the termination test share one root, for as long as the set-up lives.
ROOTS: WeakKeyDictionary[Setup, Root | None] = WeakKeyDictionary()


def hessian_root(setup: Setup, for_prox: bool) -> Root | None:
    """A square root of ∇²f; None if the entries are not at hand, or a copy would not fit.

    With `for_prox`, a diagonal ∇²f stays a diagonal only if the prox accepts the unequal steps that
    `fold_diagonal` would give it.
    """
    if setup in ROOTS:
        return ROOTS[setup]
    if (diagonal := setup.sole_diagonal()) is None:
        return ROOTS.setdefault(setup, _full_root(setup))
    steps = 1.0 / (diagonal + (diagonal.max() or 1.0))
    if not for_prox or np.allclose(setup.problem.g.admissible_metric(steps), steps, 1e-12, 0.0):
        return Root(no_rows(setup), diagonal=diagonal)
    return Root(as_columns(sp.diags_array(np.sqrt(diagonal), format="csr")[diagonal > 0.0]))


def no_rows(setup: Setup) -> Columns:
    return as_columns(np.empty((0, setup.problem.size)))


def _full_root(setup: Setup) -> Root | None:
    f = setup.f
    if isinstance(f, Loss):
        return _root_of_loss(setup, f)
    if not isinstance(f, Quadratic):
        return Root(no_rows(setup)) if f.quadratic else None
    if tries_sparse_root(f) and (root := sparse_root(f.W.source, setup.interrupt)) is not None:
        return Root(as_columns(root))
    if not fits_dense_root(f):
        return None
    R = dense_root(np.ascontiguousarray(f.hessian()), setup.interrupt)
    return Root(None if R is None else as_columns(R))


def _root_of_loss(setup: Setup, f: Loss) -> Root | None:
    (rows, n), loss, gram = f.A.shape, setup.model.loss, setup.model.hessian
    assert loss is not None
    if gram is not None and n < rows and (R := root_of_gram(gram, n)) is not None:
        return Root(as_columns(R))
    if f.A.is_sparse and rows * n > max(_COPIED, f.A.entries):
        return Root(as_columns(f.A.source), True, f.intercept) if fits(f.A.entries) else None
    if not ((isinstance(f.A, LineMatrix) or rows * n <= _COPIED) and fits(2 * rows * n)):
        return None
    columns = f.A.columns(np.arange(n))
    if isinstance(f, LeastSquares):
        columns = f.whiten(columns)
        return Root(as_columns(root_of_rows(columns.T) if 2 * n <= rows else columns.T))
    columns[loss.constants] = 0.0
    return Root(as_columns(columns.T), True, f.intercept)


def _row_curvature(setup: Setup, root: Root, height: int) -> RowCurvature:
    f, loss = setup.f, setup.model.loss
    if not root.of_loss:
        return RowCurvature(weights=np.ones(height))
    assert isinstance(f, Loss) and loss is not None
    return (
        RowCurvature(weights=f.row_weights)
        if f.quadratic
        else loss_curvature(loss, f.curvature_bound)
    )


def face_system(
    setup: Setup, root: Root, dense: bool = False, rows: Columns | None = None
) -> FaceSystem:
    """With a sparse factor too, if that costs less than the dense one on the largest face.

    `rows` take the place of the lifted constraint.
    """
    context, n = setup.context, setup.size
    context.g.require("face", "face_root")
    A, slacks = root.A, n - setup.problem.size
    C = as_columns(setup.constraint.C) if rows is None else rows
    assert A is not None
    height = A.height + C.height
    capacity = n if height <= LARGEST_FACE else min(n, LARGEST_FACE)
    while capacity and not fits(ridge_entries(capacity, height)):
        capacity = min(capacity // 2, int(room()))
    rival = ridge_work(n, height)
    dense = dense or (rival < SET_UP and capacity == n)
    sparse = {} if dense else sparse_parts(A, C, setup.g, root.centred, rival)
    while sparse and ridge_work(capacity // 2, height) > DENSE_WORTH * sparse["sparse_work"]:
        capacity //= 2
    roots, weighted, mean, slack_entries, scaled_residual = vectors(5, height)
    spare, reduced, solution, metric, lengths = vectors(5, n)
    return (SparseSystem if sparse else DenseSystem)(
        **sparse,
        g=context.g,
        row_curvature=_row_curvature(setup, root, A.height),
        face=new_face(n),
        A=A,
        C=C,
        diagonal=root.diagonal,
        slacks=slacks,
        ties=step_ties(setup),
        metric=metric,
        lengths=lengths,
        roots=roots,
        mean=mean[: A.height] if root.centred else NONE,
        weighted=weighted,
        spare=spare,
        ridge=new_ridge(capacity, height, setup.interrupt),
        slack_entries=slack_entries,
        reduced=reduced,
        solution=solution,
        scaled_residual=scaled_residual,
    )


def step_ties(setup: Setup) -> Indices:
    """For each variable, the first of those whose steps the prox needs equal to its own.

    They are found by passing distinct steps to `admissible_metric`, and seeing which come back
    equal.
    """
    places = np.arange(setup.size)
    uneven = np.sqrt(places + np.pi)
    steps = setup.g.admissible_metric(uneven)
    if steps is uneven:
        return places
    if not np.count_nonzero(steps != steps[0]):
        return np.zeros_like(places)
    _, first, labels = np.unique(steps, return_index=True, return_inverse=True)
    return first[labels]
