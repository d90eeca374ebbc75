"""An update of the matrices. Python and a C handle both come through here.

Each new matrix is first checked in a buffer, which changes nothing. `load_matrices` then takes all.
"""

import math

import numpy as np

from flcmo_fast.core.context import MOVED, Loader
from flcmo_fast.core.driver import locate
from flcmo_fast.core.plan import ITERATION, method_at, start_from_candidate
from flcmo_fast.core.run import Run
from flcmo_fast.core.settings import COLD_START_RATIO
from flcmo_fast.core.units import load_units, set_row_norms
from flcmo_fast.linalg.rows import SparseRows, sparse_rows
from flcmo_fast.linalg.vectors import LARGEST, copy, largest_size, within
from flcmo_fast.model.smooth.quadratic import ASYMMETRY, is_sparse_symmetric, is_symmetric
from flcmo_fast.prepare.copies import no_loader
from flcmo_fast.prepare.setup import NONE, Setup
from flcmo_fast.prepare.store import Store
from flcmo_fast.prepare.update import Data, note_change, set_slack_bounds
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector, direct, virtual

NEGATIVE_SUBSCRIPTS = False
COST, EQUATIONS, INEQUALITIES = 1, 2, 4  # flags for W or A, for C and for G
FLAGS = {"W": COST, "A": COST, "C": EQUATIONS, "G": INEQUALITIES}
_LARGEST_SAMPLE = 1e150  # an entry of A is squared
_DRIFT = 3.0  # a factor on a length, beyond which the units and the start must follow it
_TOLERANCE = ASYMMETRY[8]


class Part(Record):
    """One matrix; see `store.StoredMatrix`."""

    settable: bool
    arriving: Vector
    values: Vector
    entries: Vector
    places: Indices
    size: float  # of its largest entry

    @virtual
    def is_sound(self) -> bool:
        """Whether the arriving values may be taken."""
        return within(self.arriving, -LARGEST, LARGEST)


class _DataMatrix(Part):
    def is_sound(self) -> bool:
        return within(self.arriving, -_LARGEST_SAMPLE, _LARGEST_SAMPLE)


class _DenseHessian(Part):
    table: Matrix  # the arriving values

    def is_sound(self) -> bool:
        return is_symmetric(self.table, _TOLERANCE)


class _SparseHessian(Part):
    rows: SparseRows  # on the arriving values
    scratch: Indices

    def is_sound(self) -> bool:
        finite = within(self.arriving, -LARGEST, LARGEST)
        return finite and is_sparse_symmetric(self.rows, _TOLERANCE, self.scratch)


class Matrices(Record):
    data: Data
    cost: Part
    equations: Part
    inequalities: Part
    cost_loader: Loader
    lengths: Matrix  # of the columns and the rows of C in the units: at the last fit, and now


@entry
def load_matrices(matrices: Matrices, flags: int) -> None:
    """Take the arriving values of those parts. The next solve starts where the last one stood."""
    data, scales, run = matrices.data, matrices.data.scales, matrices.data.run
    plan, context = run.plan, run.context
    locate(run)
    start_from_candidate(context)
    norms = matrices.lengths[1][context.width :]
    copy(scales.row_norms, norms)
    if flags & EQUATIONS:
        run.outsized |= _take(matrices.equations)
    if flags & INEQUALITIES:
        run.outsized |= _take(matrices.inequalities)
        set_slack_bounds(context, scales, data.h)
    if flags != COST:
        set_row_norms(scales)
        follow_rows(
            context.start.multipliers, context.start.x[context.width :], norms, scales.row_norms
        )
    if flags & COST:
        run.outsized |= _take(matrices.cost)
        context.version += 1
        matrices.cost_loader.load()
    if flags & COST or (scales.fitted and _has_drifted(matrices)):
        load_units(scales)
        _note_fit(matrices)
    if flags & COST:
        note_change(data)
    mark_stale(run)
    plan.iteration.entry = max(plan.iteration.entry, MOVED)
    plan.active_set.entry = max(plan.active_set.entry, MOVED)


@kernel
def mark_stale(run: Run) -> None:
    """Each part will take the matrices up when a solve first needs it."""
    for slot in range(ITERATION + 1):
        method = method_at(run.plan, slot)
        method.stale = method.loads
    run.verdict.curvature.stale, run.changed = run.verdict.curvature.loads, True


@kernel
def _differ_much(a: float, b: float) -> bool:
    return max(a, b) > _DRIFT * min(a, b)


@entry
def follow_rows(multipliers: Vector, lifted: Vector, before: Vector, norms: Vector) -> None:
    """A row that has changed much in norm keeps its λᵢcᵢ, and its lifted z = cᵢᵀx follows."""
    first = norms.size - lifted.size
    for i in range(norms.size):
        if _differ_much(before[i], norms[i]):
            multipliers[i] *= before[i] / norms[i] if norms[i] > 0.0 else 0.0
            if i >= first:
                lifted[i - first] *= norms[i] / before[i]


@kernel
def _take(part: Part) -> bool:
    """True if the matrix has changed so much in size that zero is the better start."""
    values, entries, places = part.values, part.entries, part.places
    copy(part.arriving, values)
    for k in range(values.size):
        entries[places[k]] = values[k]
    last, part.size = part.size, largest_size(values)
    return min(last, part.size) < COLD_START_RATIO * max(last, part.size)


@kernel
def _measure_lines(matrices: Matrices, out: Vector) -> None:
    scales, n = matrices.data.scales, matrices.data.run.context.width
    scales.rows.weigh(scales.units[:n], out[n:], out[:n])
    for j in range(n):
        out[j] = math.sqrt(out[j])


@kernel
def _has_drifted(matrices: Matrices) -> bool:
    """A fit of the units costs as much as a warm solve, so it serves while C stays much alike."""
    then, now, drifted = matrices.lengths[0], matrices.lengths[1], False
    _measure_lines(matrices, now)
    for k in range(now.size):
        drifted |= _differ_much(then[k], now[k])
    return drifted


@entry
def _note_fit(matrices: Matrices) -> None:
    if matrices.data.scales.fitted:
        _measure_lines(matrices, matrices.lengths[0])


def _part(store: Store, name: str | None) -> Part:
    if name is None or name not in store.parts:
        return Part(arriving=NONE, values=NONE, entries=NONE, places=np.empty(0, np.int64))
    pattern, values, entries, places = store.parts[name]
    fields = {
        "settable": True,
        "arriving": (arriving := values.copy()),
        "values": values,
        "entries": entries,
        "places": places,
        "size": float(np.abs(values).max(initial=0.0)),
    }
    if name != "W":
        return (_DataMatrix if name == "A" else Part)(**fields)
    if pattern.keys is None:
        return _DenseHessian(**fields, table=arriving.reshape(pattern.shape))
    rows = sparse_rows(pattern.filled(arriving))
    return _SparseHessian(**fields, rows=rows, scratch=np.empty(pattern.shape[0], np.int64))


def new_matrices(setup: Setup, store: Store, data: Data) -> Matrices:
    matrices = Matrices(
        data=data,
        cost=_part(store, store.cost),
        equations=_part(store, "C"),
        inequalities=_part(store, "G"),
        cost_loader=setup.cost_loader or no_loader(),
        lengths=np.zeros((2, sum(setup.problem.constraint.shape))),
    )
    direct(_note_fit)(matrices)
    return matrices
