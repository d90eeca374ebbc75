"""The memory of the interior-point method."""

from typing import NamedTuple

import numpy as np

from flcmo_fast.core.interior.barrier import Barrier, Direction
from flcmo_fast.core.interior.crossover import Crossover
from flcmo_fast.core.interior.method import InteriorPoint
from flcmo_fast.core.interior.program import FIXED, FREE, Program, RowLoss, Source
from flcmo_fast.core.interior.restatement import Restatement
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.linalg.compress import as_rows, stacked_rows
from flcmo_fast.linalg.kkt import KKT, assemble, new_kkt
from flcmo_fast.linalg.rows import SparseRows, sparse_rows
from flcmo_fast.linalg.symmetric import Symmetric
from flcmo_fast.model.smooth.huber import Huber
from flcmo_fast.model.smooth.link import Link
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.smooth.poisson import Poisson
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.model.smooth.squared_hinge import SquaredHinge
from flcmo_fast.prepare.restatement import Layout
from flcmo_fast.prepare.setup import NONE, Setup, vectors
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.record import Vector

_PER_ENTRY, _PER_UNKNOWN = 8, 110  # numbers stored for each entry and row of the KKT matrix


class _Blocks(NamedTuple):
    """f as ½xᵀHx + qᵀx, or as a loss of w on further rows Ax + intercept − target = w of C.

    That loss is `loss`, or else ½Σ weights·w². Adding a variable u to each row turns the latter
    into Huber's loss if u costs kinks·|u|, or into the squared hinge if u ≥ floors.
    """

    H: SparseRows
    C: SparseRows
    variables: int  # with the intercept and u
    target: Vector = NONE
    weights: Vector = NONE
    kinks: Vector = NONE
    floors: Vector = NONE
    loss: RowLoss | None = None


class _LinkLoss(RowLoss):
    link: Link

    def expand(self, predictions: Vector, slopes: Vector, curvatures: Vector) -> None:
        self.link.derive(predictions, slopes)
        self.link.curvatures(predictions, curvatures)


def interior_entries(unknowns: int, entries: float) -> float:
    """Its memory, apart from the factor, for a KKT matrix with that many rows and nonzeros."""
    return _PER_UNKNOWN * unknowns + _PER_ENTRY * entries


def build_interior(setup: Setup) -> InteriorPoint | None:
    layout = None if isinstance(setup.context.g, SeparableProx) else Layout(setup)
    if layout is None:
        blocks = _blocks(setup, as_rows(setup.problem.constraint.C), setup.problem.size)
    else:
        blocks = _blocks(setup, layout.matrix(), layout.columns)
    matrix, diagonal = assemble(blocks.H, blocks.C, blocks.variables)
    plan = Symmetric(matrix)
    if plan.work == np.inf:
        return None
    restatement = None if layout is None else layout.record()
    source = _source(setup, restatement, blocks, matrix.data.copy(), diagonal)
    program = _program(source, new_kkt(matrix, blocks.variables, plan))
    if layout is not None and (cones := layout.cones(program)) is not None:
        program.cones, program.cone_count = cones, cones.t.size
    size = source.places.size
    return InteriorPoint(
        context=setup.context,
        program=program,
        barrier=_barrier(program, source.g.weight.size + blocks.kinks.size + blocks.floors.size),
        crossover=Crossover(
            program=program,
            point=np.zeros(program.scales.size),
            pieces=np.zeros(size, np.int64),
            move=np.zeros(size),
        ),
        restatement=... if restatement is None else restatement,
        restated=restatement is not None,
        products=plan.work,
        hint_errors=np.empty(2),
        known_convex=bool(setup.f.convex),
    )


def _blocks(setup: Setup, C: SparseRows, width: int) -> _Blocks:
    """C has that many columns, of which the first are those of x."""
    f = setup.f
    if setup.model.hessian is not None:
        return _Blocks(as_rows(setup.model.hessian[: setup.problem.size]), C, width)
    if isinstance(f, Quadratic):  # W is symmetric, so its columns will do for rows
        return _Blocks(sparse_rows(f.W.source.astype(np.float64, copy=False)), C, width)
    if not isinstance(f, Loss):
        return _Blocks(_diagonal_rows(NONE), C, width)
    if (diagonal := setup.sole_diagonal()) is not None:
        return _Blocks(_diagonal_rows(diagonal), C, width)
    return _loss_blocks(setup, f, C, width)


def _loss_blocks(setup: Setup, f: Loss, C: SparseRows, width: int) -> _Blocks:
    assert setup.link is not None
    A, weights, target = f.A.source, f.row_weights, setup.link.target
    kinks, floors, loss = NONE, NONE, None
    if width > A.shape[1]:
        A = sp.hstack([A, sp.csr_array((target.size, width - A.shape[1]))], "csr")
    if isinstance(f, Huber):
        A = sp.hstack([A, sp.eye_array(target.size)], "csr")
        kinks = np.append(f.threshold * weights, np.zeros(int(f.intercept)))
    elif isinstance(f, SquaredHinge):
        A, weights = sp.hstack([A, sp.diags_array(-target)], "csr"), 2.0 * weights
        floors = np.append(np.zeros(target.size), np.full(int(f.intercept), -np.inf))
    elif not f.quadratic:
        target, loss = _first_predictions(f), _row_loss(setup, f)
    C = stacked_rows(C, as_rows(A), A.shape[1] if f.intercept else -1)
    variables = A.shape[1] + f.intercept
    return _Blocks(_diagonal_rows(NONE), C, variables, target, weights, kinks, floors, loss)


def _first_predictions(f: Loss) -> Vector:
    """Where the loss is first expanded.

    For Poisson that is near log y, because Newton's method is slow on an exponential from afar.
    """
    if isinstance(f, Poisson):
        return np.log(f.y + 0.5) - (0.0 if f.offset is None else f.offset)
    return np.zeros(f.A.shape[0])


def _row_loss(setup: Setup, f: Loss) -> RowLoss:
    """The loss on a separate link that fits no intercept, since here that is a variable."""
    assert setup.model.loss is not None
    link, table = f.record_on(setup.model.loss.A).link, np.zeros((6, f.A.shape[0]))
    link.centred, link.intercept = False, 0.0
    link.require("curvatures")
    return _LinkLoss(
        link=link, predictions=table[0], slopes=table[1], curvatures=table[2], trial=table[3:]
    )


def _diagonal_rows(diagonal: Vector) -> SparseRows:
    places = np.arange(diagonal.size + 1)
    return SparseRows(data=diagonal, indices=places[:-1], pointers=places)


def _source(
    setup: Setup, restated: Restatement | None, blocks: _Blocks, entries: Vector, diagonal: Vector
) -> Source:
    context, n = setup.context, setup.problem.size
    if restated is None:
        g, q, d, units = context.g, context.f.gradient_at_zero, context.d, context.scales.units
    else:
        g, q, d, units = restated.g, restated.q, restated.d, restated.units
    split, m, rows = context.equations, d.size, d.size + blocks.weights.size
    places, slacks = np.arange(-rows, blocks.variables), n + m - split
    places[:split], places[split:m], places[m:rows] = FIXED, np.arange(n, slacks), FREE
    places[rows + n :] = FREE
    places[rows + n : rows + n + q.size - slacks] = np.arange(slacks, q.size)
    source = Source(
        entries=entries,
        diagonal=np.concatenate([np.zeros(m), blocks.weights, diagonal[: blocks.variables]]),
        places=places,
        units=units,
        g=g,
        q=np.zeros(q.size) if blocks.target.size else q,
        d=d,
        target=blocks.target,
        kinks=blocks.kinks,
        floors=blocks.floors,
    )
    if blocks.loss is not None:
        source.loss, source.smooth = blocks.loss, True
    return source


def _program(source: Source, kkt: KKT) -> Program:
    size = source.places.size
    curvature, slope, weight, center, lower, upper, gradient, kkt_rhs = vectors(8, size)
    d, primal_residual = vectors(2, size - kkt.variables)
    return Program(
        source=source,
        kkt=kkt,
        curvature=curvature,
        slope=slope,
        weight=weight,
        center=center,
        lower=lower,
        upper=upper,
        d=d,
        scales=np.zeros(size + d.size),
        gradient=gradient,
        primal_residual=primal_residual,
        kkt_rhs=kkt_rhs,
    )


def _barrier(program: Program, lifted: int) -> Barrier:
    """An update may give any lifted variable two bounds and a kink, which are four pairs."""
    point, *moves = vectors(4, program.scales.size)
    hessian_diagonal, dual_residual, rhs = vectors(3, program.slope.size)
    by_pair = np.empty((13, 4 * lifted))
    direction, tau_direction, saved_direction = (
        Direction(move=moves[k], ds=by_pair[7 + k], dz=by_pair[10 + k]) for k in range(3)
    )
    return Barrier(
        program=program,
        point=point,
        direction=direction,
        tau_direction=tau_direction,
        saved_direction=saved_direction,
        hessian_diagonal=hessian_diagonal,
        dual_residual=dual_residual,
        rhs=rhs,
        owners=np.empty(4 * lifted, np.int64),
        signs=by_pair[0],
        offsets=by_pair[1],
        s=by_pair[2],
        z=by_pair[3],
        slack_residual=by_pair[4],
        targets=by_pair[5],
        inverses=by_pair[6],
    )
