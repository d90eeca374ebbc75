"""The gradients of the bounds that the user's terms state.

A lifted variable that a bound holds changes vᵀx at a rate that the adjoint gives. Sums and shifts
merge the bounds of several terms, and a solve keeps no record of whose is whose. But a term's entry
and its lifted variable are the same linear function of x, so their values at a random point pair
them.
"""

import numpy as np

from flcmo_fast.api.derivatives.hessian import hessian_at
from flcmo_fast.api.derivatives.lifted import lifted_point
from flcmo_fast.api.derivatives.solution import Solution
from flcmo_fast.api.derivatives.terms import Term, shaped_like
from flcmo_fast.core.face import EQUATION
from flcmo_fast.model.prox.separable import Parameter, Separable
from flcmo_fast.runtime.record import Indices, Vector

SIDES = {"lower": 1, "upper": 2}  # their places in `Separable.as_stated`
_ON_BOUND = 1e-6  # of the terms of z: a hundred times what a solve at the default `tol` leaves
_SAME = 1e-12  # of those terms at the random point


def states_bound(term: Term, side: str) -> bool:
    if not isinstance(term.g, Separable):
        return False
    bound = term.g.as_stated()[SIDES[side]]
    return isinstance(bound, np.ndarray) or bool(np.isfinite(bound))


def bound_gradients(
    terms: list[Term], side: str, solution: Solution, v: Vector, u: Vector, w: Vector
) -> list[Parameter]:
    """For terms that state that bound. Where several have the same one, the first gets it all."""
    x, probe = solution.x, np.random.default_rng(0).uniform(-1.0, 1.0, v.size)
    keys, rates = _held(side, solution, probe, v, u, w)
    gradients = []
    for term in terms:
        assert isinstance(term.g, Separable)
        stated = term.g.as_stated()
        z, bound = term.at(x), stated[SIDES[side]]
        near = (np.abs(z - bound) <= _ON_BOUND * term.sizes(x)) & np.isfinite(stated[0])
        gradient, entries = np.zeros(z.size), near.nonzero()[0]
        own, slack = term.moved(probe)[entries], _SAME * term.sizes(probe)[entries]
        starts, stops = keys.searchsorted(own - slack), keys.searchsorted(own + slack, "right")
        for entry, start, stop in zip(entries, starts, stops, strict=True):
            gradient[entry], rates[start:stop] = rates[start:stop].sum(), 0.0
        gradients.append(shaped_like(bound, gradient))
    return gradients


def _held(
    side: str, solution: Solution, probe: Vector, v: Vector, u: Vector, w: Vector
) -> tuple[Vector, Vector]:
    """Of the lifted variables at that bound: their values at the probe, sorted, and their rates."""
    point, n = lifted_point(solution), v.size
    (f, _, rows), y = point.problem, point.y
    lower, upper = point.g.domain_bounds(y.size)
    at_lower = (y == lower) & ((y < upper) | (point.subgradient < 0.0))
    held = at_lower if side == "lower" else (y == upper) & ~at_lower
    held &= point.g.couplings(y.size)[0] != EQUATION  # a ball's or a simplex's are no parameters
    held[n : n + solution.problem.constraint.inequalities] = False
    curved = hessian_at(f, solution.x, u.nonzero()[0]).times(u)
    rates = np.append(v - curved - w @ rows.C, w[rows.equations :])[held]
    keys = np.append(probe, (rows.C @ probe)[rows.equations :])[held]
    order: Indices = keys.argsort()
    return keys[order], rates[order]
