"""Models in CVXPY. Each is a problem, and a call that sets its parameters for a step."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from benchmarks.inner_loops import _masses, _trajectory

Model = tuple[cp.Problem, Callable[[int], None]]


def mpc(count: int = 3, horizon: int = 10, varying: bool = False) -> Model:
    """Masses on springs, from a new state at each step. If `varying`, the gain of B drifts too."""
    A, B = _masses(count)
    starts = _trajectory(A, B, 0)
    start, gain = cp.Parameter(len(A)), cp.Parameter(B.shape) if varying else B
    x, u = cp.Variable((len(A), horizon + 1)), cp.Variable((B.shape[1], horizon))
    rows = [x[:, 0] == start, x[:, 1:] == A @ x[:, :-1] + gain @ u]
    limits = [u <= 0.5, u >= -0.5, x <= 3.0, x >= -3.0]

    def set_step(k: int) -> None:
        start.value = starts[k]
        if varying:
            gain.value = (1.0 + 0.2 * np.sin(0.3 * k)) * B

    cost = cp.sum_squares(x) + 0.1 * cp.sum_squares(u)
    return cp.Problem(cp.Minimize(cost), rows + limits), set_step


def lasso(A: np.ndarray, b: np.ndarray, delta: float) -> Model:
    """With a zero sum. δ falls by a tenth at each step."""
    x, weight = cp.Variable(A.shape[1]), cp.Parameter(nonneg=True)
    cost = 0.5 * cp.sum_squares(A @ x - b) + weight * cp.norm1(x)

    def set_step(k: int) -> None:
        weight.value = delta * 0.9**k

    return cp.Problem(cp.Minimize(cost), [cp.sum(x) == 0]), set_step


def portfolio(n: int = 40, factors: int = 4) -> Model:
    """Long only, with a cap and a limit on turnover. The forecast and the aversion to risk move."""
    random = np.random.default_rng(0)
    F, own = 0.2 * random.standard_normal((n, factors)), random.uniform(0.01, 0.05, n)
    x, forecast, aversion = cp.Variable(n, nonneg=True), cp.Parameter(n), cp.Parameter(nonneg=True)
    gain = forecast @ x - aversion * cp.quad_form(x, F @ F.T + np.diag(own))
    limits = [cp.sum(x) == 1, x <= 0.15, cp.norm1(x - 1 / n) <= 0.8]

    def set_step(k: int) -> None:
        forecast.value = 0.05 * np.random.default_rng(k).standard_normal(n)
        aversion.value = 1.0 + 0.5 * k

    return cp.Problem(cp.Maximize(gain), limits), set_step
