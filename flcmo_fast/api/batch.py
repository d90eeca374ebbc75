"""Many problems that differ in d, h, q or b, and so share a factor, solved on all cores."""

from __future__ import annotations

import collections
import dataclasses
import math
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flcmo_fast.api.state import Iterate, detached, resumed
from flcmo_fast.api.worker import AHEAD, Sheet, new_worker, work
from flcmo_fast.core.plan import ITERATION
from flcmo_fast.core.settings import CHUNK
from flcmo_fast.model.checks import real_array, require_finite
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.result import FINISHES, STATUSES, ConvergenceWarning, Status, unasked_ends
from flcmo_fast.pickles import Stored
from flcmo_fast.prepare.route import Route
from flcmo_fast.prepare.session import Session
from flcmo_fast.prepare.update import load, reset
from flcmo_fast.runtime.record import Indices, Matrix, Vector
from flcmo_fast.runtime.threads import available, together

_WORTH_A_THREAD = 2e5  # the cost of an iteration, summed over problems
_NUMBERS = "intercept", "objective", "feasibility", "optimality", "gap"
_FIELDS = "x", "multipliers", "inequality_multipliers", "iterations", *_NUMBERS
_BLOCK = 100_000  # entries of the tables that a thread takes at a time
_NAMES = np.array([str(STATUSES.get(code, "")) for code in range(max(STATUSES) + 1)])
_NAMES, _FINISHES = _NAMES.astype(f"U{max(map(len, Status))}"), np.array(FINISHES)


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
    """Those of d, h, q and b that are given, each with a row for each problem. None is copied."""
    tables = {}
    for name, value in given.items():
        if value is not None:
            table = real_array(name, value)
            if table.ndim != 2:
                raise ValueError(
                    f"{name} must have a row for each problem, but it has shape {table.shape}"
                )
            least, most = table.min(initial=0), 0 if name == "h" else table.max(initial=0)
            if not -math.inf < least <= most < math.inf:
                require_finite(name, np.minimum(table, 0.0) if name == "h" else table)
            _row_problem(problem, {name: np.zeros((1, table.shape[1]))}, 0)  # checks the width
            tables[name] = table
    if not tables:
        raise ValueError("give at least one of d, h, q and b, with a row for each problem")
    if len({len(table) for table in tables.values()}) > 1:
        counts = " and ".join(f"{name} has {len(table)}" for name, table in tables.items())
        raise ValueError(f"there must be one row for each problem, but {counts}")
    return tables


def warn_of_failures(batch: Batch, options: Options) -> None:
    failed = np.isin(batch.status, unasked_ends(options.tol))
    if failed.any():
        first = failed.argmax()
        message = f"{failed.sum()} of {failed.size} problems were not solved; "
        warnings.warn(f"{message}row {first}: {batch.status[first]}", ConvergenceWarning, 3)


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
        self.batch = Batch(
            **{name: np.empty(count) for name in _NUMBERS},
            x=np.empty((count, problem.size)),
            multipliers=np.empty((count, rows.equations)),
            inequality_multipliers=np.empty((count, rows.inequalities)),
            iterations=np.zeros(count, np.int64),
            status=np.empty(count, _NAMES.dtype),
            finish=np.empty(count, _FINISHES.dtype),
        )
        self.cancelled = threading.Event()

    def solve(self, route: Route) -> Batch:
        """`route` is the solver's own, which is only read."""
        options, count = self.options, self.count
        watched = options.callback is not None or options.verbose or options.time_limit is not None
        if isinstance(route, Session) and not watched:
            threads = max(min(self.threads, int(count * route.setup.cost / _WORTH_A_THREAD)), 1)
            width = sum(table.shape[1] for table in self.tables.values()) + 16
            length = min(count // (16 * threads), _BLOCK // width) // AHEAD * AHEAD
            length = length or max(min(count // (2 * threads), AHEAD), 1)
            firsts = range(0, count, length)
            self._share(lambda mine: self._run_compiled(mine, length, route), firsts, threads)
        else:
            self._share(self._run_routes, range(count), self.threads)
        return self.batch

    def _share(self, job: Callable[[Iterator[int]], None], items: range, threads: int) -> None:
        """Run the job on several threads, which draw from the same items."""
        waiting, lock = iter(items), threading.Lock()

        def draw() -> int | None:
            with lock:
                return None if self.cancelled.is_set() else next(waiting, None)

        if items:
            together(lambda: job(iter(draw, None)), min(threads, len(items)), self.cancelled.set)

    def _run_compiled(self, firsts: Iterator[int], length: int, route: Session) -> None:
        session, batch = detached(self.problem, self.options, self.point, route), self.batch
        coupled = bool(session.setup.offsets) and "d" in self.tables  # d then moves the target
        worker, data = new_worker(session, "b" in self.tables and not coupled), session.data
        own = [part.copy() for part in (data.d, data.run.context.slack_bounds, data.q, data.b)]
        for first in firsts:
            block = slice(first, first + length)
            sheet = worker.sheet = self._sheet(block)
            worker.row = 0
            while worker.row < len(sheet.x):
                if self.cancelled.is_set():
                    return
                if work(worker, 10 * CHUNK):
                    wanted = session.run.plan.wanted
                    if wanted == ITERATION:
                        # Its first step must be that of no particular row. This one starts again.
                        reset(data)
                        load(data, *own)
                        worker.begun = False
                    session.build(wanted)
            batch.status[block], batch.finish[block] = _NAMES[sheet.status], _FINISHES[sheet.finish]
            for k in first + np.isnan(sheet.objective).nonzero()[0]:
                f, g = _row_problem(self.problem, self.tables, int(k))[:2]  # the user's own terms
                if np.isfinite(x := batch.x[k]).all():
                    batch.objective[k] = f.value_at(x) + g.value_at(x)

    def _sheet(self, block: slice) -> Sheet:
        """Tables of another type or order are converted here, a block at a time."""
        count = len(self.batch.x[block])
        tables = {name: np.empty((count, 0)) for name in "dhqb"}
        for name, table in self.tables.items():
            tables[name] = np.require(table[block], np.float64, ("C", "A", "E"))
        return Sheet(
            **tables,
            **{name: getattr(self.batch, name)[block] for name in _FIELDS},
            status=np.empty(count, np.int64),
            finish=np.empty(count, np.int64),
        )

    def _run_routes(self, rows: Iterator[int]) -> None:
        for k in rows:
            route = resumed(self.problem, self.options, self.point)
            route.update(_row_problem(self.problem, self.tables, k))
            result = route.solve(_Monitor(self))
            for name in (*_FIELDS, "status", "finish"):
                getattr(self.batch, name)[k] = getattr(result, name)


class _Monitor(Monitor):
    """Runs out of time once the batch is cancelled, since Ctrl-C reaches only the main thread."""

    def __init__(self, batch: BatchRun) -> None:
        super().__init__(dataclasses.replace(batch.options, history=False))
        self._cancelled = batch.cancelled

    @property
    def remaining(self) -> float:
        return 0.0 if self._cancelled.is_set() else super().remaining
