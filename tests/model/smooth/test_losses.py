import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize_scalar

import flcmo_fast as fl

RNG = np.random.default_rng(0)
A = RNG.standard_normal((40, 8)) + 0.5
B = A @ RNG.standard_normal(8) + 3 + RNG.standard_t(2, 40)
Y = np.where(np.quantile(B, 0.3) < B, 1.0, -1.0)
WEIGHTS = RNG.integers(0, 4, 40).astype(float)
COUNTS = RNG.poisson(np.exp(A[:, 0]))

# How to make each loss, and its terms in CVXPY as a function of the predictions.
LOSSES = {
    "LeastSquares": (lambda A, **k: fl.LeastSquares(A, B, **k), lambda p: cp.square(p - B) / 2),
    "Logistic": (lambda A, **k: fl.Logistic(A, Y, **k), lambda p: cp.logistic(-cp.multiply(Y, p))),
    "Huber": (lambda A, **k: fl.Huber(A, B, 0.7, **k), lambda p: cp.huber(p - B, 0.7) / 2),
    "Poisson": (
        lambda A, **k: fl.Poisson(A, COUNTS, offset=B / 9, **k),
        lambda p: cp.exp(p + B / 9) - cp.multiply(COUNTS, p + B / 9),
    ),
    "SquaredHinge": (
        lambda A, **k: fl.SquaredHinge(A, Y, **k),
        lambda p: cp.square(cp.pos(1 - cp.multiply(Y, p))),
    ),
}
each_loss = pytest.mark.parametrize(("make", "terms"), LOSSES.values(), ids=LOSSES)
with_and_without = pytest.mark.parametrize("intercept", [False, True])


@each_loss
@with_and_without
def test_gradient_agrees_with_finite_differences(make, terms, intercept):
    f = make(A, sample_weight=WEIGHTS, intercept=intercept)
    for x in np.random.default_rng(1).standard_normal((5, 8)):
        slopes = [(f.value(x + h) - f.value(x - h)) / 2e-6 for h in 1e-6 * np.eye(8)]
        np.testing.assert_allclose(f.gradient(x), slopes, rtol=1e-6, atol=1e-5)


@each_loss
@pytest.mark.parametrize("scale", [0.0, 1.0, 1e4])
def test_value_is_the_least_over_the_intercept(make, terms, scale):
    x = scale * np.random.default_rng(2).standard_normal(8)
    top, kept = (A @ x)[WEIGHTS > 0].max(), WEIGHTS > 0  # from there exp cannot overflow

    def total(c):
        return WEIGHTS[kept] @ terms(np.where(kept, A @ x - top + c, 0)).value[kept]

    best = minimize_scalar(total, tol=1e-13)
    value = make(A, sample_weight=WEIGHTS, intercept=True).value(x)
    assert value == pytest.approx(best.fun, rel=1e-10)


@each_loss
def test_gradient_does_not_depend_on_earlier_calls(make, terms):
    f, out = make(sp.csr_array(A), intercept=True), np.empty(8)
    record, x = f.model(8).record, np.linspace(-1, 1, 8)
    for earlier in (1e150, np.nan, -30.0, np.inf):
        record.gradient(np.full(8, earlier), out)
        record.gradient(x, out)
        np.testing.assert_allclose(out, f.gradient(x), rtol=1e-11)


@each_loss
@with_and_without
def test_constrained_lasso_agrees_with_cvxpy(make, terms, intercept):
    f = make(A, sample_weight=WEIGHTS, intercept=intercept)
    result = fl.solve(f, fl.L1(1.5), fl.Affine.sum_to(8, 0.5))
    x, c = cp.Variable(8), cp.Variable()
    objective = WEIGHTS @ terms(A @ x + intercept * c) + 1.5 * cp.norm1(x)
    best = cp.Problem(cp.Minimize(objective), [cp.sum(x) == 0.5]).solve(cp.CLARABEL)
    assert result.status == "solved"
    assert result.objective == pytest.approx(best, rel=1e-7)
    np.testing.assert_allclose(result.x, x.value, atol=2e-4)
    assert result.intercept == pytest.approx(intercept * c.value, abs=2e-4)


@each_loss
def test_pickle_keeps_the_loss(make, terms):
    f = make(A, sample_weight=WEIGHTS, intercept=True)
    assert pickle.loads(pickle.dumps(f)).value(A[0]) == f.value(A[0])


def test_intercept_alone_is_the_log_odds():
    y = np.r_[np.ones(99), -1]
    f = fl.Logistic(np.random.default_rng(3).standard_normal((100, 5)), y, intercept=True)
    result = fl.solve(f, fl.L1(1e6), fl.Affine.zero_sum(5))
    assert not result.x.any()
    assert result.intercept == pytest.approx(np.log(99), rel=1e-13)


def test_huber_target_can_be_updated():
    solver = fl.Solver(fl.Huber(A, B, 0.7, intercept=True), fl.L1(1.0))
    solver.solve()
    solver.update(b=B[::-1])
    fresh = fl.solve(fl.Huber(A, B[::-1], 0.7, intercept=True), fl.L1(1.0))
    np.testing.assert_allclose(solver.solve().x, fresh.x, atol=1e-6)


def test_zero_sum_logistic_lasso_on_crohn_agrees_with_cvxpy(shared):
    data = np.load(shared / "crohn.npz")
    A, y = np.log(data["X"] + 0.5), np.where(data["y"] == data["y"].max(), 1.0, -1.0)
    n, delta = A.shape[1], 20.0
    result = fl.solve(fl.Logistic(A, y, intercept=True), fl.L1(delta), fl.Affine.zero_sum(n))
    x, c = cp.Variable(n), cp.Variable()
    objective = cp.sum(cp.logistic(-cp.multiply(y, A @ x + c))) + delta * cp.norm1(x)
    best = cp.Problem(cp.Minimize(objective), [cp.sum(x) == 0]).solve(cp.CLARABEL)
    assert result.status == "solved"
    assert result.objective == pytest.approx(best, rel=1e-8)
    np.testing.assert_allclose(result.x, x.value, atol=1e-5)
    assert 0 < np.count_nonzero(result.x) < n


@pytest.mark.parametrize("loss", [fl.Logistic, fl.SquaredHinge])
def test_bad_labels_are_refused(loss):
    with pytest.raises(ValueError, match=r"y must hold -1 and \+1.*2 \* y - 1"):
        loss(A, Y > 0)
    with pytest.raises(ValueError, match="y must have 40 entries"):
        loss(A, Y[1:])
    with pytest.raises(ValueError, match="y has one class only"):
        loss(A, np.ones(40), intercept=True)
    with pytest.raises(ValueError, match="one class only with a positive sample_weight"):
        loss(A, Y, sample_weight=Y > 0, intercept=True)


@pytest.mark.parametrize("threshold", [0.0, -1.0, np.nan, [1.0, 2.0]])
def test_bad_threshold_is_refused(threshold):
    with pytest.raises(ValueError, match="threshold must"):
        fl.Huber(A, B, threshold)
