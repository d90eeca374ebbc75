import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flcmo_fast as fl
from tests.reference import assert_lasso_optimal, clarabel_optimum

seeds = st.integers(0, 2**32 - 1)


def _box_and_constraint(random, n, m):
    """Bounds, some infinite, and rows that a point within them meets."""
    x = random.standard_normal(n) * (random.random(n) < 5 / n + 0.05)
    lower = np.where(random.random(n) < 0.3, np.minimum(x, 0) - random.random(n), -np.inf)
    upper = np.where(random.random(n) < 0.3, np.maximum(x, 0), np.inf)
    C = random.standard_normal((m, n))
    return lower, upper, C, -C @ x


@given(seeds, st.integers(2, 25), st.floats(0, 0.9), st.booleans())
def test_quadratic_programs(seed, n, rows, polish):
    random = np.random.default_rng(seed)
    A = random.standard_normal((random.integers(1, 2 * n), n))
    W, q, weights = A.T @ A, A.T @ random.standard_normal(len(A)), random.random(n) + 0.01
    lower, upper, C, d = _box_and_constraint(random, n, int(rows * n))
    result = fl.solve(fl.Quadratic(W, q), fl.L1(weights, lower, upper), C, d, polish=polish)
    optimum, _ = clarabel_optimum(W, q, weights, lower, upper, C, d)
    assert result.status == "solved"
    assert result.objective == pytest.approx(optimum, rel=1e-6, abs=1e-8)


@settings(max_examples=12)
@given(seeds, st.integers(0, 6), st.sampled_from([0.5, 0.1, 0.01]))
def test_wide_lassos(seed, m, fraction):
    random, n = np.random.default_rng(seed), 400
    A = random.standard_normal((25, n)) * np.exp(random.standard_normal(n))
    b = random.standard_normal(25)
    lower, upper, C, d = _box_and_constraint(random, n, m)
    delta = fraction * np.abs(A.T @ b).max()
    result = fl.lasso(A, b, delta, C, d, lower=lower, upper=upper)
    optimum, _ = clarabel_optimum(A.T @ A, -A.T @ b, np.full(n, delta), lower, upper, C, d)
    assert result.route == "working_set"
    assert result.objective == pytest.approx(optimum + b @ b / 2, rel=1e-6)
    assert_lasso_optimal(result, A, b, delta, C if m else None, d, lower=lower, upper=upper)
