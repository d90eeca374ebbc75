"""What every route offers."""

from typing import Protocol

from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.result import Result
from flcmo_fast.runtime.record import Vector


class Route(Protocol):
    """Set up once; each solve starts where the last one ended."""

    def solve(self, monitor: Monitor) -> Result: ...

    def update(self, problem: Problem) -> None: ...

    def point(self) -> tuple[Vector, Vector]: ...

    def start_from(self, x: Vector, multipliers: Vector) -> None: ...
