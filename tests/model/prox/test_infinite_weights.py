"""An adaptive Lasso has the weight 1/0 where its first fit is zero."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import flcmo_fast as fl

A, b, C, WEIGHTS = np.eye(3), [4, 1, -2], np.ones(3), np.array([1, 1, np.inf])


def test_the_variable_is_held_at_zero():
    f = fl.LeastSquares(A, b)
    for result in (
        fl.lasso(A, b, 1.0, C, weights=WEIGHTS),
        fl.solve(f, fl.L1(WEIGHTS), C),
        fl.solve(f, fl.ElasticNet(WEIGHTS, 0.0, lower=-5), C),
    ):
        assert_allclose(result.x, [0.5, -0.5, 0], atol=1e-9)
        assert result.objective == pytest.approx(10.25)
    assert_allclose(fl.lasso(A, b, 0.0, C, weights=WEIGHTS).x, [1.5, -1.5, 0], atol=1e-8)
    assert fl.delta_max(A, b, C, weights=WEIGHTS) == pytest.approx(1.5)
    assert fl.L1(WEIGHTS).value([0, 0, 1]) == np.inf


def test_a_group_is_held_at_zero():
    g, f = fl.GroupL2([0, 0, 1], [np.sqrt(2), np.inf]), fl.LeastSquares(A, b)
    assert_allclose(fl.solve(f, g, C).x, [0.5, -0.5, 0], atol=1e-7)
    assert g.prox(b)[2] == 0 and g.value(b) == np.inf and g.value([1, 1, 0]) == pytest.approx(2)
    with pytest.warns(fl.ConvergenceWarning):
        assert fl.solve(f, g, [0, 0, 1], -1).status == "infeasible"


def test_a_wide_path_is_that_of_the_other_columns():
    random = np.random.default_rng(0)
    A, b, weights = random.normal(size=(20, 3000)), random.normal(size=20), np.full(3000, np.inf)
    weights[::100] = random.uniform(1, 2, 30)
    wide = fl.lasso_path(A, b, np.ones(3000), weights=weights, n_deltas=4)
    narrow = fl.lasso_path(A[:, ::100], b, np.ones(30), weights=weights[::100], n_deltas=4)
    assert_allclose(wide.deltas, narrow.deltas)
    assert_allclose(wide.objectives, narrow.objectives)


def test_a_bound_that_excludes_zero_is_named():
    with pytest.raises(ValueError, match=r"weights\[2\] is infinite.*exclude zero"):
        fl.lasso(A, b, 1.0, weights=WEIGHTS, lower=0.1)
