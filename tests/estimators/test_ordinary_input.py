"""What users of scikit-learn and glmnet pass without a second thought."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.model_selection import PredefinedSplit

import flcmo_fast as fl
from flcmo_fast.estimators import (
    ConstrainedLasso,
    ConstrainedLassoCV,
    ConstrainedLogisticRegression,
    ConstrainedLogisticRegressionCV,
    LogContrast,
    StabilitySelection,
)
from tests.estimators.problems import classification, frame, regression

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("targets", [1, 2])
def test_each_column_of_y_is_fitted_as_by_scikit_learn(targets):
    X, y = regression()
    Y = np.column_stack([y, X[:, 5] - y])[:, :targets]
    ours = ConstrainedLasso(0.1, constraints=None).fit(X, Y)
    theirs = Lasso(0.1, tol=1e-12, max_iter=10**5).fit(X, Y)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6, strict=True)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-6, strict=True)


@pytest.mark.parametrize("more", [{}, {"loss": "huber", "concomitant": True}])
@pytest.mark.filterwarnings("ignore:the test error is least")
def test_genotypes_as_bytes_give_the_fit_of_their_floats(more):
    X = np.random.default_rng(0).integers(0, 120, (30, 6), np.int8)
    y, model = X[:, 0] + np.sin(np.arange(30)), ConstrainedLassoCV(alphas=3, cv=2, **more)
    assert_allclose(model.fit(X, y).coef_, model.fit(1.0 * X, y).coef_, atol=1e-7)


def test_a_path_needs_one_target():
    X, _ = regression()
    with pytest.raises(ValueError, match="a path needs one column in y, but it has 2"):
        ConstrainedLasso().path(X, X[:, :2])


def test_an_infinite_weight_holds_its_column_at_zero():
    model = ConstrainedLasso(1 / 3, penalty_weights=[1, 1, np.inf], fit_intercept=False)
    assert_allclose(model.fit(np.eye(3), [4, 1, -2]).coef_, [0.5, -0.5, 0], atol=1e-9)
    path = model.path(np.eye(3), [4, 1, -2], alphas=2)
    assert path.alphas[0] == pytest.approx(0.5, rel=1e-5) and path.coefs[:, [2]].nnz == 0


@pytest.mark.parametrize(
    "spell",
    [list, np.vstack, lambda k: k + 0.0, lambda k: k.astype("M8[D]"), lambda k: k.astype(str)],
)
def test_cv_may_give_the_fold_of_each_row(spell):
    (X, y), folds = regression(), np.arange(40) % 3 + 1
    found, expected = (
        ConstrainedLassoCV(alphas=[1.0, 0.0], cv=cv).fit(X, y).mse_path_
        for cv in (spell(folds), PredefinedSplit(folds))
    )
    assert_array_equal(found, expected)
    with pytest.raises(ValueError, match="a fold for each of X's 40 rows, but it has 39"):
        ConstrainedLassoCV(cv=spell(folds[1:])).fit(X, y)


def test_fold_minus_one_is_never_tested():
    model = ConstrainedLassoCV(alphas=[1.0, 0.0], cv=[-1] * 30 + [0] * 10).fit(*regression())
    assert model.mse_path_.shape == (2, 1)


def test_a_grid_that_ends_too_soon_warns():
    X, y = load_diabetes(return_X_y=True, scaled=False)
    model = ConstrainedLassoCV(constraints=None, alphas=20)
    with pytest.warns(UserWarning, match="last alpha of the grid.*lower eps"):
        assert model.fit(X, y).alpha_ == model.alphas_[-1]
    with pytest.warns(UserWarning, match="add smaller alphas"):
        model.set_params(alphas=[100, 10]).fit(X, y)
    ConstrainedLassoCV(alphas=10).fit(*regression(noise=3.0))


def test_the_documented_alpha_gives_scikit_learns_fit_with_class_weights():
    (X, y), weights, C = classification(), {0: 1.0, 1: 4.0}, 0.3
    alpha = 1 / (C * sum(weights[label] for label in y))
    ours = ConstrainedLogisticRegression(alpha, constraints=None, l1_ratio=0, class_weight=weights)
    theirs = LogisticRegression(C=C, class_weight=weights, tol=1e-10, max_iter=1000)
    assert_allclose(ours.fit(X, y).coef_, theirs.fit(X, y).coef_, atol=1e-5)


@pytest.mark.parametrize(("total", "n"), [(1.0, 2), (1.0, 30), (0.8, 30), (100.0, 1000)])
def test_a_pseudocount_that_flattens_proportions_warns(total, n):
    X = total * np.random.default_rng(0).dirichlet(np.ones(n), 10)
    with pytest.warns(UserWarning, match=f"proportions.*pseudocount={X.min() / 2:.2g}"):
        LogContrast().fit(X)
    LogContrast(X.min() / 2).fit(X)
    LogContrast(zeros="replace").fit(X)  # there is no zero to replace
    LogContrast(1.0).fit(np.round(5 * X / X.max()))


@pytest.mark.parametrize("kind", [ConstrainedLasso, ConstrainedLogisticRegression])
def test_a_covariate_that_is_left_in_the_zero_sum_gets_a_warning(kind):
    X, y = classification()
    X = frame(X).rename(columns={"a": "age"})
    with pytest.warns(UserWarning, match=r"zero sum includes .*'age'.*unconstrained"):
        model = kind(0.01, unpenalized="age").fit(X, y)
    with pytest.warns(UserWarning, match=r"columns \('age'\)"):
        kind(unpenalized=["age", "b"], unconstrained="b").path(X, y, alphas=2)
    assert_array_equal(model.coef_, kind(0.01, penalty_weights={"age": 0}).fit(X, y).coef_)
    kind(0.01, unpenalized="age", unconstrained="age").fit(X, y)
    kind(0.01, unpenalized="age", constraints=None).fit(X, y)


@pytest.mark.parametrize(
    "fit",
    [
        ConstrainedLasso(0.001, max_iter=1).fit,
        ConstrainedLasso(max_iter=1).path,
        ConstrainedLasso(0.001, loss="huber", concomitant=True, max_iter=1).fit,
        ConstrainedLassoCV(alphas=[0.01, 0.001], max_iter=1, n_jobs=2).fit,
        ConstrainedLogisticRegression(max_iter=1).fit,
        ConstrainedLogisticRegressionCV(alphas=[0.01, 0.001], max_iter=1).fit,
        StabilitySelection(ConstrainedLasso(max_iter=1), n_subsamples=2, random_state=0).fit,
    ],
)
def test_an_unfinished_fit_warns_as_scikit_learn_does_and_as_we_do(fit):
    X, y = classification()
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit(X, y)
    ours = [w.category for w in caught if issubclass(w.category, fl.ConvergenceWarning)]
    assert ours and all(issubclass(category, ConvergenceWarning) for category in ours)
    with pytest.warns(fl.ConvergenceWarning) as later:
        fl.lasso(X, y, 0.01, np.ones(8), max_iter=1)
    assert later[0].category is fl.ConvergenceWarning


@pytest.mark.parametrize(
    "model",
    [
        ConstrainedLasso(0.01),
        ConstrainedLogisticRegression(0.02),
        ConstrainedLogisticRegressionCV(alphas=[0.02], cv=2),
    ],
    ids=lambda model: type(model).__name__,
)
def test_select_from_model_keeps_every_nonzero(model):
    selector = SelectFromModel(model).fit(*classification())
    sizes = np.abs(selector.estimator_.coef_).ravel()
    assert_array_equal(selector.get_support(), sizes > 0.0)
    assert sizes[sizes > 0.0].min() < sizes.mean()
