"""The polish for a loss that is not quadratic: proximal Newton steps, each a weighted Lasso."""

from collections.abc import Callable, Iterator

import numpy as np

from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.result import Result, Status
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.prepare.assembly import LARGEST_PATTERN
from flcmo_fast.runtime.memory import fits
from flcmo_fast.runtime.record import Vector

_STEPS = 50
_DAMPING = 1e-2, 1e-12  # the first and the least curvature of a row, relative to its bound
_NOISE = 1e-13  # a relative rise of the objective that is only rounding


def suits_newton(problem: Problem, spent: float) -> bool:
    """Whether the iterations have read as many entries as all the steps may."""
    f, n = problem.f, problem.size
    if not isinstance(f, Loss) or f.quadratic or not isinstance(problem.g, Separable):
        return False
    step = n * (f.A.entries / 8 + n * n / 24) + 7e5
    return n <= LARGEST_PATTERN and fits(3 * n * n) and spent >= 30 * step


def newton_steps(
    problem: Problem,
    x: Vector,
    multipliers: Vector,
    solve: Callable[[Problem, Vector, Vector], Result],
) -> Iterator[tuple[Vector, Vector]]:
    """Yield ever better x and λ. `solve` takes a quadratic problem and its start."""
    f, g = problem[:2]
    assert isinstance(f, Loss)
    damping, value = _DAMPING[0], np.inf  # the start need not be feasible, so any step improves it
    for _ in range(_STEPS):
        predictions = f.A.times(x)
        slopes, intercept = f.slopes(predictions)
        predictions += intercept
        weights = f.row_weights * np.maximum(f.bends(predictions), damping * f.bend)
        target = predictions - np.divide(slopes, weights, out=0.0 * slopes, where=weights > 0.0)
        if not np.isfinite(target).all():
            return
        model = LeastSquares(f.A, target, sample_weight=weights, intercept=f.intercept)
        found = solve(problem._replace(f=model), x, multipliers)
        if found.status is not Status.SOLVED:
            return
        yield found.x, found.multipliers
        length, reached = 1.0, f.value_at(found.x) + g.value_at(found.x)
        if not reached <= value * (1.0 + _NOISE):
            length, reached = _line_search(f, g, x, found.x - x)
            if not reached < value:
                return
        x = found.x if length == 1.0 else x + length * (found.x - x)
        multipliers, value = found.multipliers, reached
        damping = max(0.03 * damping, _DAMPING[1]) if length == 1.0 else min(3 * damping, 1.0)


def _line_search(f: Loss, g: Penalty, x: Vector, move: Vector) -> tuple[float, float]:
    """The best length and its objective. An exact one crosses the kink that spoilt the step."""
    from scipy.optimize import minimize_scalar  # slow to import, and seldom needed

    start, change = f.A.times(x), f.A.times(move)

    def objective(length: float) -> float:
        return f.total_loss(start + length * change)[0] + g.value_at(x + length * move)

    best = minimize_scalar(objective, bounds=(0.0, 1.0), options={"xatol": 1e-9})
    return best.x, best.fun
