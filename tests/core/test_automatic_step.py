import numpy as np
import pytest

import flcmo_fast as fl

EDGE = np.sqrt(6) / 6
QUARTIC = fl.Smooth(lambda x: (x**4 - x**2).sum(), lambda x: 4 * x**3 - 2 * x)
QUADRANT = fl.Box([-np.inf, EDGE], [-EDGE, np.inf])


@pytest.mark.parametrize("x0", [(0, 0), (9, -9), (-1e6, 1e6), (1e9, 1e9), (-1e30, 1e30)])
def test_quartic_is_solved_from_far_and_not_a_moment_sooner(x0):
    result = fl.solve(QUARTIC, QUADRANT, [1, 1], 0.3, x0=x0)
    assert result.status == "solved"
    np.testing.assert_allclose(result.x, [-0.80764732, 0.50764732], atol=1e-8)


def test_overstated_lipschitz_constant_does_not_loosen_the_verdict():
    f = fl.Smooth(lambda x: np.cosh(x - 1).sum(), lambda x: np.sinh(x - 1), lipschitz=1e15)
    np.testing.assert_allclose(fl.solve(f, None, x0=[5, -3]).x, 1, atol=1e-8)


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
def test_pursuit_recovers_a_sparse_signal_in_any_units(size, polish):
    rng = np.random.default_rng(0)
    C, x = rng.standard_normal((60, 600)), np.zeros(600)
    x[::100] = size * rng.standard_normal(6)
    result = fl.basis_pursuit(C, -C @ x, polish=polish, max_iter=40 if polish else 500)
    np.testing.assert_allclose(result.x, x, atol=size * (1e-10 if polish else 1e-7))


def test_nuclear_norm_completes_a_matrix():
    rng = np.random.default_rng(0)
    matrix = (rng.standard_normal((30, 2)) @ rng.standard_normal((2, 20))).ravel()
    seen = np.eye(600)[rng.choice(600, 450, replace=False)]
    result = fl.solve(None, fl.Nuclear((30, 20), 1), seen, -seen @ matrix, max_iter=1000)
    np.testing.assert_allclose(result.x, matrix, atol=1e-6)
