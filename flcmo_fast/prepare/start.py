"""The FL iteration's first step length, which it later adapts, except under the paper's law."""

import math

import numpy as np

from flcmo_fast.core.interfaces import SmoothTerm
from flcmo_fast.core.step import Plant, State
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.runtime.record import Vector


def _norm(x: Vector) -> float:
    return math.sqrt((x * x).sum())


def local_curvature(f: SmoothTerm, x: Vector, root: Vector, constant: bool, rounds: int) -> float:
    """‖∇²f(x)‖ in the metric, from below, by power iteration on differences of the gradient."""
    base, moved = np.empty_like(x), np.empty_like(x)
    f.gradient(x, base)
    direction = np.random.default_rng(0).standard_normal(x.size)
    distance = (1.0 if constant else 1e-5) * (_norm(x / root) or 1.0)
    curvature = 0.0
    for _ in range(rounds):
        f.gradient(x + distance * root * direction / _norm(direction), moved)
        direction = root * (moved - base)
        last, curvature = curvature, _norm(direction) / distance
        if not 0.0 < curvature < math.inf:
            return last
        if abs(curvature - last) <= 1e-6 * curvature:
            break
        if constant:  # far enough that ∇f(x) does not drown the difference
            distance = max(distance, _norm(root * base) / curvature)
    return curvature


def balanced_step(g: Penalty, plant: Plant, state: State) -> float:
    """The step for an f with no curvature: ‖x‖/‖slope‖ at the nearest point with Cx + d = 0."""
    factor, root, n = plant.factor, state.root, state.x.size
    offset, multipliers, normal = np.empty(factor.rank), np.zeros(factor.rank), np.empty(n)
    factor.to_factor_rows(state.d, offset, state.scratch)
    factor.project(state.x, offset, 1.0, multipliers, normal, state.scratch)
    point, gradient, nearest = state.x - state.metric * normal, np.empty(n), np.empty(n)
    if not point.any():
        plant.g.prox(point, np.full(n, min(1.0, g.longest_step / 2)), nearest)
        point = nearest
    plant.f.gradient(point, gradient)
    x_norm = _norm(point / root) or 1.0
    penalty = 0.0 if g.indicator else abs(g.value_at(point))
    slope = _norm(root * gradient) + (penalty / x_norm if math.isfinite(penalty) else 0.0)
    if not 0.0 < slope < math.inf:
        return 1.0
    if gradient.any() or not g.convex:
        return x_norm / slope
    # As in basis pursuit, f has no slope. The nearest feasible point keeps about rank/n of each
    # entry of a sparse solution. A step on the scale of those entries keeps p sparse, which the
    # engine needs.
    return 2.5 * n / max(factor.rank, 1) * x_norm / slope
