"""A problem under a sequence of penalties, each solved from the last solution."""

from collections.abc import Iterable, Iterator
from itertools import islice, takewhile

from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.result import Result, split_multipliers
from flcmo_fast.prepare.session import Session
from flcmo_fast.runtime.record import Indices, Vector
from flcmo_fast.wide.settings import LONGEST_STRIDE
from flcmo_fast.wide.working_set import WorkingSetRoute, same_needs, suits_working_set


def follow(
    problem: Problem,
    penalties: Iterable[Separable],
    monitor: Monitor,
    start: tuple[Vector, Vector] | None = None,
) -> Iterator[tuple[Indices, Result]]:
    """For each penalty some columns, and a result whose x is on those; it is zero on the rest.

    `start` is x and λ. The stride, which one pass certifies, grows while the candidates last.
    """
    options, rest, stride = monitor.options, iter(penalties), 2
    waiting = list(islice(rest, 1))
    first = problem._replace(g=waiting[0]) if waiting else problem
    route = (WorkingSetRoute if suits_working_set(first, options) else Session)(first, options)
    if start is not None:
        route.start_from(*start)
    while waiting:
        found: list[tuple[Indices | None, Result]] = []
        if isinstance(route, WorkingSetRoute):
            alike = list(takewhile(lambda g: same_needs(g, route.problem.g), waiting[:stride]))
            if (fits := route.stride(alike, monitor)) is not None:
                found = [fit[:2] for fit in fits]
                longest = min(LONGEST_STRIDE, route.longest_stride)
                stride = min(stride + 1 if len(fits) == len(alike) else len(fits) + 1, longest)
        if not found:
            route.update(problem._replace(g=waiting[0]))
            sparse = isinstance(route, WorkingSetRoute)
            found = [route.solve_sparsely(monitor) if sparse else (None, route.solve(monitor))]
        for columns, result in found:
            if columns is None:  # a dense row for each penalty could outweigh A
                columns = result.x.nonzero()[0]
                result.x = result.x[columns]
            if isinstance(route, WorkingSetRoute) and problem.constraint.inequalities:
                split_multipliers(result, problem.constraint.equations)
            yield columns, result
        waiting = waiting[len(found) :]
        waiting += islice(rest, max(stride - len(waiting), 0))
