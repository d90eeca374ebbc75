"""Trend filters stay sparse, whatever their loss and however they are spelt."""

import numpy as np
import scipy.sparse as sp
from numpy.testing import assert_allclose

import flcmo_fast as fl

N = 600
EYE = sp.eye_array(N, format="csr")
D = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(N - 2, N), format="csr")
WALK = np.random.default_rng(0).standard_normal(N).cumsum()


def assert_finished(result):
    assert (result.status, result.finish, result.iterations) == ("solved", "interior_point", 0)


def test_intercept_is_certified_without_a_dense_factor():
    """The limit leaves no room for one, and a verdict without a bound has no gap."""
    g = fl.Composed(fl.L1(100.0), D)
    result = fl.solve(fl.LeastSquares(EYE, WALK, intercept=True), g, memory_limit=4e6)
    assert_finished(result)
    assert result.gap <= 1e-6 * result.objective
    assert_allclose(result.x + result.intercept, fl.solve(fl.LeastSquares(EYE, WALK), g).x, 0, 1e-7)
