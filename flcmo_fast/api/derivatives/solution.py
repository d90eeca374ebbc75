"""The last solution of any route, with the multipliers of the rows that the route lifted."""

from typing import NamedTuple

import numpy as np

from flcmo_fast.core.active_set.engine import Engine
from flcmo_fast.core.active_set.method import ActiveSet
from flcmo_fast.model.problem import Problem
from flcmo_fast.prepare.route import Route
from flcmo_fast.prepare.session import Session
from flcmo_fast.runtime.record import Indices, Vector
from flcmo_fast.tall.idle_set import IdleSetRoute
from flcmo_fast.tall.row_generation import RowGenerationRoute
from flcmo_fast.wide.working_set import WorkingSetRoute


class Solution(NamedTuple):
    problem: Problem  # that was solved: it may lack rows and sets that do not bind
    x: Vector
    multipliers: Vector  # of its rows, then of those that `prepare/lifting.py` adds
    rows: Indices | None = None  # which of the user's rows it has; None for all

    def on_all_rows(self, values: Vector, count: int) -> Vector:
        """From an entry for each multiplier, one for each of the user's `count` rows."""
        if self.rows is None:
            return values[:count]
        spread = np.zeros(count)
        spread[self.rows] = values[: self.rows.size]
        return spread


class HeldFactor(NamedTuple):
    """The engine that found the solution. It is the solver's own, and only valid until a change."""

    engine: Engine
    columns: Indices | None  # the variables that it works on; None for all


def last_solution(route: Route) -> tuple[Solution, HeldFactor | None]:
    """Of a route whose last solve was "solved". The solution shares nothing that a solve writes."""
    if isinstance(route, Session):
        problem, candidate = route.current(), route.run.context.candidate
        x, method = candidate.x[: problem.size].copy(), route.run.plan.active_set
        solution = Solution(problem, x, candidate.multipliers.copy())
        if candidate.factored and isinstance(method, ActiveSet):
            return solution, HeldFactor(method.engine, None)
        return solution, None
    if isinstance(route, IdleSetRoute):
        return last_solution(route.inner)
    if isinstance(route, RowGenerationRoute):
        rows, session = route.last_part()
        solution, held = last_solution(session)
        return solution._replace(rows=rows), held
    assert isinstance(route, WorkingSetRoute)
    if route.whole is not None:
        return last_solution(route.whole)
    solve = route.engine_solve
    held = None if solve is None else HeldFactor(solve.engine, solve.part.chosen)
    return Solution(route.problem, *route.point()), held
