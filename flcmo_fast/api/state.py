"""The state of a `Solver`: as users see it, as a new route takes it up, and as it is stored."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from flcmo_fast.api.dispatch import new_route
from flcmo_fast.model.labels import Axes, plain_axes
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.result import Status
from flcmo_fast.model.smooth.zero import Zero
from flcmo_fast.pickles import Stored
from flcmo_fast.prepare.route import Route
from flcmo_fast.prepare.session import Session
from flcmo_fast.runtime.record import Vector


@dataclasses.dataclass(eq=False, kw_only=True)
class State(Stored):
    """A copy of the iterate, as `Solver.step` returns it.

    Attributes
    ----------
    x, multipliers, inequality_multipliers : ndarray
    v : ndarray
        The controller's state, which is the next value of Cx + d.
    status : Status or None
        None until there is a verdict.
    """

    x: Vector
    multipliers: Vector
    inequality_multipliers: Vector
    v: Vector
    status: Status | None


class Iterate(NamedTuple):
    """The method's whole state. λ and v are for the rows of C, then those of G."""

    x: Vector
    multipliers: Vector
    v: Vector


def iterate_of(route: Route) -> Iterate:
    x, multipliers = route.point()
    v = route.report.controls() if isinstance(route, Session) else np.zeros_like(multipliers)
    return Iterate(x.copy(), multipliers, v)


def resumed(problem: Problem, options: Options, point: Iterate) -> Route:
    """A new route that goes on from where another one stood."""
    route = new_route(problem, _at(options, point))
    route.start_from(point.x, point.multipliers)
    return route


def detached(problem: Problem, options: Options, point: Iterate, like: Route) -> Session:
    """The same on all variables. It shares nothing writable with the other, and resets to here."""
    session = Session(
        problem, _at(options, point), like.setup if isinstance(like, Session) else None
    )
    session.start_from(point.x, point.multipliers, always=True)
    return session


def _at(options: Options, point: Iterate) -> Options:
    return dataclasses.replace(options, v0=point.v) if options.steered else options


def public_state(point: Iterate, equations: int, status: Status | None) -> State:
    x, multipliers, v = point
    return State(
        x=x,
        multipliers=multipliers[:equations],
        inequality_multipliers=multipliers[equations : v.size],
        v=v[:equations],
        status=status,
    )


def stored_arguments(
    problem: Problem, g: Penalty | None, options: Options, axes: Axes, point: Iterate
) -> dict[str, Any]:
    """What a pickle holds. g is as the user stated it."""
    f, _, constraint = problem
    default, names = Options(), (field.name for field in dataclasses.fields(Options))
    values = {name: getattr(options, name) for name in names}
    return {
        "f": None if isinstance(f, Zero) else f,
        "g": g,
        **dict(zip("CdGh", constraint.parts(), strict=True)),
        **{key: value for key, value in values.items() if value is not getattr(default, key)},
        **({"labels": plain_axes(axes)} if axes else {}),
        "state": point._asdict(),
    }
