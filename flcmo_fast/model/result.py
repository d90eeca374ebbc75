"""What a solve returns."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flcmo_fast.core.codes import (
    DIVERGED,
    FIXED_POINT,
    INACCURATE,
    INFEASIBLE,
    LOCALLY_INFEASIBLE,
    MAX_ITER,
    SOLVED,
    UNBOUNDED,
)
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
    INACCURATE = "inaccurate"
    LOCALLY_INFEASIBLE = "locally_infeasible"

    def __repr__(self) -> str:
        return repr(self.value)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return reduced(self, {"value": self.value})


# No start for the next solve.
DEAD_ENDS = Status.DIVERGED, Status.INFEASIBLE, Status.UNBOUNDED, Status.LOCALLY_INFEASIBLE


STATUSES = {
    SOLVED: Status.SOLVED,
    FIXED_POINT: Status.FIXED_POINT,
    MAX_ITER: Status.MAX_ITER,
    DIVERGED: Status.DIVERGED,
    INFEASIBLE: Status.INFEASIBLE,
    UNBOUNDED: Status.UNBOUNDED,
    INACCURATE: Status.INACCURATE,
    LOCALLY_INFEASIBLE: Status.LOCALLY_INFEASIBLE,
}
CODES = {status: code for code, status in STATUSES.items()}
# By the slots of the plan. The active set is primal or dual, and a proof gives no point.
FINISHES = "active_set", "active_set", "interior_point", "newton", "iteration", "iteration"


class ConvergenceWarning(UserWarning):
    """A solve ended without a solution, in a way that the caller did not ask for."""

    __module__ = "flcmo_fast"  # which pickles name


def unasked_ends(tol: float) -> tuple[Status, ...]:
    """The ends that warn. With tol = 0 the caller asks for `max_iter` iterations."""
    return (*DEAD_ENDS, Status.MAX_ITER, Status.INACCURATE) if tol > 0.0 else DEAD_ENDS


@dataclass(eq=False, repr=False, kw_only=True)
class Result(Stored):
    """The answer of a solve, and how far it can be trusted.

    Attributes
    ----------
    x : ndarray
    multipliers, inequality_multipliers : ndarray
        λ for the rows of C and ν ≥ 0 for those of G, with 0 ∈ ∇f(x) + ∂g(x) + Cᵀλ + Gᵀν.
    nonlinear_multipliers : ndarray
        For the rows of `nonlinear`, which add ∇c(x)ᵀ·these to that sum. Each is positive at an
        upper bound, and negative at a lower one.
    intercept, objective : float
    status : Status
    message : str
        What the status means, and what to try.
    iterations : int
        The FL steps, of the iteration and of the active-set engine. Other methods count none.
    feasibility, optimality : float
        The relative errors in the constraints and in the optimality conditions.
    route : {"full", "working_set"}
    gap : float
        A bound or estimate of the objective's error; NaN if only the residuals were tested.
    finish : {"iteration", "newton", "active_set", "interior_point"}
        The method that produced x. "active_set" is the engine, or the dual active-set method.
    history : dict of ndarray, or None
        With ``history=True``, the fields of `Progress` except x.
    certificate : ndarray or None
        The proof of "infeasible", as weights on the rows of C and then G, or of "unbounded", as a
        direction.
    """

    x: Vector
    multipliers: Vector
    inequality_multipliers: Vector = field(default_factory=lambda: np.empty(0))
    nonlinear_multipliers: Vector = field(default_factory=lambda: np.empty(0))
    intercept: float
    objective: float
    status: Status
    message: str
    iterations: int
    feasibility: float
    optimality: float
    route: str
    gap: float = math.nan
    finish: str = "iteration"
    history: dict[str, Vector] | None = None
    certificate: Vector | None = None

    def __repr__(self) -> str:
        return (
            f"Result: {self.status} by the {self.route} route in {self.iterations} iterations\n"
            f"  {self.message}\n"
            f"  finish       {self.finish}\n"
            f"  objective    {self.objective:.10g}\n"
            f"  nonzeros     {np.count_nonzero(self.x)} of {self.x.size}\n"
            f"  feasibility  {self.feasibility:.1e}\n"
            f"  optimality   {self.optimality:.1e}\n"
            f"  gap          {self.gap:.1e}"
        )


def split_multipliers(result: Result, equations: int) -> Result:
    """Move those after the first `equations` to `inequality_multipliers`."""
    multipliers = result.multipliers
    result.multipliers = multipliers[:equations].copy()
    result.inequality_multipliers = multipliers[equations:].copy()
    return result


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
    Status.LOCALLY_INFEASIBLE: "The constraints are violated at x, and no small move lowers the "
    "violation. They may still be met elsewhere: check their bounds, or try another x0.",
    Status.UNBOUNDED: "The objective falls without bound. Look for a missing bound or penalty.",
    Status.INACCURATE: "Double precision cannot show that x is optimal: rounding hides as much as "
    "tol allows. x is the best point found. Centre columns that share a large offset (or pass "
    "intercept=True), rescale those in far-apart units, prefer LeastSquares to a Quadratic of its "
    "Gram matrix, or raise tol.",
    Status.DIVERGED: "The iterates grew without bound or ceased to be finite. Check that f + g is "
    "bounded below and that the gradient is right, or leave step unset.",
}
NO_MINIMUM = (
    "The loss falls for ever as x grows, so no minimum exists: the classes are separable, at least "
    "in part, or some counts of zero can be fitted with means of zero. x is far out in that "
    "direction. Add a penalty, however small, or bounds."
)
NOISY = (
    "The gradient of f has errors of about {:.0e}, as from single precision (float32), and x is "
    "optimal to within them. Compute the gradient in double precision, or raise tol."
)
LOCAL = (
    "Every row holds, and so do the optimality conditions: x is a stationary point. With nonlinear "
    "rows that is a local result, and another x0 may lead to a lower one."
)
