import numpy as np
import pytest

import flcmo_fast as fl


@pytest.mark.parametrize("groups", [1, 3])
@pytest.mark.parametrize("level", [1e2, 1e4])
@pytest.mark.parametrize("loss", [fl.LeastSquares, lambda A, b: fl.Huber(A, b, 5.0)])
def test_a_level_along_the_rows_does_not_slow_the_iteration(loss, level, groups):
    random = np.random.default_rng(0)
    A, b = random.standard_normal((60, 30)), random.standard_normal(60)
    sums = fl.Affine.groups(np.arange(30) % groups)
    plain = fl.solve(loss(A, b), fl.L1(2.0), sums, polish=False)
    raised = fl.solve(loss(A + level, b), fl.L1(2.0), sums, polish=False)
    np.testing.assert_allclose(raised.x, plain.x, atol=1e-6)
    assert raised.iterations <= 8 * plain.iterations


def test_a_solver_with_a_level_follows_its_updates():
    random = np.random.default_rng(1)
    A, b = random.standard_normal((40, 10)), random.standard_normal(40)
    solver = fl.Solver(fl.LeastSquares(A + 1e3, b), fl.L1(1.0), np.ones(10), polish=False)
    for total in (0.0, 1.0, -2.0):
        solver.update(b=b + 1e3 * total, d=-total)
        wanted = fl.lasso(A, b, 1.0, np.ones(10), -total)
        np.testing.assert_allclose(solver.solve().x, wanted.x, atol=1e-6)
