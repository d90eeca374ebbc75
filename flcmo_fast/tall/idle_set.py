"""Leave a ball or a box out of a sum, until a solution breaks it.

A set in a sum has no prox together with the other terms, so it costs lifted variables, the working
set and often the best method. A solution without the set that lies inside it is also a solution
with it, with the same multipliers and the same gap.
"""

import copy
import functools
import operator
from collections.abc import Callable

import numpy as np

from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem, sized
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.sums import Sum
from flcmo_fast.model.result import Result, Status
from flcmo_fast.model.smooth.user import Smooth
from flcmo_fast.prepare.restatement import can_restate
from flcmo_fast.prepare.route import Route
from flcmo_fast.prepare.session import Session
from flcmo_fast.runtime.record import Vector

_MOST_ITERATIONS = 2000  # without the set; by then every method has had several turns


def loosest_set(problem: Problem, options: Options) -> int | None:
    """Which term of a sum to leave out first, if any. It holds zero in its interior."""
    (f, g, _), n = problem, problem.size
    if not (isinstance(g, Sum) and g.convex) or isinstance(f, Smooth):  # which may need the set
        return None
    if options.verbatim or options.history or options.verbose or options.callback is not None:
        return None
    sizes = [term.inner_radius(n) for term in g.terms]
    if not sizes[k := int(np.argmax(sizes))] > 0.0:
        return None
    whole, rest = g.split(n), _without(g, k).split(n)
    if can_restate(*whole):  # the interior-point method takes it, and the set costs that little
        return None if rest.mapped or f.split()[1] or not whole.mapped else k
    lifts_less = sum(t.center.size for t in rest.mapped) < sum(t.center.size for t in whole.mapped)
    return k if lifts_less or can_restate(*rest) else None


def _without(g: Sum, k: int) -> Penalty:
    return functools.reduce(operator.add, g.terms[:k] + g.terms[k + 1 :])


class IdleSetRoute:
    def __init__(
        self, problem: Problem, options: Options, new_route: Callable[[Problem, Options], Route]
    ) -> None:
        self.problem, self.options, self._own = problem, options, copy.copy(options)
        self._own.max_iter = min(options.max_iter, _MOST_ITERATIONS)
        relaxed = self._relax(problem)
        assert relaxed is not None
        self._route, self._whole = new_route(relaxed, self._own), False
        self._start: tuple[Vector, Vector] | None = None  # as the caller gave it

    def _relax(self, problem: Problem) -> Problem | None:
        if (k := loosest_set(problem, self.options)) is None:
            return None
        assert isinstance(problem.g, Sum)
        self._set, self._rest = problem.g.terms[k], sized(_without(problem.g, k), problem.size)
        return problem._replace(g=self._rest)

    def solve(self, monitor: Monitor) -> Result:
        if self._whole:
            return self._route.solve(monitor)
        result = self._route.solve(monitor)
        solved = result.status is Status.SOLVED
        if result.status is Status.INFEASIBLE or (solved and self._set.contains(result.x)):
            return result
        self._take_set(self.point() if solved else self._start)
        return self._route.solve(monitor)

    def _take_set(self, start: tuple[Vector, Vector] | None) -> None:
        route = Session(self.problem, self.options)
        if start is not None:
            route.start_from(*start)
        self._route, self._whole = route, True

    def update(self, problem: Problem) -> None:
        old, self.problem = self.problem, problem
        if self._whole:
            self._route.update(problem)
        elif problem.g is old.g:
            self._route.update(problem._replace(g=self._rest))
        elif (relaxed := self._relax(problem)) is not None and type(self._route) is Session:
            self._route.update(relaxed)
        else:
            self._take_set(self.point())

    @property
    def inner(self) -> Route:
        """The route of the last solve, with the set or without it."""
        return self._route

    def point(self) -> tuple[Vector, Vector]:
        x, multipliers = self._route.point()
        return x, multipliers if self._whole else multipliers[: self.problem.constraint.shape[0]]

    def start_from(self, x: Vector, multipliers: Vector) -> None:
        self._start = x.copy(), multipliers.copy()
        stated = multipliers if self._whole else multipliers[: self.problem.constraint.shape[0]]
        self._route.start_from(x, stated)
