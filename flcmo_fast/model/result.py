"""What a solve returns."""

import enum
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flcmo_fast.pickles import Stored, reduced
from flcmo_fast.runtime.record import Vector


class Status(enum.StrEnum):
    """How a solve ended. Each member equals its name in lower case."""

    SOLVED = "solved"
    FIXED_POINT = "fixed_point"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    STOPPED = "stopped"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    DIVERGED = "diverged"

    def __repr__(self) -> str:
        return repr(self.value)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return reduced(self, {"value": self.value})


DEAD_ENDS = Status.DIVERGED, Status.INFEASIBLE, Status.UNBOUNDED  # no start for the next solve


class ConvergenceWarning(UserWarning):
    """A solve ended without a solution, in a way that the caller did not ask for."""

    __module__ = "flcmo_fast"  # which pickles name


def unasked_ends(tol: float) -> tuple[Status, ...]:
    """The ends that warn. With tol = 0 the caller asks for `max_iter` iterations."""
    return (*DEAD_ENDS, Status.MAX_ITER) if tol > 0.0 else DEAD_ENDS


@dataclass(eq=False, repr=False, kw_only=True)
class Result(Stored):
    """The answer, with 0 ∈ ∇f(x) + ∂g(x) + Cᵀ·multipliers + Gᵀ·inequality_multipliers if solved.

    `feasibility` and `optimality` are the certificate's relative errors. `certificate` proves
    "infeasible", as weights on the rows of C and then G, or "unbounded", as a direction.
    """

    x: Vector
    multipliers: Vector
    inequality_multipliers: Vector = field(default_factory=lambda: np.empty(0))
    intercept: float
    objective: float
    status: Status
    message: str
    iterations: int
    feasibility: float
    optimality: float
    route: str
    history: dict[str, Vector] | None = None
    certificate: Vector | None = None

    def __repr__(self) -> str:
        return (
            f"Result: {self.status} by the {self.route} route in {self.iterations} iterations\n"
            f"  {self.message}\n"
            f"  objective    {self.objective:.10g}\n"
            f"  nonzeros     {np.count_nonzero(self.x)} of {self.x.size}\n"
            f"  feasibility  {self.feasibility:.1e}\n"
            f"  optimality   {self.optimality:.1e}"
        )
