"""The memory of the method for nonlinear rows, and the context that it needs."""

import numpy as np

from flcmo_fast.core.context import Scales
from flcmo_fast.core.face import OPERATOR
from flcmo_fast.core.face_system import FaceSystem, set_metric
from flcmo_fast.core.nonlinear.method import NonlinearFL
from flcmo_fast.core.nonlinear.newton import NewtonStep
from flcmo_fast.core.nonlinear.probe import Probe
from flcmo_fast.core.nonlinear.rows import BlockPair, BoundedCost, Bounds, NonlinearRows, RowBlock
from flcmo_fast.core.nonlinear.scaling import Scaling
from flcmo_fast.core.nonlinear.search import Search
from flcmo_fast.core.nonlinear.settings import (
    DERIVATIVE_ERROR,
    DIFFERENCE_ERROR,
    DIFFERENCED_PRODUCT_STEP,
    PRODUCT_STEP,
    ROUND_GAP,
)
from flcmo_fast.core.nonlinear.step import Gather, Step
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.settings import DEFAULT_TOL, NO_STEP
from flcmo_fast.core.sparse_system import SparseSystem
from flcmo_fast.core.units import UNEVEN
from flcmo_fast.linalg.columns import SparseColumns, as_columns
from flcmo_fast.linalg.rows import row_norms, sparse_rows
from flcmo_fast.model.affine.constraint import Constraint, stacked_csr
from flcmo_fast.model.nonlinear.base import Stated
from flcmo_fast.model.smooth.user import Smooth
from flcmo_fast.prepare.lifting import lifted_rows
from flcmo_fast.prepare.newton import new_subproblem
from flcmo_fast.prepare.newton_system import Root, face_system, no_rows
from flcmo_fast.prepare.nonlinear_rows import Layout
from flcmo_fast.prepare.setup import NONE, Setup, vectors
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.record import Indices, Vector


def build_nonlinear(setup: Setup, layout: Layout) -> NonlinearFL:
    """It is built again whenever a sparse Jacobian has outgrown its pattern."""
    context, n, size, m = setup.context, setup.problem.size, setup.size, setup.context.d.size
    bounds = layout.bounds = _bounds(setup)
    block = _stacked([part.record(bounds) for part in layout.parts], layout.parts)
    first = setup.stated_rows - layout.height
    matrix = _linearised_rows(setup.problem.constraint, first, layout)
    span = slice(matrix.indptr[first], matrix.indptr[setup.stated_rows])
    differenced = any(part.differenced for part in layout.parts)
    context.rows = rows = NonlinearRows(
        matrix=sparse_rows(matrix),
        linearised=lifted_rows(Constraint(matrix, context.d, size - n)),
        entries=matrix.data[span],
        block=block,
        bounds=bounds,
        first=first,
        values=np.empty(layout.height),
        lower=layout.lower,
        upper=layout.upper,
        first_sizes=np.zeros(m),
        tol=context.tol or DEFAULT_TOL,
    )
    context.f, context.scales = _cost(setup, bounds), _scales(setup, matrix)
    context.nonlinear = True
    context.derivative_error = DIFFERENCE_ERROR if differenced else DERIVATIVE_ERROR
    columns, sources = _by_columns(matrix, size - n, span)
    system = face_system(setup, Root(no_rows(setup)), rows=columns)
    set_metric(system, context.scales)
    gradient, slope, trial, origin = vectors(4, size)
    primal, sizes, multipliers, norms, largest_norms = vectors(5, m)
    step = Step(
        context=context,
        rows=rows,
        subproblem=new_subproblem(setup, system, ROUND_GAP),
        by_columns=_gather(columns.data, np.arange(sources.size), sources),
        in_factor=_in_factor(system, columns, sources),
        no_steps=np.full(size, NO_STEP),
        cost=setup.cost + 3.0 * matrix.nnz + sum(part.cost for part in layout.parts),
        gradient=gradient,
        primal=primal,
        sizes=sizes,
        violations=np.zeros(layout.height),
        multipliers=multipliers,
        slope=slope,
    )
    follows_x = not _has_units(setup)
    scaling = Scaling(owner=step, follows_x=follows_x, norms=norms, largest_norms=largest_norms)
    probe = _probe(scaling)
    newton = _newton_step(setup, probe, differenced)
    search = Search(
        probe=probe,
        newton=newton,
        accelerated=setup.options.polish,
        trial=trial,
        violations=np.zeros(layout.height),
    )
    return NonlinearFL(
        context=context,
        step=step,
        scaling=scaling,
        probe=probe,
        search=search,
        origin=origin,
        violations=np.zeros(m),
    )


def _probe(scaling: Scaling) -> Probe:
    p, gradient, constraint_gradient, before = vectors(4, scaling.owner.gradient.size)
    multipliers, primal, sizes = vectors(3, scaling.norms.size)
    return Probe(
        scaling=scaling,
        p=p,
        multipliers=multipliers,
        gradient=gradient,
        constraint_gradient=constraint_gradient,
        before=before,
        primal=primal,
        sizes=sizes,
    )


def _newton_step(setup: Setup, probe: Probe, differenced: bool) -> NewtonStep:
    known, move, residual, preconditioned, direction, image, product, point = vectors(8, setup.size)
    (zeros, change), g = vectors(2, probe.primal.size), setup.context.g
    return NewtonStep(
        step=probe.scaling.owner,
        interrupt=setup.interrupt,
        relative_step=DIFFERENCED_PRODUCT_STEP if differenced else PRODUCT_STEP,
        base=probe.p,
        gradient=probe.gradient,
        multipliers=probe.multipliers,
        known=known,
        move=move,
        residual=residual,
        preconditioned=preconditioned,
        direction=direction,
        image=image,
        product=product,
        point=point,
        zeros=zeros,
        change=change,
        kinks=g.center if isinstance(g, SeparableProx) else NONE,
        weights=g.weight if isinstance(g, SeparableProx) else NONE,
    )


def _bounds(setup: Setup) -> Bounds:
    """Those of a separable g are its record's own, which an update changes in place."""
    g, n = setup.context.g, setup.problem.size
    if isinstance(g, SeparableProx):
        return Bounds(lower=g.lower[:n], upper=g.upper[:n], point=np.empty(n))
    lower, upper = setup.problem.g.domain_bounds(n)
    return Bounds(lower=np.array(lower), upper=np.array(upper), point=np.empty(n))


def _stacked(blocks: list[RowBlock], parts: list[Stated]) -> RowBlock:
    """A balanced tree of pairs."""
    if (k := len(blocks) // 2) == 0:
        return blocks[0]
    return BlockPair(
        upper=_stacked(blocks[:k], parts[:k]),
        lower=_stacked(blocks[k:], parts[k:]),
        height=sum(part.lower.size for part in parts[:k]),
        count=sum(part.keys.size for part in parts[:k]),
    )


def _linearised_rows(constraint: Constraint, first: int, layout: Layout) -> "sp.csr_array":
    """All rows without their slacks, with ones in the pattern of the Jacobian."""
    n, matrices = constraint.shape[1], []
    for part in layout.parts:
        height, keys = part.lower.size, part.keys
        pointers = np.searchsorted(keys, n * np.arange(height + 1))
        matrices.append(sp.csr_array((np.ones(keys.size), keys % n, pointers), (height, n)))
    if first > 0:
        matrices.insert(0, constraint.C[:first])
    if first + layout.height < constraint.shape[0]:
        matrices.append(constraint.C[first + layout.height :])
    return stacked_csr(matrices)


def _by_columns(matrix: "sp.csr_array", slacks: int, span: slice) -> tuple[SparseColumns, Indices]:
    """The rows with their slacks; and the place of each entry in the Jacobian, or −1."""
    (m, n), count = matrix.shape, matrix.nnz
    numbered = sp.csr_array((np.arange(count), matrix.indices, matrix.indptr), (m, n)).tocsc()
    data = np.append(matrix.data[numbered.data], np.full(slacks, -1.0))
    indices = np.append(numbered.indices, np.arange(m - slacks, m))
    pointers = np.append(numbered.indptr, count + np.arange(1, slacks + 1))
    columns = as_columns(sp.csc_array((data, indices, pointers), (m, n + slacks)))
    assert isinstance(columns, SparseColumns)
    sources = np.append(numbered.data, np.full(slacks, -1))
    return columns, np.where(
        (span.start <= sources) & (sources < span.stop), sources - span.start, -1
    )


def _gather(target: Vector, places: Indices, sources: Indices) -> Gather:
    return Gather(target=target, places=places[sources >= 0], sources=sources[sources >= 0])


def _in_factor(system: FaceSystem, columns: SparseColumns, sources: Indices) -> Gather:
    """A sparse factor holds each column in its own order, unless it computes it for a block."""
    if not isinstance(system, SparseSystem):
        return _gather(NONE, sources[:0], sources[:0])
    matrix, first, plain = system.kkt.matrix, system.kkt.variables, system.kinds != OPERATOR
    pointers = matrix.pointers[: columns.width + 1]
    rows = matrix.indices[: pointers[-1]] - first
    held = np.repeat(plain, np.diff(pointers)) & (rows >= 0) & (rows < columns.height)
    wanted = np.repeat(plain, np.diff(columns.pointers))
    return _gather(system.entries, np.flatnonzero(held), sources[wanted])


def _cost(setup: Setup, bounds: Bounds) -> BoundedCost:
    f, model = setup.f, setup.model
    exact = model.record if model.loss is None else model.loss
    if isinstance(f, Smooth):
        exact = f.with_value(model.record)
    at_zero = setup.context.f.gradient_at_zero
    return BoundedCost(gradient_at_zero=at_zero, quick=model.record, exact=exact, bounds=bounds)


def _has_units(setup: Setup) -> bool:
    """Whether f is known to curve in every variable. A fit to the rows would not last."""
    return setup.model.diagonal is not None and setup.scales.spread <= UNEVEN


def _scales(setup: Setup, matrix: "sp.csr_array") -> Scales:
    """The method sets any units that f does not give, and those of the inequalities' slacks."""
    found, n = setup.scales, setup.problem.size
    units = np.ones(setup.size)
    if _has_units(setup):
        units[:n] = 1.0 / np.sqrt(found.diagonal) if found.spread == UNEVEN else found.units[:n]
    norms = row_norms(matrix, units[:n])
    units[n:] = np.where(norms > 0.0, norms, 1.0)[norms.size - (setup.size - n) :]
    return Scales(
        units=units, row_norms=norms, lengths=found.lengths, target_norm=found.target_norm
    )
