"""The solve among the candidates, in compiled rounds: for a loss, ℓ1 and a box, and equations."""

import math
from collections.abc import Iterator

import numpy as np

from flcmo_fast.core.codes import MAX_ITER, NEEDS_MEMORY, RUNNING
from flcmo_fast.core.context import NEVER, RESUMED
from flcmo_fast.core.run import ACTIVE_SET, ITERATION, begin
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.settings import CHUNK
from flcmo_fast.core.termination.verdict import describe
from flcmo_fast.linalg.dense import aligned_table
from flcmo_fast.linalg.rows import SparseRows
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.matrices.lines import LineMatrix
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.prox.separable import Parameter, Separable
from flcmo_fast.model.result import Result, Status, explain
from flcmo_fast.model.smooth.link import LossTerm
from flcmo_fast.prepare.session import new_run
from flcmo_fast.prepare.setup import vectors
from flcmo_fast.runtime.memory import fits, room
from flcmo_fast.runtime.record import Indices, Matrix, Vector
from flcmo_fast.runtime.sharing import new_board
from flcmo_fast.runtime.threads import enlist
from flcmo_fast.wide.candidates import Candidates, Panel
from flcmo_fast.wide.curvature import LossState
from flcmo_fast.wide.face import Face
from flcmo_fast.wide.part import Fit, Part, Point
from flcmo_fast.wide.rounds import Rounds
from flcmo_fast.wide.settings import (
    FINEST,
    FIRST_BATCH,
    FIRST_ROOM,
    FREE_BEYOND_ROWS,
    FREE_PER_ENTRY,
    LARGEST_BATCH,
    MOST_FREE,
    PRECISION,
    SHARED_FROM,
)
from flcmo_fast.wide.stride import NUMBERS, Stride, advance, record
from flcmo_fast.wide.support import present, support_verdict

_TURNS = [0 if slot == ACTIVE_SET else NEVER for slot in range(ITERATION)]
_PANEL = 64_000  # entries of the columns that enter the factor together; they stay in the cache


class CompiledSolve:
    """It keeps its factor from one penalty to the next, and from one part to the next."""

    def __init__(self, part: Part, g: Separable, start: Point) -> None:
        f, rows, m = part.f, part.f.A.shape[0], start.multipliers.size
        stiffness, multipliers, misfit, force, row_sizes = vectors(5, m)
        self.face = Face(
            L=np.empty((0, 0)),
            curvatures=np.empty(rows),
            centred=f.intercept,
            stiffness=stiffness,
            multipliers=multipliers,
            misfit=misfit,
            force=force,
            plain=f.quadratic and not f.intercept and f.sample_weight is None,
        )
        self._vectors = aligned_table(min(max(_PANEL // rows, 8), 32) & -4, rows)
        table, bend = np.empty((5, rows)), 0.0 if f.quadratic else f.curvature_bound
        self.rounds = Rounds(
            face=self.face,
            loss=LossState(
                curvature_bound=bend, predictions=table[0], slopes=table[1], before=table[2:]
            ),
            row_sizes=row_sizes,
            batch=FIRST_BATCH,
            level=0.0 if start.x.any() else np.abs(part.at_zero).max(),
        )
        multipliers[:] = start.multipliers
        self.stride = Stride(rounds=self.rounds)
        self._take(part, g, start.on(part.chosen))
        self._furnish(min(FIRST_ROOM, part.chosen.size) if fits(FIRST_ROOM**2) else 1)

    def move_to(self, part: Part, g: Separable) -> None:
        """Go on among other candidates, which include those in use."""
        face, old, point = self.face, self.face.pool, self.point()
        before = face.free[: face.count]
        free = part.chosen.searchsorted(self.part.chosen[before])
        self._take(part, g, point.on(part.chosen), free)
        face.pool.side[free], face.free[: free.size] = old.side[before], free
        face.pool.g.ridge[free] = old.g.ridge[before]
        self.rounds.loaded &= bool(face.stiffness.all())  # a row may have got its first candidate

    def _take(self, part: Part, g: Separable, x: Vector, free: Indices | None = None) -> None:
        chosen, size, f = part.chosen, part.chosen.size, part.f
        table, indices = np.zeros((9, size)), np.zeros((5, size), np.int64)
        weight, ridge, lower, upper, stride = table[0], table[1], table[2], table[3], self.stride
        lower[:], upper[:] = _on(g.lower, chosen), _on(g.upper, chosen)
        self.part, stride.chosen, stride.weight, stride.ridge = part, chosen, table[7], table[8]
        self._take_penalty(g)
        used = (x != 0.0) | (stride.weight == 0.0)
        if free is not None:
            used[free] = True
        assert isinstance(f.A, LineMatrix)
        members, lines = used.nonzero()[0], f.A.lines()
        indices[0][: members.size] = members
        lines.require("products", "combine")
        products = np.empty((len(self._vectors), size))
        panel = Panel(
            board=new_board(), A=lines, lines=indices[2], vectors=self._vectors, products=products
        )
        self.face.pool = Candidates(
            boost=1.0,
            places=part.places,
            C=_by_columns(part.constraint, chosen),
            g=SeparableProx(weight=weight, ridge=ridge, lower=lower, upper=upper),
            norms=part.norms * math.sqrt(f.curvature_bound),
            lengths=part.lengths * math.sqrt(f.curvature_bound),
            at_zero=part.at_zero,
            x=np.minimum(np.maximum(x, lower), upper),
            side=indices[1],
            slopes=table[4],
            move=table[5],
            members=indices[0],
            size=members.size,
            cost=f.A.entries / f.A.shape[1],
            panel=panel,
            job=panel,
            picks=indices[3],
            merits=table[6],
        )
        self.face.free, self.rounds.priced = indices[4], False

    def _take_penalty(self, g: Separable) -> None:
        stride, chosen, self._g = self.stride, self.part.chosen, g
        stride.weight[:], stride.ridge[:] = _on(g.weight, chosen), _on(g.ridge, chosen)

    def _furnish(self, size: int) -> None:
        """A factor and slots of that size. A solve that is under way goes on."""
        face, rounds, old = self.face, self.rounds, self.face.L
        face.L = aligned_table(size + 1, size)
        face.L[: face.factored, : face.factored] = old[: face.factored, : face.factored]
        face.direction, face.ends, face.cosines, face.sines = vectors(4, size)
        rounds.support, verdict = support_verdict(face, self.part.f, self.part.constraint.d, size)
        loss = verdict.context.f
        assert isinstance(loss, LossTerm)
        if rounds.loss.curvature_bound > 0.0:
            loss.link.require("curvatures")
        self.stride.loss = loss
        self.stride.run = self.run = new_run(verdict, _TURNS)
        rounds.context, rounds.loss.link, rounds.ready = verdict.context, loss.link, True
        self.run.active_set = rounds

    @property
    def most_free(self) -> float:
        """Beyond this the rounds would no longer pay, or would pass the memory limit."""
        A, face, most = self.part.f.A, self.face, min(MOST_FREE, 0.8 * math.sqrt(room()))
        most = min(most, max(A.shape[0] + face.misfit.size + LARGEST_BATCH, FREE_BEYOND_ROWS))
        if A.is_sparse and face.count:
            pointers, places = A.source.indptr, self.part.places[face.free[: face.count]]
            most = min(most, FREE_PER_ENTRY * (pointers[places + 1] - pointers[places]).mean())
        return most

    def _enlarge(self) -> bool:
        face, old, most = self.face, self.run.context, self.most_free
        size = max(face.count, face.pool.size if face.count < len(face.L) else 0)
        if size >= most:
            return False
        self._furnish(int(min(2 * size, most + LARGEST_BATCH)))
        begin(self.run, False)
        self.rounds.entry, new = RESUMED, self.run.context
        new.iterations, new.tol = old.iterations, old.tol
        return True

    def point(self) -> Point:
        pool = self.face.pool
        used = ((pool.x != 0.0) | (pool.side != 0)).nonzero()[0]
        return Point(self.part.chosen[used], pool.x[used], self.face.multipliers.copy())

    @property
    def iterations(self) -> int:
        return self.run.context.iterations

    def solve(
        self, g: Separable, scales: Matrix, tol: float, max_iter: int, monitor: Monitor
    ) -> list[Fit]:
        """Under g with its weights and its ridge times each row of `scales` in turn.

        The fits end early at one that was cut short, or before one without a verdict.
        """
        rounds, stride, pool, count = self.rounds, self.stride, self.face.pool, len(scales)
        if g is not self._g:
            self._take_penalty(g)
        rounds.precision, rounds.last = max(PRECISION * tol, FINEST), max_iter
        self.run.context.tol, stride.scales = tol, scales
        stride.done, stride.started, stride.filled = 0, False, 0
        stride.columns, stride.x = np.empty(0, np.int64), np.empty(0)
        stride.multipliers = np.empty((count, self.face.misfit.size))
        stride.slopes, stride.numbers = (
            np.empty((count, rounds.loss.slopes.size)),
            np.empty((count, NUMBERS)),
        )
        jobs, code = [pool.job] if pool.x.size * pool.cost > 4 * SHARED_FROM else [], RUNNING
        while code == RUNNING:
            if stride.columns.size < (size := count * rounds.support.slots.size):
                stride.columns, stride.x = _longer(stride.columns, size), _longer(stride.x, size)
            enlist(jobs)
            code = advance(stride, CHUNK if monitor.remaining > 0.0 else 0.0, max_iter)
            if code == NEEDS_MEMORY and self.run.wanted == ACTIVE_SET and self._enlarge():
                code = RUNNING
            elif code == RUNNING and monitor.remaining <= 0.0:
                break
        statuses = [Status.SOLVED] * stride.done
        if code in (RUNNING, MAX_ITER) and present(rounds.support, self.run.context):
            describe(self.run.verdict)
            record(stride)
            statuses.append(Status.MAX_ITER if code == MAX_ITER else Status.TIME_LIMIT)
        return list(_fits(stride, statuses))


def _on(parameter: Parameter, chosen: Indices) -> Parameter:
    return parameter if isinstance(parameter, float) else parameter[chosen]


def _longer(old: np.ndarray, size: int) -> np.ndarray:
    new = np.empty(size, old.dtype)
    new[: old.size] = old
    return new


def _fits(stride: Stride, statuses: list[Status]) -> Iterator[Fit]:
    start, rows = 0, stride.numbers.tolist()
    for k, status in enumerate(statuses):
        end, iterations, intercept, objective, feasibility, optimality, gap, excused = rows[k]
        own, start = slice(start, int(end)), int(end)
        result = Result(
            x=stride.x[own],
            multipliers=stride.multipliers[k],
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
        yield Fit(stride.columns[own], result, stride.slopes[k], excused)


def _by_columns(constraint: Constraint, chosen: Indices) -> SparseRows:
    if not constraint.dense:
        C = constraint.by_columns
        starts, pointers = C.indptr[chosen], np.zeros(chosen.size + 1, np.int64)
        counts = C.indptr[chosen + 1] - starts
        counts.cumsum(out=pointers[1:])
        entries = np.repeat(starts - pointers[:-1], counts) + np.arange(pointers[-1])
        rows = C.indices[entries].astype(np.int64)
        return SparseRows(data=C.data[entries], indices=rows, pointers=pointers)
    m, size = constraint.shape[0], chosen.size
    places = np.arange(m * size) % m if m > 1 else np.zeros(m * size, np.int64)
    data = constraint.C.T[chosen].ravel()
    return SparseRows(data=data, indices=places, pointers=m * np.arange(size + 1))
