"""Small re-solves from Python, at one compiled call for the update and one for the solve."""

from typing import Any

import numpy as np
from numba.core import types

from flcmo_fast.api.handles.session import Session, load, solve_briefly
from flcmo_fast.model.monitor import explain
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.result import Result, Status
from flcmo_fast.prepare.full import FullRoute
from flcmo_fast.prepare.remedies.schedule import FIRST_REMEDY

SMALL = 1e6  # entries read by an iteration; above it, Python's share does not show
_FLOAT = np.dtype(np.float64)
_NONE = np.empty(0)


def suits_repeater(session: Session, route: FullRoute, options: Options) -> bool:
    watched = options.callback is not None or options.history or options.verbose
    certified = options.method == "exact" and options.tol > 0.0
    return session.has_value and certified and not watched and route.cost < SMALL


class Repeater:
    """Handles the usual case only, and leaves every refusal and every other end to the route."""

    def __init__(self, session: Session, problem: Problem, options: Options) -> None:
        self.session, self.unread = session, False
        self._run, self._certificate = session.run, session.run.certificate
        self._x, self._multipliers = session.x, self._certificate.multipliers
        self._shapes = session.d.shape, session.q.shape, session.b.shape
        self._most = min(options.max_iter, FIRST_REMEDY - 1)
        self._message = explain(Status.SOLVED, problem.g.convex and problem.f.convex)
        # These skip Numba's dispatch, and with it its checks of the arguments.
        kind, vector = session._numba_type_, types.float64[::1]
        self._load = load.compile((kind, *[vector] * 4))  # type: ignore[attr-defined]
        self._solve = solve_briefly.compile((kind, types.intp))  # type: ignore[attr-defined]

    def update(self, d: Any, q: Any, b: Any) -> bool:
        """Take finite float64 vectors of the right sizes. For anything else, change nothing."""
        d_shape, q_shape, b_shape = self._shapes
        if not (d is None or _is_plain(d, d_shape)):
            return False
        if not ((q is None or _is_plain(q, q_shape)) and (b is None or _is_plain(b, b_shape))):
            return False
        self.unread = True
        return self._load(
            self.session,
            _NONE if d is None else d,
            _NONE,
            _NONE if q is None else q,
            _NONE if b is None else b,
        )

    def read(self, problem: Problem) -> Problem:
        """The problem with the data that `update` has taken."""
        session = self.session
        d, q, b = (part if part.size else None for part in (session.d, session.q, session.b))
        if b is not None and np.array_equal(b, problem.f.b):  # type: ignore[attr-defined]
            b = None  # spares the route a pass over A
        return problem.updated(d, q, b, None)

    def solve(self) -> Result | None:
        """None if a few iterations were not enough; the route goes on from them."""
        session, certificate = self.session, self._certificate
        if not self._solve(session, self._most):
            return None
        return Result(
            x=self._x.copy(),
            multipliers=self._multipliers.copy(),
            intercept=session.intercept,
            objective=session.objective,
            status=Status.SOLVED,
            message=self._message,
            iterations=self._run.iterations,
            feasibility=certificate.feasibility,
            optimality=certificate.optimality,
            route=FullRoute.name,
        )


def _is_plain(value: Any, shape: tuple[int, ...]) -> bool:
    plain = type(value) is np.ndarray and value.dtype is _FLOAT
    return plain and value.shape == shape != (0,) and value.strides == (8,)
