"""The metric on a face, and the cached factor of CMCᵀ. Both follow the variables in and out.

Each free variable is in its unit, and each row of C is scaled to have entries of about √∇²f. With H
the Hessian of f + g on the free variables, and B those rows there:

    K = H + BᵀB = LLᵀ        M = K⁻¹ is the metric. K is definite if H is so where Bx = 0.
    Y = L⁻¹Bᵀ                the rows in the coordinates v = Lᵀx, in which M is the identity
    S = YᵀY + εI = RᵀR       CMCᵀ, and a little more for rows that are dependent on the face

A variable that enters adds a row to L and to Y, a column to B, and a term yyᵀ to S. One that leaves
takes them away again. Only rows of C that a free variable has touched get a slot: a row of B.
"""

import math

from flcmo_fast.core.active_set.cost import Cost
from flcmo_fast.core.active_set.settings import BLOCK_SPEED, DAMPING, REGULARISATION, ROW_GROWTH
from flcmo_fast.core.active_set.variables import Variables
from flcmo_fast.core.correction import Projection
from flcmo_fast.linalg.cholesky import (
    extend,
    factor_gram,
    remove,
    solve_lower,
    solve_rows,
    solve_upper,
    update_gram,
)
from flcmo_fast.linalg.dense import add_column_products, add_rows, row_products
from flcmo_fast.linalg.rows import Rows
from flcmo_fast.linalg.vectors import add_multiple, copy, fill, scale
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.ranking import peak
from flcmo_fast.runtime.record import Indices, Matrix, Vector, on_demand

NEGATIVE_SUBSCRIPTS = False
NO_SLOT = -1
BLOCK_ROWS = 4  # with fewer rows than the kernels take at once, S is never factored anew


class FaceFactor(Projection):
    L: Matrix  # its row `count` holds the step's p, which `remove_variable` keeps up to date
    B: Matrix
    Y: Matrix
    R: Matrix  # lower triangular; like L, it holds the reciprocals of its diagonal
    count: int  # the free variables that L and Y cover
    summed: int  # those that R covers
    described: int  # those that B covers, and the next two vectors
    units: Vector  # of each, when it entered
    ridges: Vector  # likewise
    slots: int  # in use
    slot_of: Indices  # each row's, or NO_SLOT
    row_of: Indices  # each slot's
    row_units: Vector  # for each slot, the scale of its row, from its largest entry so far
    least_units: Vector  # for each row. It outlasts `clear`: a scale that rose and fell could cycle
    row_weight: float  # a row of C is multiplied by this, and divided by its unit
    work: float  # entries read, since the engine last counted them
    column: Vector  # this and the rest are scratch
    terms: Matrix  # a few rows of Y
    cosines: Vector
    sines: Vector

    def project(
        self,
        p: Vector,
        offset: Vector,
        step: float,
        multipliers: Vector,
        constraint_gradient: Vector,
        scratch: Vector,
    ) -> None:
        if offset.size == 0:
            return
        copy(offset, scratch)
        add_rows(self.Y, p, scratch, 0)
        solve_upper(self.R, scratch)
        solve_lower(self.R, scratch)
        add_multiple(scratch, 1.0 / step, multipliers)
        row_products(self.Y, multipliers, constraint_gradient, 0, p.size)

    @on_demand
    def factor_rows(self) -> None:
        """Compute R from Y."""
        factor_gram(self.Y[: self.count], self.R, self.slots, REGULARISATION)


@kernel
def clear(factor: FaceFactor) -> None:
    factor.count = factor.summed = factor.described = factor.slots = 0
    for i in range(factor.slot_of.size):
        factor.slot_of[i] = NO_SLOT


@entry
def add_constraint_columns(factor: FaceFactor, variables: Variables, rows: Rows) -> bool:
    """Write the columns of B for the variables that were just freed.

    False if the slots run out, or if a row's scale no longer suits it. The factor must then be
    cleared.
    """
    B, column, row_units, old_slots = factor.B, factor.column, factor.row_units, factor.slots
    row_of, least = factor.row_of, factor.least_units
    for a in range(factor.described, variables.count):
        j = variables.free[a]
        factor.units[a], factor.ridges[a] = variables.units[j], variables.g.ridge[j]
        rows.column(j, column)
        for i in range(column.size if factor.slots < column.size else 0):
            if column[i] != 0.0 and factor.slot_of[i] == NO_SLOT and not _open_slot(factor, i, a):
                return False
        for slot in range(factor.slots):
            B[slot, a] = column[row_of[slot]]
    units = factor.units[factor.described : variables.count]
    for slot in range(factor.slots):
        row, largest = B[slot][factor.described : variables.count], 0.0
        for a in range(row.size):
            row[a] *= units[a]
            largest = peak(largest, row[a])
        if slot >= old_slots or largest > ROW_GROWTH * row_units[slot]:
            row_units[slot] = least[row_of[slot]] = max(largest, least[row_of[slot]])
            if slot < old_slots:
                return False
        scale(row, factor.row_weight / row_units[slot])
    factor.work += 4.0 * (variables.count - factor.described) * column.size
    factor.described = variables.count
    return True


@kernel
def _open_slot(factor: FaceFactor, row: int, earlier: int) -> bool:
    """Give a slot to a row that none of the `earlier` variables touches; False if none is left."""
    slot = factor.slots
    if slot == len(factor.R):
        return False
    for a in range(earlier):
        factor.B[slot, a] = factor.Y[a, slot] = 0.0
    fill(factor.R[slot][:slot], 0.0)
    factor.R[slot, slot] = 1.0 / math.sqrt(REGULARISATION)
    factor.slot_of[row], factor.row_of[slot] = slot, row
    factor.slots = slot + 1
    return True


@entry
def add_variables(factor: FaceFactor, cost: Cost) -> float:
    """Extend the factors by a panel of the variables that B covers. Returns L's least pivot."""
    L, Y, units, slots, start = factor.L, factor.Y, factor.units, factor.slots, factor.count
    stop, floor = min(factor.described, start + cost.panel), math.inf
    cost.hessian_rows(L, start, stop)
    for a in range(start, stop):
        row, unit = L[a], units[a]
        row[a] += factor.ridges[a]
        for b in range(a + 1):
            row[b] = row[b] * unit * units[b]
    add_column_products(factor.B[:slots], L, start, stop)
    for a in range(start, stop):
        damping = DAMPING * max(L[a, a], DAMPING * cost.curvature)
        L[a, a], floor = L[a, a] + damping, min(floor, damping)
    least = extend(L, start, stop, floor)
    for a in range(start, stop):
        for slot in range(slots):
            Y[a, slot] = factor.B[slot, a]
    if slots:
        solve_rows(L, Y[:stop], start, 0, slots)
    factor.count = stop
    factor.work += (stop - start) * stop * (stop / 2.0 + slots) / BLOCK_SPEED
    return least


@kernel
def add_terms(factor: FaceFactor) -> None:
    """Add the new variables' terms yyᵀ to S: by updates, or by a new factor if that costs less."""
    Y, count, slots, terms = factor.Y, factor.count, factor.slots, factor.terms
    updates = count - factor.summed
    anew = (count + slots) / (2.0 * BLOCK_SPEED) if slots >= BLOCK_ROWS else math.inf
    if anew < updates:
        factor.factor_rows()
    for first in range(count if anew < updates else factor.summed, count, len(terms)):
        for a in range(first, min(first + len(terms), count)):
            copy(Y[a][:slots], terms[a - first])
        update_gram(factor.R, terms[: count - first], slots, 1.0, REGULARISATION)
    factor.summed, factor.work = count, factor.work + min(updates, anew) * slots * slots


@entry
def remove_variable(factor: FaceFactor, variables: Variables, place: int) -> None:
    """Put the free variable at that place to rest. If R covers it, R must cover them all."""
    B, Y, free, slots, last = factor.B, factor.Y, variables.free, factor.slots, factor.count - 1
    variables.side[free[place]] = 0
    remove(factor.L, factor.count, place, factor.cosines, factor.sines)
    # The rotations that made L triangular again act on the rows of Y, and leave one row over.
    y = factor.terms[0][:slots]
    copy(Y[place][:slots], y)
    for a in range(place, last):
        free[a] = free[a + 1]
        factor.units[a], factor.ridges[a] = factor.units[a + 1], factor.ridges[a + 1]
        cos, sin = factor.cosines[a], factor.sines[a]
        for slot in range(slots):
            carried, following = y[slot], Y[a + 1, slot]
            Y[a, slot], y[slot] = cos * carried + sin * following, cos * following - sin * carried
    for slot in range(slots):
        row = B[slot]
        for a in range(place, last):
            row[a] = row[a + 1]
    if place < factor.summed:
        update_gram(factor.R, factor.terms[:1], slots, -1.0, REGULARISATION)
        factor.summed, factor.work = last, factor.work + slots * slots
    variables.count = factor.count = factor.described = last
    factor.work += 2.0 * (last - place) * (last + slots)
