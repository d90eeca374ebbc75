"""Where a path begins: the least multiple of the penalty at which the solution is at rest."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flcmo_fast.api.delta_max import least_delta
from flcmo_fast.api.dispatch import new_route
from flcmo_fast.api.multiples import multiple
from flcmo_fast.linalg.rows import reciprocals
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem, sized
from flcmo_fast.model.prox.folded import Folded
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.result import DEAD_ENDS, Result, Status
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.runtime.record import Vector

_EXACT_FIT = 1e-16  # of the loss at zero: the gradient that is left is only error
_CLOSE = 1e-6  # the relative accuracy of a top that is found by a search
_AT_REST = 1e-9  # of the change of g over a decade of scales: any less is the solver's error
_MOST_SOLVES = 24  # in each stage of a search


class Top(NamedTuple):
    delta: float
    x: Vector
    multipliers: Vector


def at_scale(problem: Problem, s: float, with_ridge: bool) -> Problem:
    """The problem with s·g. Without `with_ridge` g is separable, and only its weights change."""
    if with_ridge:
        return problem._replace(g=sized(multiple(problem.g, float(s)), problem.size))
    assert isinstance(problem.g, Separable)
    return problem._replace(g=problem.g.scaled(float(s)))


def first_scale(problem: Problem, with_ridge: bool, monitor: Monitor) -> tuple[float, Top | None]:
    """The first value of a default grid, and the solution there if it was found on the way."""
    f, g, _ = problem
    if isinstance(g, Folded):  # at zero it has the slopes of ℓ1
        g = Separable(g.weight)
    if not (isinstance(g, Separable) and g.plain and (isinstance(f, Loss) or not with_ridge)):
        return _searched_scale(problem, monitor), None
    problem = problem._replace(g=g)
    top = top_of_path(problem, monitor)
    # A ridge on the variables without a kink moves them with the scale, and so moves the top.
    for _ in range(_MOST_SOLVES if with_ridge and np.any(g.ridge * (g.weight == 0.0)) else 0):
        if top is None or top.delta == 0.0:
            break
        before, top = top, top_of_path(problem._replace(g=g.scaled(1.0, top.delta)), monitor)
        if top is not None and abs(top.delta - before.delta) <= _AT_REST * before.delta:
            break
    return top.delta if top and top.delta > 0.0 else _useful_delta(problem, monitor), top


def _gradient(problem: Problem, x: Vector) -> Vector:
    """Of f alone. On a data matrix its pass refuses NaN."""
    if not isinstance(f := problem.f, Loss):
        return f.gradient_at(x)
    predictions = f.A.times(x) if x.any() else np.zeros(f.A.shape[0])
    return f.A.survey(f.slopes(predictions)[0])[0]


def top_of_path(problem: Problem, monitor: Monitor) -> Top | None:
    """Where the first penalised coefficient leaves zero; None if zero is not feasible."""
    f, g, constraint = problem
    assert isinstance(f, Loss) and isinstance(g, Separable)
    x, multipliers = np.zeros(problem.size), np.zeros(constraint.shape[0])
    gradient, free = _gradient(problem, x), np.broadcast_to(g.weight == 0.0, x.shape)
    if np.any(~free & ((g.lower > 0.0) | (g.upper < 0.0))):
        return None
    if (chosen := free.nonzero()[0]).size:
        rest = Problem(
            f.on_columns(f.A.restricted(chosen)),
            g.restricted(chosen),
            constraint.restricted(chosen),
        )
        result = _solved(rest, monitor, tol=1e-10)
        if result.status in DEAD_ENDS:
            return None
        x[chosen], multipliers = result.x, _stacked(result)
        gradient = _gradient(problem, x) + g.ridge * x
        at_zero = f.total_loss(np.zeros(f.A.shape[0]))[0]
        if result.objective - f.least <= _EXACT_FIT * (at_zero - f.least):
            return Top(0.0, x, np.zeros_like(multipliers))
    elif not constraint.admits_zero:
        return None
    delta, multipliers = least_delta(gradient, x, multipliers, g, constraint, monitor)
    return Top(delta, x, multipliers)


def _useful_delta(problem: Problem, monitor: Monitor) -> float:
    """Where the path has no end at zero: about the δ above which the solution stays as it is."""
    g = problem.g
    assert isinstance(g, Separable)
    inverse = reciprocals(np.broadcast_to(g.weight, problem.size))
    largest = np.abs(inverse * _gradient(problem, np.zeros(problem.size))).max()
    result = _solved(at_scale(problem, 10.0 * largest, False), monitor, tol=1e-8, max_iter=2000)
    if np.isfinite(result.x).all():
        gradient = _gradient(problem, result.x) + g.ridge * result.x
        largest = max(largest, np.abs(inverse * gradient).max())
        if result.status is Status.SOLVED:  # the constraints may project most of the gradient
            multipliers = _stacked(result)
            delta, _ = least_delta(gradient, result.x, multipliers, g, problem.constraint, monitor)
            largest = delta if delta > 1e-6 * largest else largest
    return float(largest) if 0.0 < largest < math.inf else 1.0


def _searched_scale(problem: Problem, monitor: Monitor) -> float:
    """The top for any g, from a few solves.

    Let x₀ be the solution at large scales. It is optimal for s if ∇f(x₀)ᵀ(x − x₀) +
    s·(g(x) − g(x₀)) ≥ 0 for all feasible x. So the solution x at a scale under the top gives the
    bound top ≥ −∇f(x₀)ᵀ(x − x₀)/(g(x) − g(x₀)). Solving at that bound is Dinkelbach's method.
    """
    g, zero = problem.g, np.zeros(problem.size)

    def solution(s: float) -> Vector | None:
        result = _solved(at_scale(problem, s, True), monitor, tol=1e-10)
        usable = result.status not in (*DEAD_ENDS, Status.TIME_LIMIT)
        return result.x if usable and np.isfinite(result.x).all() else None

    gradient = _gradient(problem, zero)
    rise = g.value_at(-gradient) - g.value_at(zero)
    guess = float(gradient @ gradient) / rise if rise > 0.0 and gradient.any() else 1.0
    if (found := _bracket(solution, g.value_at, guess)) is None:
        return guess
    low, x, high, rest = found
    gradient, least = _gradient(problem, rest), g.value_at(rest)
    noise = _AT_REST * (g.value_at(x) - least)
    for _ in range(_MOST_SOLVES):
        bound = float(gradient @ (rest - x)) / (g.value_at(x) - least)
        low = (1.0 + _CLOSE) * max(bound, low)
        if low >= high or (moved := solution(low)) is None or g.value_at(moved) - least <= noise:
            break
        x = moved
    return min(low, high)


def _bracket(
    solution: Callable[[float], Vector | None], value: Callable[[Vector], float], s: float
) -> tuple[float, Vector, float, Vector] | None:
    """A scale at which x has moved and one at which it rests, each with its x; or None."""
    known: list[tuple[float, Vector, float]] = []  # scales that rise tenfold, with x and g(x)
    for _ in range(_MOST_SOLVES):
        if (x := solution(s)) is None:
            return None
        known = sorted([*known, (s, x, value(x))], key=lambda entry: entry[0])
        values = [entry[2] for entry in known]
        fall = values[0] - values[-1]
        # g at a point as large as x shows what a change that is only the solver's error would be.
        size = max(abs(values[0]), abs(value(x * np.resize([1.0, -1.0, 0.0], x.size))))
        if len(known) > 1 and fall <= _CLOSE * size:
            s = known[0][0] / 10.0
        elif len(known) == 1 or (values[-1] != 0.0 and values[-2] - values[-1] > _CLOSE * fall):
            s = known[-1][0] * 10.0
        else:
            k = max(k for k, own in enumerate(values) if own - values[-1] > _CLOSE * fall)
            return *known[k][:2], *known[k + 1][:2]
    return None


def _solved(problem: Problem, monitor: Monitor, **settings: Any) -> Result:
    """An auxiliary problem, within the caller's time."""
    options = Options(
        time_limit=monitor.remaining, memory_limit=monitor.options.memory_limit, **settings
    )
    return new_route(problem, options).solve(Monitor(options))


def _stacked(result: Result) -> Vector:
    return np.concatenate([result.multipliers, result.inequality_multipliers])
