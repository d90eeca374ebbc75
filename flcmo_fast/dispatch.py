"""Pick a route for a checked problem, run it, and warn of an end that nobody asked for."""

import warnings
from typing import Protocol

from flcmo_fast.kernels.record import Vector
from flcmo_fast.options import Options
from flcmo_fast.problem import Problem
from flcmo_fast.result import ConvergenceWarning, Result, Status
from flcmo_fast.routes.full import FullRoute
from flcmo_fast.routes.watch import Watch

_ASKED_FOR = Status.SOLVED, Status.FIXED_POINT, Status.TIME_LIMIT, Status.STOPPED


class Route(Protocol):
    """Set up once; each solve starts where the last one ended."""

    def solve(self, watch: Watch) -> Result: ...

    def update(self, problem: Problem) -> None: ...

    def point(self) -> tuple[Vector, Vector]: ...

    def start_from(self, x: Vector, multipliers: Vector) -> None: ...


def choose_route(problem: Problem, options: Options) -> Route:
    return FullRoute(problem, options)


def warn_unless_asked(result: Result, options: Options, stacklevel: int) -> None:
    counted = result.status is Status.MAX_ITER and options.tol == 0.0
    if result.status not in _ASKED_FOR and not counted:
        warnings.warn(f"{result.status}: {result.message}", ConvergenceWarning, stacklevel + 1)
