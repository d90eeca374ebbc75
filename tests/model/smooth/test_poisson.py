import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.linear_model import PoissonRegressor

import flcmo_fast as fl

RANDOM = np.random.default_rng(0)
A, EXPOSURE = RANDOM.standard_normal((40, 6)), RANDOM.uniform(0.5, 20, 40)
Y = RANDOM.poisson(EXPOSURE * np.exp(A[:, 0] - A[:, 1])).astype(float)


def test_ridge_with_an_exposure_agrees_with_scikit_learn():
    peer = PoissonRegressor(alpha=0.1, tol=1e-12, solver="newton-cholesky")
    peer.fit(A, Y / EXPOSURE, sample_weight=EXPOSURE)
    f = fl.Poisson(A, Y, offset=np.log(EXPOSURE), intercept=True)
    result = fl.solve(f, fl.ElasticNet(0, 0.1 * EXPOSURE.sum()))
    assert result.x == pytest.approx(peer.coef_, abs=1e-6)
    assert result.intercept == pytest.approx(peer.intercept_, abs=1e-6)
    assert result.objective < 0 <= result.gap <= 1e-6 * abs(result.objective)


@pytest.mark.parametrize("intercept", [False, True])
def test_wide_counts_take_the_working_set(intercept):
    wide = np.hstack([A, RANDOM.standard_normal((40, 1500))])
    f = fl.Poisson(wide, Y, offset=np.log(EXPOSURE), intercept=intercept)
    result = fl.solve(f, fl.L1(100.0), fl.Affine.zero_sum(1506))
    assert (result.status, result.route) == ("solved", "working_set")
    slopes = wide.T @ (EXPOSURE * np.exp(wide @ result.x + result.intercept) - Y)
    slopes += result.multipliers[0]
    assert np.abs(slopes).max() <= 100 * (1 + 1e-6) and result.x.any()
    assert slopes[result.x != 0] == pytest.approx(-100 * np.sign(result.x[result.x != 0]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("size", [30.0, 1e3, 1e8])
def test_nothing_overflows_from_a_start_far_out(intercept, size):
    f, far = fl.Poisson(sp.csr_array(A), Y, intercept=intercept), np.full(6, size)
    assert np.isfinite(f.value(far)) and np.isfinite(f.gradient(far)).all()
    best = fl.solve(f, fl.L1(1.0)).objective
    assert fl.solve(f, fl.L1(1.0), x0=far).objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_the_scale_of_the_counts_goes_to_the_intercept(scale):
    plain, scaled = (fl.solve(fl.Poisson(A, s * Y, intercept=True), fl.L1(s)) for s in (1, scale))
    assert scaled.x == pytest.approx(plain.x, abs=1e-5)
    assert scaled.intercept == pytest.approx(plain.intercept + np.log(scale), abs=1e-5)


def test_large_counts_without_an_intercept():
    ones = np.column_stack([np.ones(40), A])
    result = fl.solve(fl.Poisson(ones, 1e9 * Y), None)
    assert result.x[1:] == pytest.approx(
        fl.solve(fl.Poisson(A, Y, intercept=True), None).x, abs=1e-5
    )


def test_word_counts_agree_with_cvxpy(shared):
    X = np.load(shared / "basehock.npz")["X"][:300].astype(float)
    common = np.argsort(-X.sum(axis=0), kind="stable")
    y, words = X[:, common[0]], np.log1p(X[:, common[1:80]])
    result = fl.solve(fl.Poisson(words, y, intercept=True), fl.L1(3.0), np.ones(79))
    x, c = cp.Variable(79), cp.Variable()
    objective = cp.sum(cp.exp(words @ x + c)) - y @ (words @ x + c) + 3 * cp.norm1(x)
    best = cp.Problem(cp.Minimize(objective), [cp.sum(x) == 0]).solve(cp.CLARABEL)
    assert result.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"y": np.r_[Y[1:], -1]}, r"y must hold counts.*y\[39\] is -1"),
        ({"y": 0 * Y, "intercept": True}, "y has no count above zero"),
        ({"y": Y, "offset": np.ones(6)}, "offset must have 40 entries"),
        ({"y": Y, "offset": np.full(40, -np.inf)}, "offset must be finite"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        fl.Poisson(A, **keywords)


@pytest.mark.parametrize("offset", [20.0, 200.0, 2000.0])
def test_a_constant_column_absorbs_any_offset(offset):
    ones, best = np.column_stack([np.ones(40), A]), fl.solve(fl.Poisson(A, Y, intercept=True), None)
    result = fl.solve(fl.Poisson(ones, Y, offset=offset), None)
    assert result.objective == pytest.approx(best.objective, rel=1e-6)


@pytest.mark.parametrize("forced", [10.0, 60.0])
def test_means_far_above_the_counts_are_those_of_the_true_loss(forced):
    """With x₀ held, exp(x₀ + x₁) + exp(x₀ − 2x₁) − (x₁ + x₀) is least where its slope is zero."""
    solver = fl.Solver(fl.Poisson([[1, 1], [1, -2]], [1, 0]), None, [1, 0], -forced)
    batch, x = solver.solve_many(d=[[-forced], [0.0], [-forced]]), solver.solve().x
    assert x[0] == pytest.approx(forced) and (batch.x[0] == batch.x[2]).all()
    assert np.exp(x[0] + x[1]) == pytest.approx(2 * np.exp(x[0] - 2 * x[1]) + 1, rel=1e-5)
