"""The state of a `Solver`: as users see it, as a new route takes it up, and as it is stored."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from flcmo_fast.api.dispatch import new_route
from flcmo_fast.core.settings import LARGEST_COPY
from flcmo_fast.model.labels import Axes, plain_axes
from flcmo_fast.model.matrices.pattern import Pattern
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
    route = new_route(problem, options_at(options, point))
    route.start_from(point.x, point.multipliers)
    return route


def detached(problem: Problem, options: Options, point: Iterate, like: Route | None) -> Session:
    """The same on all variables. It shares nothing writable with the other, and resets to here."""
    session = Session(
        problem, options_at(options, point), like.setup if isinstance(like, Session) else None
    )
    session.start_from(point.x, point.multipliers, always=True)
    return session


def options_at(options: Options, point: Iterate) -> Options:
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
    problem: Problem,
    g: Penalty | None,
    options: Options,
    axes: Axes,
    point: Iterate,
    patterns: Mapping[str, Pattern],
) -> dict[str, Any]:
    """What a pickle holds. g is as the user stated it, and so are the patterns of C and G."""
    f, _, constraint = problem
    rows: dict[str, Any] = dict(zip("CdGh", constraint.parts(), strict=True))
    for name in "CG":
        if name in patterns and patterns[name].size <= LARGEST_COPY:
            rows[name] = patterns[name].filled(patterns[name].values_of(rows[name]))  # type: ignore[arg-type]
    default, names = Options(), (field.name for field in dataclasses.fields(Options))
    values = {name: getattr(options, name) for name in names}
    return {
        "f": None if isinstance(f, Zero) else f,
        "g": g,
        **rows,
        **{key: value for key, value in values.items() if value is not getattr(default, key)},
        **({"labels": plain_axes(axes)} if axes else {}),
        "state": point._asdict(),
    }
