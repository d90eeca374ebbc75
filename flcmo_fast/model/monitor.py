"""What the caller sees of a running solve, and how the caller ends it."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from flcmo_fast.model.options import Options
from flcmo_fast.model.result import Status
from flcmo_fast.pickles import reduced
from flcmo_fast.runtime.record import Vector

_COLUMNS = "objective", "feasibility", "optimality", "y", "v"


class Progress(NamedTuple):
    """What a callback receives. `y` is ‖Cx + d‖ at the iterate, and `v` the controller's ‖v‖."""

    iteration: int
    x: Vector
    objective: float
    feasibility: float
    optimality: float
    y: float
    v: float

    def __reduce__(self) -> tuple[Any, ...]:
        return *reduced(self, self._asdict()), getattr(self, "__dict__", None)


class Monitor:
    """The clock, the callback, the history and the printed table of one solve."""

    width: int | None = None  # how many variables are the user's; slacks follow them
    stopped = False  # whether the callback asked for it, even of a solve that was ending

    def __init__(self, options: Options) -> None:
        self.options, self.started = options, time.perf_counter()
        self.every_step = options.history or options.callback is not None
        self.observing = self.every_step or options.verbose
        self._rows: list[tuple[float, ...]] = []
        self._printed = -1

    @property
    def remaining(self) -> float:
        limit = self.options.time_limit
        return math.inf if limit is None else limit - (time.perf_counter() - self.started)

    def observe(self, progress: Progress, last: bool = False) -> bool:
        """Record a point; True if the callback asks to stop."""
        progress = progress._replace(x=progress.x[: self.width])
        if self.options.history:
            self._rows.append((progress.iteration, *progress[2:]))
        if self.options.verbose and (last or progress.iteration >= 2 * self._printed):
            self._print(progress)
        self.stopped = self.options.callback is not None and bool(self.options.callback(progress))
        return self.stopped

    def _print(self, progress: Progress) -> None:
        if self._printed < 0:
            print("iteration          objective  feasibility  optimality  nonzeros   seconds")
        self._printed = progress.iteration
        print(
            f"{progress.iteration:9d} {progress.objective:18.10g} {progress.feasibility:12.1e} "
            f"{progress.optimality:11.1e} {np.count_nonzero(progress.x):9d} "
            f"{time.perf_counter() - self.started:9.3f}"
        )

    def history(self) -> dict[str, Vector] | None:
        if not self.options.history:
            return None
        iteration, *columns = np.array(self._rows).reshape(-1, 1 + len(_COLUMNS)).T.copy()
        return {"iteration": iteration.astype(int), **dict(zip(_COLUMNS, columns, strict=True))}


def explain(status: Status, convex: bool | None) -> str:
    """What happened, and what to try."""
    if status is Status.SOLVED:
        return _SOLVED[convex]
    return _ENDS[status]


_SOLVED = {
    True: "The optimality conditions hold: x is a minimum.",
    None: "The optimality conditions hold: x is a stationary point, and a minimum if the terms "
    "are convex.",
    False: "The optimality conditions hold: x is a stationary point. The problem is not convex, "
    "so it need not be a minimum.",
}
_ENDS = {
    Status.FIXED_POINT: "The paper's law came to rest at a point that is not optimal. "
    'Use method="exact" for the optimum.',
    Status.MAX_ITER: "max_iter was reached before the optimality conditions held. "
    "Raise max_iter or tol; if x is huge, check that f + g is bounded below.",
    Status.TIME_LIMIT: "time_limit was reached before the optimality conditions held. "
    "Raise time_limit or tol.",
    Status.STOPPED: "The callback stopped the solve. A Solver goes on from here at its next solve.",
    Status.INFEASIBLE: "No x satisfies the constraints. Check their signs and right-hand sides.",
    Status.UNBOUNDED: "The objective falls without bound. Look for a missing bound or penalty.",
    Status.DIVERGED: "The iterates grew without bound or ceased to be finite. Check that f + g is "
    "bounded below and that the gradient is right, or leave step unset.",
}
