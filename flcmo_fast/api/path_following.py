"""A problem under multiples of its penalty, each solved from the last solution."""

from collections.abc import Iterator

from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.result import Result, split_multipliers
from flcmo_fast.prepare.select import choose_route
from flcmo_fast.prepare.session import Session
from flcmo_fast.runtime.record import Indices, Matrix, Vector
from flcmo_fast.wide.working_set import WorkingSetRoute


def follow(
    problem: Problem, scales: Matrix, monitor: Monitor, start: tuple[Vector, Vector] | None = None
) -> Iterator[list[tuple[Indices, Result]]]:
    """Solve with g's weights and its ridge times each row of `scales`, a few rows at a time.

    For each it gives some columns, and a result whose x is on those. `start` is x and λ.
    """
    g, options, done = problem.g, monitor.options, 0
    assert isinstance(g, Separable)
    first = problem._replace(g=g.scaled(*scales[0].tolist()))
    wide = choose_route(first, options) == "columns"
    route = WorkingSetRoute(first, options) if wide else Session(first, options)
    if start is not None:
        route.start_from(*start)
    while done < len(scales):
        found = []
        if isinstance(route, WorkingSetRoute):
            found = [fit[:2] for fit in route.solve_segment(g, scales[done:], monitor)]
        if not found:
            route.update(problem._replace(g=g.scaled(*scales[done].tolist())))
            found = [_sparse_solution(route, monitor)]
        done += len(found)
        yield found


def _sparse_solution(route: WorkingSetRoute | Session, monitor: Monitor) -> tuple[Indices, Result]:
    """A dense x for each penalty could outweigh A."""
    if isinstance(route, Session):
        columns, result = None, route.solve(monitor)
    else:
        columns, result = route.solve_sparsely(monitor)
        split_multipliers(result, route.problem.constraint.equations)
    if columns is None:
        columns = result.x.nonzero()[0]
        result.x = result.x[columns]
    return columns, result
