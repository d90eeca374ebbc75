"""Many problems that differ in d, h, q or b, and so share a factor, solved on all cores."""

import collections
import dataclasses
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flcmo_fast.api.dispatch import choose_route
from flcmo_fast.api.handles.checkpoint import new_checkpoint
from flcmo_fast.api.handles.rows import Sheet, Worker, work
from flcmo_fast.api.handles.starts import Point, detached, loop_of, resumed
from flcmo_fast.model.checks import real_array, require_finite
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.result import Result, Status
from flcmo_fast.pickles import Stored
from flcmo_fast.prepare.route import Route
from flcmo_fast.runtime.record import Indices, Matrix, Vector
from flcmo_fast.runtime.threads import available, together

_TURN = 1e8  # entries read between two returns to Python
_PATIENCE = 4096  # iterations, after which a problem gets the route's slower remedies and verdicts
_WORTH_A_THREAD = 2e5  # the cost of an iteration, summed over problems
_NUMBERS = "intercept", "objective", "feasibility", "optimality", "iterations"


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class Batch(Stored):
    """The fields of a `Result`, with a row or an entry for each problem."""

    x: Matrix
    multipliers: Matrix
    inequality_multipliers: Matrix
    intercept: Vector
    objective: Vector
    status: NDArray[np.str_]
    iterations: Indices
    feasibility: Vector
    optimality: Vector

    def __repr__(self) -> str:
        counts = collections.Counter(self.status.tolist())
        ends = "".join(f", {count} {status}" for status, count in counts.items())
        return f"<Batch: {len(self.x)} problems on {self.x.shape[1]} variables{ends}>"


def checked_tables(problem: Problem, given: dict[str, Any]) -> dict[str, Matrix]:
    """Those of d, h, q and b that are given, each with a row for each problem."""
    tables = {}
    for name, value in given.items():
        if value is not None:
            table = np.array(real_array(name, value), np.float64, order="C")
            if table.ndim != 2:
                raise ValueError(
                    f"{name} must have a row for each problem, but it has shape {table.shape}"
                )
            require_finite(name, np.minimum(table, 0.0) if name == "h" else table)
            _row_problem(problem, {name: np.zeros((1, table.shape[1]))}, 0)  # checks the width
            tables[name] = table
    if not tables:
        raise ValueError("give at least one of d, h, q and b, with a row for each problem")
    if len({len(table) for table in tables.values()}) > 1:
        counts = " and ".join(f"{name} has {len(table)}" for name, table in tables.items())
        raise ValueError(f"there must be one row for each problem, but {counts}")
    return tables


def _row_problem(problem: Problem, tables: dict[str, Matrix], k: int) -> Problem:
    d, q, b, h = (tables[name][k] if name in tables else None for name in "dqbh")
    return problem.updated(d, q, b, None, h)


class BatchRun:
    """Compiled workers take the problems first. What they leave is solved as `solve` would."""

    def __init__(
        self, problem: Problem, options: Options, point: Point, tables: dict[str, Matrix]
    ) -> None:
        self.problem, self.options, self.point, self.tables = problem, options, point, tables
        self.count = count = len(next(iter(tables.values())))
        self.threads = options.threads or available()
        self.status = np.full(count, Status.SOLVED.value, f"U{max(map(len, Status))}")
        self.sheet = Sheet(
            **{name: tables.get(name, np.empty((count, 0))) for name in "dhqb"},
            **{name: np.empty(count) for name in _NUMBERS[:-1]},
            x=np.empty((count, problem.size)),
            multipliers=np.empty((count, problem.constraint.shape[0])),
            iterations=np.zeros(count, np.int64),
            solved=np.zeros(count, np.int64),
        )
        self._cancelled = threading.Event()

    def solve(self, route: Route) -> Batch:
        """`route` is the solver's own, which is only read."""
        options, sheet, loop = self.options, self.sheet, loop_of(route)
        watched = options.callback is not None or options.verbose or options.time_limit is not None
        if loop is not None and options.method == "exact" and options.tol > 0.0 and not watched:
            threads = max(min(self.threads, int(self.count * loop.cost / _WORTH_A_THREAD)), 1)
            length = -(-self.count // (16 * threads)) or 1
            firsts = range(0, self.count, length)
            blocks = [range(first, min(first + length, self.count)) for first in firsts]
            self._share(lambda mine: self._run_compiled(mine, route), blocks, threads)
        self._share(self._run_routes, (sheet.solved == 0).nonzero()[0].tolist(), self.threads)
        split = self.problem.constraint.equations
        return Batch(
            x=sheet.x,
            multipliers=sheet.multipliers[:, :split].copy(),
            inequality_multipliers=sheet.multipliers[:, split:].copy(),
            status=self.status,
            **{name: getattr(sheet, name) for name in _NUMBERS},
        )

    def _share(self, job: Callable[[Iterator[Any]], None], items: list[Any], threads: int) -> None:
        """Run the job on several threads, which draw from the same items."""
        waiting = collections.deque(items)

        def draw() -> Iterator[Any]:
            while not self._cancelled.is_set():
                try:
                    yield waiting.popleft()
                except IndexError:
                    return

        if items:
            together(lambda: job(draw()), min(threads, len(items)), self._cancelled.set)

    def _run_compiled(self, blocks: Iterator[range], route: Route) -> None:
        session, cost = detached(self.problem, self.options, self.point, route)
        sheet, limit = self.sheet, min(self.options.max_iter, _PATIENCE)
        worker = Worker(sheet=sheet, session=session, start=new_checkpoint(session), limit=limit)
        for block in blocks:
            worker.row = block.start
            while worker.row < block.stop and not self._cancelled.is_set():
                work(worker, block.stop, max(int(_TURN / cost), 1))
            for k in () if session.has_value else block:
                if sheet.solved[k]:
                    f, g = _row_problem(self.problem, self.tables, k)[:2]
                    sheet.objective[k] = f.value_at(sheet.x[k]) + g.value_at(sheet.x[k])

    def _run_routes(self, rows: Iterator[int]) -> None:
        for k in rows:
            problem, monitor = _row_problem(self.problem, self.tables, k), _Monitor(self)
            self._enter(k, resumed(choose_route, problem, self.options, self.point).solve(monitor))

    def _enter(self, k: int, result: Result) -> None:
        self.sheet.x[k], self.status[k] = result.x, result.status.value
        self.sheet.multipliers[k] = np.append(result.multipliers, result.inequality_multipliers)
        for name in _NUMBERS:
            getattr(self.sheet, name)[k] = getattr(result, name)


class _Monitor(Monitor):
    """Runs out of time once the batch is cancelled, since Ctrl-C reaches only the main thread."""

    def __init__(self, batch: BatchRun) -> None:
        super().__init__(dataclasses.replace(batch.options, history=False))
        self._cancelled = batch._cancelled

    @property
    def remaining(self) -> float:
        return 0.0 if self._cancelled.is_set() else super().remaining
