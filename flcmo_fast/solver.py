"""A problem that is set up once and solved many times."""

from typing import Any

from flcmo_fast.dispatch import choose_route, warn_unless_asked
from flcmo_fast.options import checked_options
from flcmo_fast.problem import checked_problem
from flcmo_fast.prox.base import Penalty
from flcmo_fast.result import Result
from flcmo_fast.routes.watch import Watch
from flcmo_fast.smooth.base import SmoothFunction
from flcmo_fast.threads import Team


class Solver:
    """Takes the arguments of `solve`. Each solve starts from the last solution."""

    def __init__(
        self,
        f: SmoothFunction | None,
        g: Penalty | None,
        C: Any = None,
        d: Any = None,
        **options: Any,
    ) -> None:
        self._options = checked_options(options)
        self._problem = checked_problem(f, g, C, d, self._options.x0)
        with Team(self._options.threads):
            self._route = choose_route(self._problem, self._options)

    def solve(self) -> Result:
        with Team(self._options.threads):
            result = self._route.solve(Watch(self._options))
        warn_unless_asked(result, self._options, stacklevel=2)
        return result

    def update(self, *, d: Any = None, q: Any = None, b: Any = None, g: Any = None) -> None:
        """Change the data and keep the factor. A refused update changes nothing."""
        problem = self._problem.updated(d, q, b, g)
        self._route.update(problem)
        self._problem = problem
