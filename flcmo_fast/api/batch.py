"""Many problems that differ in d, h, q or b, and so share a factor, solved on all cores."""

import collections
import dataclasses
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flcmo_fast.api.dispatch import Iterate, detached, resumed
from flcmo_fast.api.worker import Sheet, Worker, work
from flcmo_fast.core.run import ITERATION
from flcmo_fast.core.settings import CHUNK
from flcmo_fast.model.checks import real_array, require_finite
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.result import FINISHES, STATUSES, Result, Status
from flcmo_fast.pickles import Stored
from flcmo_fast.prepare.route import Route
from flcmo_fast.prepare.session import Session
from flcmo_fast.runtime.record import Indices, Matrix, Vector
from flcmo_fast.runtime.threads import available, together

_WORTH_A_THREAD = 2e5  # the cost of an iteration, summed over problems
_NUMBERS = "intercept", "objective", "feasibility", "optimality", "gap"
_FIELDS = "x", "multipliers", "inequality_multipliers", "iterations", *_NUMBERS
# The driver's codes, then the ends that only Python knows.
_ENDS = {**STATUSES, len(Status): Status.TIME_LIMIT, len(Status) + 1: Status.STOPPED}
_CODES = {status: code for code, status in _ENDS.items()}
_NAMES = np.array([str(_ENDS.get(code, "")) for code in range(max(_ENDS) + 1)])


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class Batch(Stored):
    """What `Solver.solve_many` returns, with a row or an entry for each problem.

    Attributes
    ----------
    x, multipliers, inequality_multipliers, intercept, objective, status, iterations
        As in a `Result`.
    feasibility, optimality, gap, finish
        Likewise.
    """

    x: Matrix
    multipliers: Matrix
    inequality_multipliers: Matrix
    intercept: Vector
    objective: Vector
    status: NDArray[np.str_]
    iterations: Indices
    feasibility: Vector
    optimality: Vector
    gap: Vector = None  # type: ignore[assignment]
    finish: NDArray[np.str_] = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.gap is None:  # release 0.1.0 stored neither
            self.gap, self.finish = np.full(len(self.x), np.nan), np.full(len(self.x), "iteration")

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
    """Each thread runs the driver on rows of the tables, in compiled code if nobody watches."""

    def __init__(
        self, problem: Problem, options: Options, point: Iterate, tables: dict[str, Matrix]
    ) -> None:
        self.problem, self.options, self.point, self.tables = problem, options, point, tables
        self.count = count = len(next(iter(tables.values())))
        self.threads, rows = options.threads or available(), problem.constraint
        self.sheet = Sheet(
            **{name: tables.get(name, np.empty((count, 0))) for name in "dhqb"},
            **{name: np.empty(count) for name in _NUMBERS},
            **{name: np.zeros(count, np.int64) for name in ("iterations", "status", "finish")},
            x=np.empty((count, problem.size)),
            multipliers=np.empty((count, rows.equations)),
            inequality_multipliers=np.empty((count, rows.inequalities)),
        )
        self.cancelled = threading.Event()

    def solve(self, route: Route) -> Batch:
        """`route` is the solver's own, which is only read."""
        options, sheet = self.options, self.sheet
        watched = options.callback is not None or options.verbose or options.time_limit is not None
        if isinstance(route, Session) and not watched:
            threads = max(
                min(self.threads, int(self.count * route.setup.cost / _WORTH_A_THREAD)), 1
            )
            length = -(-self.count // (16 * threads)) or 1
            firsts = range(0, self.count, length)
            blocks = [range(first, min(first + length, self.count)) for first in firsts]
            self._share(lambda mine: self._run_compiled(mine, route), blocks, threads)
        else:
            self._share(self._run_routes, list(range(self.count)), self.threads)
        return Batch(
            status=_NAMES[sheet.status],
            finish=np.array(FINISHES)[sheet.finish],
            **{name: getattr(sheet, name) for name in _FIELDS},
        )

    def _share(self, job: Callable[[Iterator[Any]], None], items: list[Any], threads: int) -> None:
        """Run the job on several threads, which draw from the same items."""
        waiting = collections.deque(items)

        def draw() -> Iterator[Any]:
            while not self.cancelled.is_set():
                try:
                    yield waiting.popleft()
                except IndexError:
                    return

        if items:
            together(lambda: job(draw()), min(threads, len(items)), self.cancelled.set)

    def _run_compiled(self, blocks: Iterator[range], route: Session) -> None:
        session, sheet = detached(self.problem, self.options, self.point, route), self.sheet
        session.build(ITERATION)  # now, so that its first step is that of no particular row
        worker = Worker(
            sheet=sheet, data=session.data, max_iter=self.options.max_iter, cost=session.setup.cost
        )
        for block in blocks:
            worker.row = block.start
            while worker.row < block.stop and not self.cancelled.is_set():
                if work(worker, block.stop, 10 * CHUNK):
                    session.build(session.run.wanted)
            for k in block.start + np.isnan(sheet.objective[block.start : worker.row]).nonzero()[0]:
                f, g = _row_problem(self.problem, self.tables, int(k))[:2]  # the user's own terms
                if np.isfinite(x := sheet.x[k]).all():
                    sheet.objective[k] = f.value_at(x) + g.value_at(x)

    def _run_routes(self, rows: Iterator[int]) -> None:
        for k in rows:
            route = resumed(self.problem, self.options, self.point)
            route.update(_row_problem(self.problem, self.tables, k))
            self._enter(k, route.solve(_Monitor(self)))

    def _enter(self, k: int, result: Result) -> None:
        sheet = self.sheet
        sheet.status[k], sheet.finish[k] = _CODES[result.status], FINISHES.index(result.finish)
        for name in _FIELDS:
            getattr(sheet, name)[k] = getattr(result, name)


class _Monitor(Monitor):
    """Runs out of time once the batch is cancelled, since Ctrl-C reaches only the main thread."""

    def __init__(self, batch: BatchRun) -> None:
        super().__init__(dataclasses.replace(batch.options, history=False))
        self._cancelled = batch.cancelled

    @property
    def remaining(self) -> float:
        return 0.0 if self._cancelled.is_set() else super().remaining
