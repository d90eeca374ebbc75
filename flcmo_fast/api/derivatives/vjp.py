"""`Solver.vjp`: check that there is a derivative, and solve the adjoint system."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from flcmo_fast.api.derivatives.adjoint import solve_adjoint
from flcmo_fast.api.derivatives.by_engine import engine_adjoint
from flcmo_fast.api.derivatives.gradient import Gradient
from flcmo_fast.api.derivatives.solution import last_solution
from flcmo_fast.api.derivatives.terms import stated_terms
from flcmo_fast.model.checks import vector
from flcmo_fast.model.matrices.pattern import Pattern
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.result import Status
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.prepare.route import Route
from flcmo_fast.runtime.memory import MemoryLimit


def vjp(
    v: ArrayLike,
    problem: Problem,
    route: Route | None,
    status: Status | None,
    patterns: Mapping[str, Pattern],
    options: Options,
) -> Gradient:
    """The problem has g as it was stated. The route and the status are those of its last solve."""
    if options.nonlinear:
        raise ValueError("vjp needs the Hessians of the rows, which nonlinear does not give")
    _require_jacobians(problem)
    if status is None or route is None:
        raise ValueError(
            'vjp needs a solve that ended "solved", but there was none since the last change. '
            "Call solve first, and check its status"
        )
    if status is not Status.SOLVED:
        raise ValueError(f'vjp needs a solve that ended "solved", but the last ended "{status}"')
    v = vector("v", v, problem.size, "variable")
    solution, held = last_solution(route)
    with MemoryLimit(options.memory_limit):
        u, w = (held and engine_adjoint(held, solution, v)) or solve_adjoint(solution, v)
    return Gradient(problem, solution, (v, u, w), patterns, options.memory_limit)


def _require_jacobians(problem: Problem) -> None:
    f, g, _ = problem
    if not (f.quadratic or isinstance(f, Loss)):
        raise ValueError(f"vjp needs the Hessian of f, which {type(f).__name__} does not give")
    for term in () if g.convex else stated_terms(g):
        if not term.g.convex:
            lack = "is not convex" if term.g.convex is False else "gives no Jacobian of its prox"
            raise ValueError(f"vjp needs a built-in convex g, but {type(term.g).__name__} {lack}")
