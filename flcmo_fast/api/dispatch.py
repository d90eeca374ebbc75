"""Pick a route for a checked problem, run it, and warn if it did not converge."""

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

import numpy as np

from flcmo_fast.model.checks import vector
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.result import ConvergenceWarning, Result, split_multipliers, unasked_ends
from flcmo_fast.prepare.route import Route
from flcmo_fast.prepare.select import choose_route
from flcmo_fast.prepare.session import Session
from flcmo_fast.runtime.memory import MemoryLimit
from flcmo_fast.tall.idle_set import IdleSetRoute, loosest_set
from flcmo_fast.tall.row_generation import RowGenerationRoute
from flcmo_fast.wide.working_set import WorkingSetRoute

_category: ContextVar[type[ConvergenceWarning] | None]
_category = ContextVar("category", default=ConvergenceWarning)


def new_route(problem: Problem, options: Options) -> Route:
    """It keeps to the memory limit, and splits the multipliers into those of C and of G."""
    route: Route
    if loosest_set(problem, options) is not None:
        return IdleSetRoute(problem, options, new_route)
    kinds = {"full": Session, "columns": _OuterWorkingSet, "rows": RowGenerationRoute}
    route = kinds[choose_route(problem, options)](problem, options)
    if options.multipliers0 is not None:
        rows = problem.constraint
        each = "row of C and of G" if rows.inequalities else "row of C"
        count = rows.shape[0]
        if (
            isinstance(route, Session)
            and options.nonlinear
            and np.size(options.multipliers0) != count
        ):
            each, count = "row of C, of G and of nonlinear", route.setup.stated_rows
        multipliers = vector("multipliers0", options.multipliers0, count, each)
        route.start_from(route.point()[0], multipliers)
    return route


class _OuterWorkingSet(WorkingSetRoute):
    def solve(self, monitor: Monitor) -> Result:
        with MemoryLimit(self.options.memory_limit):
            return split_multipliers(super().solve(monitor), self.problem.constraint.equations)


@contextlib.contextmanager
def warning_as(category: type[ConvergenceWarning] | None) -> Iterator[None]:
    """Within this, this thread's solves warn with a front end's own subclass, or not at all."""
    token = _category.set(category)
    try:
        yield
    finally:
        _category.reset(token)


def warn_unless_asked(result: Result, options: Options, stacklevel: int) -> None:
    if result.status in unasked_ends(options.tol) and (category := _category.get()):
        warnings.warn(f"{result.status}: {result.message}", category, stacklevel + 1)
