"""What the caller sees of a running solve, and how the caller ends it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from flcmo_fast.model.options import Options
from flcmo_fast.pickles import reduced
from flcmo_fast.runtime.deadline import clock
from flcmo_fast.runtime.record import Vector

_COLUMNS = "objective", "feasibility", "optimality", "y", "v"


class Progress(NamedTuple):
    """What a callback receives.

    Attributes
    ----------
    iteration : int
    x : ndarray
    objective, feasibility, optimality : float
        As in a `Result`.
    y, v : float
        ‖Cx + d‖ at the iterate, and the controller's ‖v‖.
    """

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

    stopped = False  # whether the callback asked for it, even of a solve that was ending

    def __init__(self, options: Options) -> None:
        self.options, self.started = options, clock()
        self.every_step = options.history or options.callback is not None
        self.observing = self.every_step or options.verbose
        self._rows: list[tuple[float, ...]] = []
        self._printed = -1

    @property
    def remaining(self) -> float:
        limit = self.options.time_limit
        return math.inf if limit is None else limit - (clock() - self.started)

    @property
    def deadline(self) -> float:
        limit = self.options.time_limit
        return math.inf if limit is None else self.started + limit

    def next_look(self, done: int) -> int:
        """The count of iterations at which it wants to observe next. The table shows doublings."""
        if not self.observing:
            return self.options.max_iter
        return done + 1 if self.every_step else max(2 * done, 1)

    def observe(self, progress: Progress, last: bool = False) -> bool:
        """Record a point; True if the callback asks to stop."""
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
            f"{clock() - self.started:9.3f}"
        )

    def history(self) -> dict[str, Vector] | None:
        if not self.options.history:
            return None
        iteration, *columns = np.array(self._rows).reshape(-1, 1 + len(_COLUMNS)).T.copy()
        return {"iteration": iteration.astype(int), **dict(zip(_COLUMNS, columns, strict=True))}
