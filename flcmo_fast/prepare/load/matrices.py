"""An update of the matrices. Python and a C handle both come through here.

Each new matrix is first checked in a buffer, which changes nothing. `load_matrices` then takes all.
"""

import math

import numpy as np

from flcmo_fast.core.context import MOVED, Loader
from flcmo_fast.core.driver import locate
from flcmo_fast.core.plan import ITERATION, method_at, start_from_candidate
from flcmo_fast.core.settings import COLD_START_RATIO
from flcmo_fast.core.units import Units, set_row_norms
from flcmo_fast.linalg.vectors import LARGEST, copy, largest_size, within
from flcmo_fast.model.smooth.quadratic import ASYMMETRY, is_symmetric
from flcmo_fast.prepare.load.cost import cost_loader, diagonal_places
from flcmo_fast.prepare.load.units import units_loader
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
    """For each entry, the places of its transpose and of the two on the diagonal, or −1."""

    transposes: Indices
    in_row: Indices
    in_column: Indices

    def is_sound(self) -> bool:
        values = self.arriving
        for k in range(values.size):
            gap = abs(values[k] - _at(values, self.transposes[k]))
            if gap != 0.0:
                first, second = _at(values, self.in_row[k]), _at(values, self.in_column[k])
                size = abs(values[k]) + math.sqrt(abs(first)) * math.sqrt(abs(second))
                if not gap < _TOLERANCE * size:
                    return False
        return True


@kernel
def _at(values: Vector, place: int) -> float:
    return values[place] if place >= 0 else 0.0


class Matrices(Record):
    data: Data
    scales: Units
    cost: Part
    equations: Part
    inequalities: Part
    cost_loader: Loader
    units_loader: Loader
    version: Indices  # see `copies.OnNewCost`
    lengths: Matrix  # of the columns and the rows of C in the units: at the last fit, and now


@entry
def load_matrices(matrices: Matrices, flags: int) -> None:
    """Take the arriving values of those parts. The next solve starts where the last one stood."""
    data, scales, run = matrices.data, matrices.scales, matrices.data.run
    plan, context = run.plan, run.context
    locate(run)
    start_from_candidate(context)
    norms = matrices.lengths[1][context.width :]
    copy(scales.row_norms, norms)
    if flags & EQUATIONS:
        run.outsized |= _take(matrices.equations)
    if flags & INEQUALITIES:
        run.outsized |= _take(matrices.inequalities)
        _find_empty_rows(matrices)
    if flags != COST:
        set_row_norms(scales)
        follow_rows(
            context.start.multipliers, context.start.x[context.width :], norms, scales.row_norms
        )
    if flags & COST:
        run.outsized |= _take(matrices.cost)
        matrices.version[0] += 1
        matrices.cost_loader.load()
    if flags & COST or (scales.fitted and _has_drifted(matrices)):
        matrices.units_loader.load()
        data.fitted = scales.fitted
        if scales.fitted:
            _measure_lines(matrices, matrices.lengths[0])
        set_row_norms(scales)
    if flags & COST:
        note_change(data)
    for slot in range(ITERATION + 1):
        method = method_at(plan, slot)
        method.stale = method.loads
    run.verdict.curvature.stale, run.changed = run.verdict.curvature.loads, True
    plan.iteration.entry = max(plan.iteration.entry, MOVED)
    plan.active_set.entry = max(plan.active_set.entry, MOVED)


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
    n = matrices.scales.diagonal.size
    matrices.scales.rows.weigh(matrices.scales.units[:n], out[n:], out[:n])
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


@kernel
def _find_empty_rows(matrices: Matrices) -> None:
    data, scales, context = matrices.data, matrices.scales, matrices.data.run.context
    scales.rows.weigh(scales.units[: context.width], scales.row_norms, scales.units[:0])
    data.empty_count = 0
    for k in range(data.h.size):
        if scales.row_norms[context.equations + k] == 0.0:
            data.empty_rows[data.empty_count] = k
            data.empty_count += 1
    set_slack_bounds(context.slack_bounds, data.empty_rows[: data.empty_count], data.h)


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
    (rows, columns), diagonal = np.divmod(pattern.keys, pattern.shape[1]), diagonal_places(store)
    transposes = pattern.find(columns * pattern.shape[1] + rows)
    return _SparseHessian(
        **fields, transposes=transposes, in_row=diagonal[rows], in_column=diagonal[columns]
    )


def new_matrices(setup: Setup, store: Store, data: Data) -> Matrices:
    """It loads the present values, so that the first solve is like every later one."""
    cost, squares = cost_loader(setup, store, data.b)
    matrices = Matrices(
        data=data,
        scales=setup.scales,
        cost=_part(store, store.cost),
        equations=_part(store, "C"),
        inequalities=_part(store, "G"),
        cost_loader=cost,
        units_loader=units_loader(setup, store, squares),
        version=store.version,
        lengths=np.zeros((2, sum(setup.problem.constraint.shape))),
    )
    direct(load_matrices)(matrices, COST | EQUATIONS | INEQUALITIES)
    return matrices
