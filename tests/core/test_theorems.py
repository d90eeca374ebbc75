"""The paper's rates, on the iterates of its printed law."""

import numpy as np
import pytest
from scipy.linalg import null_space

import flcmo_fast as fl

RNG = np.random.default_rng(0)
C, D, START = RNG.standard_normal((3, 10)), RNG.standard_normal(3), 5 * RNG.standard_normal(10)
BASIS = np.linalg.qr(RNG.standard_normal((10, 10)))[0]
LEAST, MOST = 1.0, 10.0
STRONGLY_CONVEX = fl.Quadratic(BASIS * np.linspace(LEAST, MOST, 10) @ BASIS.T, START[::-1])


def iterates(f, g, C, d, count, **options):
    solver = fl.Solver(f, g, C, d, method="paper", tol=0, accelerate=False, **options)
    return np.array([solver.step().x for _ in range(count)])


@pytest.mark.parametrize("g", [fl.L1(1), fl.Box(-1, 1), fl.TotalVariation(2)], ids=repr)
@pytest.mark.parametrize("step", [0.02, 1 / MOST, 1.9 / MOST])
def test_theorem_1_each_step_contracts_towards_one_fixed_point(g, step):
    rate = max(abs(1 - step * LEAST), abs(1 - step * MOST))
    options = {"method": "paper", "step": step, "tol": 0, "max_iter": 3000, "x0": -START}
    rest = fl.solve(STRONGLY_CONVEX, g, C, D, **options).x
    errors = np.linalg.norm(
        iterates(STRONGLY_CONVEX, g, C, D, 60, step=step, x0=START) - rest, axis=1
    )
    assert errors[0] > 0.1
    assert (errors[1:] <= rate * errors[:-1] + 1e-13).all()


@pytest.mark.parametrize("pole", [0.3, 0.96])
def test_theorem_1_rate_is_the_slower_of_plant_and_controller(pole):
    options = {"step": 1 / MOST, "poles": (pole, pole / 2), "x0": START, "v0": np.ones(3)}
    path = iterates(STRONGLY_CONVEX, fl.L1(1), C, D, 1500, **options)
    errors = np.linalg.norm(path[:200] - path[-1], axis=1)
    rate = max(1 - LEAST / MOST, pole)
    assert (errors <= 10 * errors[0] * rate ** np.arange(200) + 1e-13).all()
    if pole == rate:
        assert errors[-1] / errors[-2] == pytest.approx(pole, rel=1e-4)


def test_theorem_2_without_strong_convexity():
    """Least squares of rank 4 in a 7-dimensional feasible set, inside an inactive box."""
    A, b = RNG.standard_normal((4, 10)), RNG.standard_normal(4)
    f, step = fl.LeastSquares(A, b), 1 / np.linalg.norm(A, 2) ** 2
    alpha = np.linalg.svd(A @ null_space(C), compute_uv=False)[-1] ** 2
    path = iterates(f, fl.Box(-100, 100), C, D, 100, step=step, x0=START)
    gaps = np.array([f.value(x) for x in path])  # the least value is zero
    assert gaps[0] > 1
    assert (gaps[1:] <= (1 - step * alpha) * gaps[:-1] + 1e-25).all()


def test_theorem_2_without_convexity():
    """t² + 3 sin²t meets the Polyak–Łojasiewicz inequality with α = 1/32, and has L = 8."""
    f = fl.Smooth(lambda x: (x**2 + 3 * np.sin(x) ** 2).sum(), lambda x: 2 * x + 3 * np.sin(2 * x))
    path = iterates(f, None, [1, -1], 0, 40, step=1 / 8, x0=[30, 11])
    gaps = np.array([f.value(x) for x in path])
    assert gaps[0] > 100 and gaps[-1] < 1e-12
    assert (gaps[1:] <= (1 - 1 / 8 / 32) * gaps[:-1] + 1e-25).all()
