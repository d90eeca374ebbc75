"""Plan and lay out the interior point."""

import numpy as np

from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.stage import NEVER
from flcmo_fast.core.stages.interior.barrier import Barrier, Direction
from flcmo_fast.core.stages.interior.face import Face
from flcmo_fast.core.stages.interior.program import FIXED, FREE, Program, Source
from flcmo_fast.core.stages.interior.stage import InteriorPoint
from flcmo_fast.linalg.compress import as_rows, stacked_rows
from flcmo_fast.linalg.kkt import assemble, new_kkt
from flcmo_fast.linalg.rows import SparseRows, sparse_rows
from flcmo_fast.linalg.symmetric import Symmetric
from flcmo_fast.model.matrices.lines import LineMatrix
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.model.smooth.zero import Zero
from flcmo_fast.prepare.setup import NONE, Setup, vectors
from flcmo_fast.runtime.memory import fits

_PER_ENTRY, _PER_UNKNOWN = 8, 100  # numbers stored for each entry and row of the KKT matrix


def _curved_entries(setup: Setup) -> float:
    """What f adds to the KKT matrix; infinite if its entries are not to be had."""
    f, n = setup.f, setup.problem.size
    if isinstance(f, Zero):
        return 0.0
    if f.quadratic and setup.model.hessian is not None:
        return n * n / 2
    if isinstance(f, Quadratic) and f.W.is_sparse:
        return f.W.source.nnz / 2
    if isinstance(f, LeastSquares) and isinstance(f.A, LineMatrix):
        return f.A.source.size
    return np.inf


def _is_separate(f: LeastSquares) -> bool:
    """Whether each row of A has at most one entry, so that the Hessian is diagonal."""
    A = f.A.source
    if f.intercept or not f.A.is_sparse or A.nnz > A.shape[0]:
        return False
    counts = np.diff(A.indptr) if A.format == "csr" else np.bincount(A.indices[: A.nnz], None, 1)
    return bool(counts.max() <= 1)


def interior_turn(setup: Setup) -> int:
    f, rows = setup.f, setup.problem.constraint
    if not isinstance(setup.context.g, SeparableProx):
        return NEVER
    entries = _curved_entries(setup) + rows.C.size
    if not fits(_PER_ENTRY * entries + _PER_UNKNOWN * (rows.shape[0] + rows.shape[1])):
        return NEVER
    sparse = isinstance(f, Zero) or (isinstance(f, Quadratic) and f.W.is_sparse)
    sparse = sparse or (isinstance(f, LeastSquares) and f.A.is_sparse and rows.inequalities > 16)
    return 0 if sparse and rows.shape[0] else 256


def build_interior(setup: Setup) -> InteriorPoint | None:
    f, context, constraint, model = setup.f, setup.context, setup.problem.constraint, setup.model
    (m, n), split = constraint.shape, constraint.equations
    H = SparseRows(data=NONE, indices=np.empty(0, np.int64), pointers=np.zeros(1, np.int64))
    C, q, target = as_rows(constraint.C), context.f.gradient_at_zero, NONE
    weights, variables = NONE, n
    if model.hessian is not None:
        H = as_rows(model.hessian[:n])
    elif isinstance(f, Quadratic):
        H = sparse_rows(f.W.source.astype(np.float64, copy=False))  # its columns will do
    elif isinstance(f, LeastSquares) and _is_separate(f):
        assert model.diagonal is not None
        H = SparseRows(data=model.diagonal, indices=np.arange(n), pointers=np.arange(n + 1))
    elif isinstance(f, LeastSquares):  # the rows Ax + intercept − b = z, with ½·weight·z² on z
        assert setup.link is not None
        C = stacked_rows(C, as_rows(f.A.source), n if f.intercept else -1)
        q, target, weights = np.zeros(setup.size), setup.link.target, f.row_weights
        variables += f.intercept
    matrix, diagonal = assemble(H, C, variables)
    plan = Symmetric(matrix)
    if plan.work == np.inf:
        return None
    rows = m + weights.size
    places = np.arange(-rows, variables)
    places[:split], places[split:m], places[m:rows] = FIXED, np.arange(n, setup.size), FREE
    places[rows + n :] = FREE
    source = Source(
        entries=matrix.data.copy(),
        diagonal=np.concatenate([np.zeros(m), weights, diagonal[:variables]]),
        places=places,
        g=context.g,
        q=q,
        d=context.d,
        target=target,
    )
    size = places.size
    curvature, slope, weight, center, lower, upper, gradient, side = vectors(8, size)
    d, misfit = vectors(2, rows)
    scales, point = vectors(2, size + rows)
    program = Program(
        source=source,
        kkt=new_kkt(matrix, variables, plan),
        curvature=curvature,
        slope=slope,
        weight=weight,
        center=center,
        lower=lower,
        upper=upper,
        d=d,
        scales=scales,
        gradient=gradient,
        misfit=misfit,
        side=side,
    )
    return InteriorPoint(
        context=context,
        program=program,
        barrier=_barrier(program, 4 * setup.size),
        face=Face(
            program=program, point=point, pieces=np.zeros(size, np.int64), move=np.zeros(size)
        ),
        earliest=int(min(max(0.0, 2.0 * plan.work / setup.cost - 20000), NEVER)),
        known_convex=bool(f.convex),
    )


def _barrier(program: Program, pairs: int) -> Barrier:
    """Any bound may turn finite in an update, so there is room for every pair."""
    point, move, other = vectors(3, program.scales.size)
    stiffness, dual, force = vectors(3, program.slope.size)
    signs, levels, s, z, gaps, targets, inverses, ds, dz, other_ds, other_dz = np.empty((11, pairs))
    return Barrier(
        program=program,
        point=point,
        direction=Direction(move=move, ds=ds, dz=dz),
        outward=Direction(move=other, ds=other_ds, dz=other_dz),
        spare=Direction(move=np.empty(move.size), ds=np.empty(pairs), dz=np.empty(pairs)),
        stiffness=stiffness,
        dual=dual,
        force=force,
        owners=np.empty(pairs, np.int64),
        signs=signs,
        levels=levels,
        s=s,
        z=z,
        gaps=gaps,
        targets=targets,
        inverses=inverses,
    )
