"""New routes that go on from where another one stands."""

import dataclasses
from typing import NamedTuple

import numpy as np

from flcmo_fast.api.dispatch import whole_route
from flcmo_fast.api.handles.session import Session, new_session
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.smooth.quadratic import DenseQuadratic
from flcmo_fast.prepare.full import FullRoute
from flcmo_fast.prepare.route import Route, RouteFactory
from flcmo_fast.prepare.slack import SlackRoute
from flcmo_fast.runtime.memory import MemoryLimit
from flcmo_fast.runtime.record import Vector

_LONG_RUN = 10**6  # iterations, over which the polish's tables are sure to pay


class Point(NamedTuple):
    """The method's whole state. λ and v are for the rows of C, then those of G."""

    x: Vector
    multipliers: Vector
    v: Vector


def loop_of(route: Route) -> FullRoute | None:
    """The one compiled loop behind a route, if it has just one."""
    if isinstance(route, SlackRoute):
        return route.inner
    return route if isinstance(route, FullRoute) else None


def point_of(route: Route) -> Point:
    x, multipliers = route.point()
    loop = loop_of(route)
    v = np.zeros_like(multipliers) if loop is None else loop.run.plant.controller.v.copy()
    return Point(x.copy(), multipliers, v)


def resumed(factory: RouteFactory, problem: Problem, options: Options, point: Point) -> Route:
    v0 = point.v if options.steered else None
    route = factory(problem, dataclasses.replace(options, x0=point.x, v0=v0))
    route.start_from(point.x, point.multipliers)
    return route


def detached(
    problem: Problem, options: Options, point: Point, like: Route
) -> tuple[Session, float]:
    """A session that shares nothing writable with any other, and the cost of its iteration."""

    def factory(problem: Problem, options: Options) -> Route:
        if not (isinstance(like, FullRoute) and type(like.model.record) is DenseQuadratic):
            return whole_route(problem, options)
        record = DenseQuadratic(
            W=like.model.record.W, gradient_at_zero=like.model.record.gradient_at_zero.copy()
        )
        return FullRoute(problem, options, like.model._replace(record=record))  # one Gram matrix

    with MemoryLimit(options.memory_limit):
        loop = loop_of(resumed(factory, problem, options, point))
        assert loop is not None
        loop.offer_polish(_LONG_RUN)
    return new_session(problem, loop), loop.cost
