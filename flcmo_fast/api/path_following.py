"""A problem under multiples of its penalty, each solved from the last solution."""

from collections.abc import Iterator

import numpy as np

from flcmo_fast.api.path_top import at_scale
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.result import Result, split_multipliers
from flcmo_fast.prepare.select import choose_route
from flcmo_fast.prepare.session import Session
from flcmo_fast.runtime.record import Indices, Vector
from flcmo_fast.wide.working_set import WorkingSetRoute


def follow(
    problem: Problem,
    scales: Vector,
    with_ridge: bool,
    monitor: Monitor,
    start: tuple[Vector, Vector] | None = None,
) -> Iterator[list[tuple[Indices, Result]]]:
    """Solve with g times each of the scales, a few at a time. See `at_scale` for `with_ridge`.

    For each it gives some columns, and a result whose x is on those. `start` is x and λ.
    """
    g, options, done = problem.g, monitor.options, 0
    factors = np.column_stack([scales, scales if with_ridge else np.ones(scales.size)])
    first = at_scale(problem, scales[0], with_ridge)
    wide = choose_route(first, options, path=scales.size > 1) == "columns"
    route = WorkingSetRoute(first, options) if wide else Session(first, options)
    if start is not None:
        route.start_from(*start)
    while done < scales.size:
        found = []
        if isinstance(route, WorkingSetRoute) and isinstance(g, Separable):
            found = [fit[:2] for fit in route.solve_segment(g, factors[done:], monitor)]
        if not found:
            if isinstance(route, WorkingSetRoute) and scales[done] > 0.0:
                route.rescale(at_scale(problem, scales[done], with_ridge))
            elif done:
                route.update(at_scale(problem, scales[done], with_ridge))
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
