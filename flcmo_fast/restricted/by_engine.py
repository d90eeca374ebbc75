"""The restricted problem by the active-set engine: for a separable penalty and equations."""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from flcmo_fast.core.active_set.engine import FULL, PAUSED
from flcmo_fast.core.active_set.settings import LARGEST_BATCH
from flcmo_fast.core.codes import RUNNING
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.settings import CHUNK
from flcmo_fast.core.termination.verdict import describe
from flcmo_fast.linalg.rows import DenseRows, Rows, SparseRows
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.matrices.lines import LineMatrix
from flcmo_fast.model.matrices.panel import SHARED_FROM
from flcmo_fast.model.matrices.sparse import SparseMatrix
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.prox.separable import Parameter, Separable
from flcmo_fast.model.result import STATUSES, Result, Status, explain
from flcmo_fast.model.smooth.link import LossTerm
from flcmo_fast.prepare.engine import (
    engine_entries,
    new_data_cost,
    new_engine,
    new_variables,
    resize,
    set_columns,
)
from flcmo_fast.restricted.columns import Fit, Part, Point, balanced
from flcmo_fast.restricted.segment import NUMBERS, Segment, record, solve_each
from flcmo_fast.restricted.settings import (
    FIRST_ROOM,
    FREE_BEYOND_ROWS,
    FREE_PER_ENTRY,
    MOST_FREE,
)
from flcmo_fast.restricted.support import RestrictedProblem, present, support_verdict
from flcmo_fast.runtime.memory import fits, room
from flcmo_fast.runtime.record import Indices, Matrix, Vector
from flcmo_fast.runtime.threads import enlist


class EngineSolve:
    """It keeps its factor from one penalty to the next, and from one part to the next."""

    def __init__(self, part: Part, g: Separable, start: Point) -> None:
        d = part.constraint.d
        size = min(FIRST_ROOM, part.chosen.size) if fits(FIRST_ROOM**2) else 1
        self.part, self.candidates, self.segment = part, RestrictedProblem(), Segment()
        self._allocate_support(size)
        self.cost = new_data_cost(part.f, self.segment.loss.link)
        self.engine = engine = new_engine(self.cost, d, size, min(d.size, size))
        engine.multipliers[:], engine.row_norms = start.multipliers, np.empty(d.size)
        engine.weight_before = 0.0 if start.x.any() else np.abs(part.at_zero).max()
        self.candidates.engine, self.candidates.cost = engine, self.cost
        self._take(part, g, start.on(part.chosen))

    def move_to(self, part: Part, g: Separable) -> None:
        """Go on among other candidates, which include those in use."""
        old = self.engine.variables
        before = old.free[: old.count]
        free = part.chosen.searchsorted(self.part.chosen[before])
        self._take(part, g, self.point().on(part.chosen))
        new = self.engine.variables
        new.side[free], new.free[: free.size], new.count = old.side[before], free, free.size

    def _take(self, part: Part, g: Separable, x: Vector) -> None:
        chosen, f, engine, candidates = part.chosen, part.f, self.engine, self.candidates
        table, root = np.zeros((9, chosen.size)), math.sqrt(f.curvature_bound)
        weight, ridge, lower, upper, zeros = table[0], table[1], table[2], table[3], table[4]
        lower[:], upper[:] = _on(g.lower, chosen), _on(g.upper, chosen)
        self.part, self.segment.weight, self.segment.ridge = part, table[5], table[6]
        self._take_penalty(g)
        scaled = SeparableProx(
            weight=weight, ridge=ridge, lower=lower, upper=upper, center=zeros, tilt=zeros
        )
        engine.variables = new_variables(scaled, (1.0 / root) / part.lengths, x)
        engine.rows = _rows_on(part.constraint, chosen)
        engine.rows.require("column")
        set_columns(self.cost, engine.variables, cast(LineMatrix, f.A), part.places)
        candidates.columns, candidates.at_zero = chosen, part.at_zero
        candidates.norms, candidates.spread, candidates.image = root * part.norms, *table[7:]
        self.segment.priced = False

    def _take_penalty(self, g: Separable) -> None:
        segment, chosen, self._g = self.segment, self.part.chosen, g
        segment.weight[:], segment.ridge[:] = _on(g.weight, chosen), _on(g.ridge, chosen)

    def _allocate_support(self, size: int) -> None:
        part, segment = self.part, self.segment
        segment.support, segment.verdict = support_verdict(
            self.candidates, part.f, part.constraint.d, size
        )
        self.context = segment.verdict.context
        assert isinstance(self.context.f, LossTerm)
        segment.loss = self.context.f

    @property
    def most_free(self) -> float:
        """Beyond this the engine would no longer pay, or would pass the memory limit."""
        A, variables = self.part.f.A, self.engine.variables
        most: float = max(A.shape[0] + self.engine.d.size + LARGEST_BATCH, FREE_BEYOND_ROWS)
        most = min(most, MOST_FREE, 0.8 * math.sqrt(room()))
        if isinstance(A, SparseMatrix) and variables.count:
            pointers, places = A.source.indptr, self.part.places[variables.free[: variables.count]]
            most = min(most, FREE_PER_ENTRY * (pointers[places + 1] - pointers[places]).mean())
        return most

    @property
    def used(self) -> int:
        """How many candidates the termination test must see."""
        variables = self.engine.variables
        used = (variables.x != 0.0) | (variables.side != 0) | (self.segment.weight == 0.0)
        return int(np.count_nonzero(used))

    def _enlarge(self) -> bool:
        """Double whichever has run out: the room for variables, or the slots for rows."""
        engine, old, used, most = self.engine, self.context, self.used, self.most_free
        size, slots = len(engine.factor.Y), len(engine.factor.R)
        if used <= size:
            slots = min(2 * slots, engine.d.size)
        elif used < most:
            size = int(min(2 * used, most + LARGEST_BATCH))
        if (used > size) or not fits(engine_entries(size, slots)):
            return False
        resize(engine, size, slots)
        self._allocate_support(size)
        self.context.iterations, self.context.tol = old.iterations, old.tol
        return True

    def point(self) -> Point:
        variables = self.engine.variables
        used = ((variables.x != 0.0) | (variables.side != 0)).nonzero()[0]
        return Point(self.part.chosen[used], variables.x[used], self.engine.multipliers.copy())

    @property
    def iterations(self) -> int:
        return self.context.iterations

    def solve(
        self, g: Separable, scales: Matrix, tol: float, max_iter: int, monitor: Monitor
    ) -> list[Fit]:
        """Under g with its weights and its ridge times each row of `scales` in turn.

        The fits end early at one that was cut short, or before one without a verdict.
        """
        segment, panel, count = self.segment, self.cost.columns, len(scales)
        if g is not self._g:
            self._take_penalty(g)
        self.context.tol, segment.scales = tol, scales
        segment.done, segment.started, segment.filled = 0, False, 0
        segment.columns, segment.x = np.empty(0, np.int64), np.empty(0)
        segment.multipliers = np.empty((count, self.engine.d.size))
        segment.slopes = np.empty((count, self.cost.slopes.size))
        segment.numbers = np.empty((count, NUMBERS))
        jobs = [panel.job] if panel.places.size * panel.line_cost > 4 * SHARED_FROM else []
        while True:
            slots = segment.support.slots.size
            if segment.columns.size < count * slots:
                segment.columns = _longer(segment.columns, count * slots)
                segment.x = _longer(segment.x, count * slots)
            enlist(jobs)
            code = solve_each(segment, CHUNK if monitor.remaining > 0.0 else 0.0, max_iter)
            paused = code == PAUSED and self.iterations < max_iter and monitor.remaining > 0.0
            if not (paused or (code == FULL and self._enlarge())):
                break
        spent = self.iterations >= max_iter
        cut = code == PAUSED and (spent or monitor.remaining <= 0.0)
        if cut and present(segment.support, self.context):
            describe(segment.verdict)
            record(segment, RUNNING)
        balanced(self.part.f, segment.slopes[: segment.done])
        found = list(_fits(segment, Status.MAX_ITER if spent else Status.TIME_LIMIT))
        for fit in found if self.part.f.means.size else ():  # the columns were centred
            means = self.part.f.means[self.part.chosen.searchsorted(fit.columns)]
            fit.result.intercept -= float(means @ fit.result.x)
        return found


def _on(parameter: Parameter, chosen: Indices) -> Parameter:
    return parameter if isinstance(parameter, float) else parameter[chosen]


def _longer(old: np.ndarray, size: int) -> np.ndarray:
    new = np.empty(size, old.dtype)
    new[: old.size] = old
    return new


def _fits(segment: Segment, cut: Status) -> Iterator[Fit]:
    """`cut` is the status of a solve that has no verdict."""
    start = 0
    for k, numbers in enumerate(segment.numbers[: segment.done].tolist()):
        code, end, iterations, intercept, objective = numbers[:5]
        feasibility, optimality, gap, residual_gap = numbers[5:]
        own, start, status = slice(start, int(end)), int(end), STATUSES.get(int(code), cut)
        result = Result(
            x=segment.x[own],
            multipliers=segment.multipliers[k],
            intercept=intercept,
            objective=objective,
            status=status,
            message=explain(status, True),
            iterations=int(iterations),
            feasibility=feasibility,
            optimality=optimality,
            gap=gap,
            finish="active_set",
            route="working_set",
        )
        yield Fit(segment.columns[own], result, segment.slopes[k], residual_gap)


def _rows_on(constraint: Constraint, chosen: Indices) -> Rows:
    C = constraint.restricted(chosen).C
    if constraint.dense:
        return DenseRows(C=C)
    return SparseRows(data=C.data, indices=C.indices, pointers=C.indptr)
