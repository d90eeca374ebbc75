import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Lasso, lars_path
from sklearn.model_selection import ShuffleSplit

from flcmo_fast.estimators import (
    ConstrainedLasso,
    ConstrainedLassoCV,
    ConstrainedLogisticRegression,
    LogContrast,
    StabilitySelection,
    theoretical_alpha,
)
from tests.estimators.problems import classification, frame, reference, regression


def picks_by_scikit_learn(method, X, y):
    if method == "fixed":
        return np.argsort(-abs(Lasso(0.1, tol=1e-12).fit(X, y).coef_))[:5]
    X, y = X - X.mean(axis=0), y - y.mean()
    least = 0.05 * abs(X.T @ y).max() / y.size
    coefs = lars_path(X, y, method="lasso", alpha_min=least)[2]
    if method == "max":
        return np.argsort(-abs(coefs).max(axis=1))[:5]
    return np.argsort(np.where(coefs.any(axis=1), (coefs != 0).argmax(axis=1), np.inf))[:5]


@pytest.mark.parametrize("method", ["first", "max", "fixed"])
def test_frequencies_are_those_of_scikit_learns_exact_path(method):
    X, y = regression(50, 15, noise=2.0)
    selector = StabilitySelection(
        ConstrainedLasso(0.1, constraints=None),
        method=method,
        n_picked=5,
        n_subsamples=6,
        n_alphas=300,
        eps=0.05,
        random_state=0,
    ).fit(X, y)
    expected = np.zeros(15)
    for rows, _ in ShuffleSplit(6, train_size=25, random_state=0).split(X):
        expected[picks_by_scikit_learn(method, X[rows], y[rows])] += 1 / 6
    assert_allclose(selector.frequencies_, expected)


def test_selects_the_planted_columns_by_name_and_refits_them():
    X, y = regression(100, 20)
    estimator = ConstrainedLasso(unpenalized="t", unconstrained="t")
    selector = StabilitySelection(
        estimator, n_picked=5, n_subsamples=20, refit=True, random_state=0
    )
    kept = selector.set_output(transform="pandas").fit_transform(frame(X), y)
    assert list(kept.columns) == list("abcdt") and not hasattr(estimator, "n_features_in_")
    coef, intercept, _ = reference(kept.to_numpy(), y, 0.0, np.array([[1.0, 1, 1, 1, 0]]))
    assert_allclose(selector.coef_[selector.get_support()], coef, atol=1e-7)
    assert selector.intercept_ == pytest.approx(intercept)


def test_a_rare_class_is_in_every_subsample():
    X, y = classification(100)
    y[y.nonzero()[0][2:]] = 0
    selector = StabilitySelection(
        ConstrainedLogisticRegression(), n_picked=2, n_subsamples=20, random_state=0
    )
    assert selector.fit(X, y).frequencies_.sum() == pytest.approx(2.0)


def test_a_seed_fixes_the_answer_on_any_number_of_threads(capsys):
    X, y = regression(noise=2.0)
    one, two, other = (
        StabilitySelection(n_picked=4, n_subsamples=8, **settings).fit(X, y).frequencies_
        for settings in (
            {"random_state": 0},
            {"random_state": 0, "n_jobs": 2, "progress": True},
            {"random_state": 1},
        )
    )
    assert_array_equal(one, two)
    assert (one != other).any() and "8/8" in capsys.readouterr().err


def test_rows_without_weight_are_not_drawn():
    X, y = regression(noise=2.0)
    selector = StabilitySelection(n_picked=4, n_subsamples=8, random_state=0)
    expected = selector.fit(X[:30], y[:30]).frequencies_
    assert_array_equal(selector.fit(X, y, np.arange(40) < 30).frequencies_, expected)


def test_picks_the_published_genera_on_combo(shared):
    data = np.load(shared / "combo.npz")
    X, alpha = LogContrast(zeros="replace").fit_transform(data["X"]), theoretical_alpha(48, 87)
    estimator = ConstrainedLasso(alpha, concomitant=True)
    selector = StabilitySelection(estimator, method="fixed", n_subsamples=500, random_state=0)
    chosen = data["names"][selector.fit(X, data["y"]).get_support()]
    assert list(chosen) == ["Clostridium", "Acidaminococcus"]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"estimator": Lasso()}, "estimator must be"),
        ({"estimator": ConstrainedLassoCV()}, "estimator must be"),
        ({"method": "lam"}, "method must be one of"),
        ({"n_picked": 0}, "n_picked"),
        ({"threshold": 70}, "threshold"),
        ({"subsample": 1.0}, "leave some out"),
        ({"subsample": 0.01}, "two or more"),
        ({"n_subsamples": 0}, "n_subsamples"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises((ValueError, TypeError), match=message):
        StabilitySelection(**parameters).fit(*regression())
