"""The solve among the candidates, in compiled rounds: for a loss, ℓ1 and a box, and equations."""

import math

import numpy as np

from flcmo_fast.core.codes import MAX_ITER, NEEDS_STAGE, RUNNING, SOLVED
from flcmo_fast.core.driver import drive
from flcmo_fast.core.run import ACTIVE_SET, ITERATION, begin
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.settings import CHUNK
from flcmo_fast.core.stage import NEVER, RESUMED
from flcmo_fast.core.verdict import describe
from flcmo_fast.linalg.dense import aligned_table
from flcmo_fast.linalg.rows import SparseRows
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.result import Result, Status
from flcmo_fast.model.smooth.link import LossTerm
from flcmo_fast.prepare.session import new_run
from flcmo_fast.prepare.setup import vectors
from flcmo_fast.runtime.memory import fits, room
from flcmo_fast.runtime.record import Indices, Vector
from flcmo_fast.runtime.sharing import new_board
from flcmo_fast.runtime.threads import enlist
from flcmo_fast.wide.candidates import Candidates, Panel
from flcmo_fast.wide.face import Face, stiffen
from flcmo_fast.wide.part import Fit, Part, Point
from flcmo_fast.wide.rounds import Rounds
from flcmo_fast.wide.settings import (
    FINEST,
    FIRST_BATCH,
    FIRST_ROOM,
    FREE_PER_ENTRY,
    LARGEST_BATCH,
    MOST_FREE,
    PRECISION,
    SHARED_FROM,
)
from flcmo_fast.wide.support import present, support_verdict

_TURNS = [0 if slot == ACTIVE_SET else NEVER for slot in range(ITERATION)]
_PANEL = 32_000  # entries of the columns that enter the factor together; they stay in the cache


class CompiledSolve:
    """It keeps its factor from one penalty to the next, and from one part to the next."""

    def __init__(self, part: Part, g: Separable, start: Point) -> None:
        f, rows, m = part.f, part.f.A.shape[0], start.multipliers.size
        stiffness, multipliers, misfit, force, row_sizes = vectors(5, m)
        self.face = Face(
            L=np.empty((0, 0)),
            bends=np.empty(rows),
            centred=f.intercept,
            stiffness=stiffness,
            multipliers=multipliers,
            misfit=misfit,
            force=force,
            plain=f.quadratic and not f.intercept and f.sample_weight is None,
        )
        self._vectors = aligned_table(min(max(_PANEL // rows, 8), 32) & -2, rows)
        table = np.empty((5, rows))
        self.rounds = Rounds(
            face=self.face,
            bend=0.0 if f.quadratic else f.bend,
            predictions=table[0],
            slopes=table[1],
            before=table[2:],
            row_sizes=row_sizes,
            batch=FIRST_BATCH,
            level=0.0 if start.x.any() else np.abs(part.at_zero).max(),
        )
        multipliers[:] = start.multipliers
        self._take(part, g, start.on(part.chosen))
        self._furnish(min(FIRST_ROOM, part.chosen.size) if fits(FIRST_ROOM**2) else 1)

    def move_to(self, part: Part, g: Separable) -> None:
        """Go on among other candidates, which include those in use."""
        face, old, point = self.face, self.face.pool, self.point()
        free = part.chosen.searchsorted(self.part.chosen[face.free[: face.count]])
        sides = old.side[face.free[: face.count]]
        self._take(part, g, point.on(part.chosen), free)
        face.pool.side[free], face.free[: free.size] = sides, free

    def _take(self, part: Part, g: Separable, x: Vector, free: Indices | None = None) -> None:
        chosen, size, f = part.chosen, part.chosen.size, part.f
        table, indices = np.zeros((7, size)), np.zeros((5, size), np.int64)
        weight, ridge, lower, upper = table[0], table[1], table[2], table[3]
        self.part, self._g = part, None
        self._penalty = SeparableProx(weight=weight, ridge=ridge, lower=lower, upper=upper)
        self._take_penalty(g)
        used = (x != 0.0) | (weight == 0.0)
        if free is not None:
            used[free] = True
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
            g=self._penalty,
            norms=part.norms * math.sqrt(f.bend),
            lengths=part.lengths * math.sqrt(f.bend),
            at_zero=part.at_zero,
            x=np.clip(x, lower, upper),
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
        stiffen(self.face)

    def _take_penalty(self, g: Separable) -> None:
        live, old, chosen = self._penalty, self._g, self.part.chosen
        for name in ("weight", "ridge", "lower", "upper"):
            value = getattr(g, name)
            if old is None or value is not getattr(old, name):
                value = value if isinstance(value, float) else value[chosen]
                if name == "ridge" and self.rounds.loaded:
                    self._note_ridge(value)
                getattr(live, name)[:] = value
        self._g = g

    def _note_ridge(self, ridge: float | Vector) -> None:
        """A factor with more ridge than there is still gives steps that descend."""
        if self._g is not None and np.any(ridge != self._penalty.ridge):
            self.rounds.aged = True
            self.rounds.loaded = not np.any(ridge > self._penalty.ridge)

    def _furnish(self, size: int) -> None:
        """A factor and slots of that size. A solve that is under way goes on."""
        face, rounds, old = self.face, self.rounds, self.face.L
        face.L = aligned_table(size + 1, size)
        face.L[: face.factored, : face.factored] = old[: face.factored, : face.factored]
        face.direction, face.ends, face.cosines, face.sines = vectors(4, size)
        rounds.support, verdict = support_verdict(face, self.part.f, self.part.constraint.d, size)
        loss = verdict.context.f
        assert isinstance(loss, LossTerm)
        if rounds.bend > 0.0:
            loss.link.require("bends")
        self._loss, self.run = loss, new_run(verdict, _TURNS)
        rounds.context, rounds.link, rounds.ready = verdict.context, loss.link, True
        self.run.active_set = rounds

    @property
    def most_free(self) -> float:
        """Beyond this the rounds would no longer pay, or would pass the memory limit."""
        A, face, most = self.part.f.A, self.face, min(MOST_FREE, 0.8 * math.sqrt(room()))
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

    def solve(self, g: Separable, tol: float, max_iter: int, monitor: Monitor) -> Fit | None:
        """None if the rounds reach no verdict, so that the other stages should try."""
        rounds, run, code = self.rounds, self.run, RUNNING
        self._take_penalty(g)
        rounds.precision, rounds.last = max(PRECISION * tol, FINEST), max_iter
        run.context.tol, run.changed = tol, True
        pool = self.face.pool
        jobs = [pool.job] if pool.x.size * pool.cost > 4 * SHARED_FROM else []
        begin(run, False)
        while code == RUNNING and monitor.remaining > 0.0:
            enlist(jobs)
            code = drive(self.run, CHUNK, max_iter)
            if code == NEEDS_STAGE and self.run.wanted == ACTIVE_SET and self._enlarge():
                code = RUNNING
        if code == SOLVED:
            return self._fit(Status.SOLVED)
        if code not in (RUNNING, MAX_ITER) or not present(rounds.support, self.run.context):
            return None
        describe(self.run.verdict)
        return self._fit(Status.MAX_ITER if code == MAX_ITER else Status.TIME_LIMIT)

    def _fit(self, status: Status) -> Fit:
        context, verdict, support = self.run.context, self.run.verdict, self.rounds.support
        count, loss, errors = support.count, self._loss, context.residuals
        result = Result(
            x=context.candidate.x[:count].copy(),
            multipliers=context.candidate.multipliers.copy(),
            intercept=loss.link.intercept + loss.level,
            objective=verdict.objective,
            status=status,
            message="",
            iterations=context.iterations,
            feasibility=errors.feasibility,
            optimality=errors.optimality,
            gap=verdict.gap,
            finish="active_set",
            route="working_set",
        )
        return Fit(self.part.chosen[support.slots[:count]], result, loss.slopes.copy())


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
