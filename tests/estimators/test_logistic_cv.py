import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, StratifiedGroupKFold

from flcmo_fast import plot
from flcmo_fast.estimators import (
    ConstrainedLogisticRegression,
    ConstrainedLogisticRegressionCV,
    LogContrast,
)
from tests.estimators.problems import classification, frame, reference, regression


def searched(model, X, y, cv=5, **parameters):
    grid = {"alpha": list(model.alphas_)}
    single = ConstrainedLogisticRegression(**parameters)
    return GridSearchCV(single, grid, scoring="neg_log_loss", cv=cv).fit(X, y)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(("n", "classes"), [(8, 2), (8, 3), (700, 2)])
def test_it_chooses_as_a_grid_search_by_log_loss_on_stratified_folds(n, classes, standardize):
    X, trait = regression(90, n, noise=1.5)
    X, order = X * np.linspace(1, 3, n), np.argsort(trait)  # plain folds would lack a class
    X, y = X[order], np.array([*"abc"])[np.arange(90) * classes // 90]
    model = ConstrainedLogisticRegressionCV(alphas=5, eps=0.05, standardize=standardize).fit(X, y)
    search = searched(model, X, y, standardize=standardize)
    scores = [search.cv_results_[f"split{k}_test_score"] for k in range(5)]
    assert_allclose(model.log_loss_path_, -np.transpose(scores), rtol=1e-5)
    assert model.alpha_ == search.best_params_["alpha"] <= model.alpha_1se_
    assert_allclose(model.predict_proba(X), search.predict_proba(X), atol=1e-7)
    top = ConstrainedLogisticRegression(model.alphas_[0], standardize=standardize)
    assert not top.fit(X, y).coef_.any()
    assert top.set_params(alpha=0.99 * top.alpha).fit(X, y).coef_.any()


def test_the_final_fit_agrees_with_a_conic_solver_on_real_counts(shared):
    data = np.load(shared / "crohn.npz")
    X, y = LogContrast().fit_transform(data["X"]), data["y"].astype(int)
    model = ConstrainedLogisticRegressionCV(alphas=20, rule="1se", standardize=True).fit(X, y)
    C = np.ones((1, X.shape[1]))
    coef, _, _ = reference(X, y, model.alpha_1se_, C, factors=X.std(axis=0), loss="logistic")
    assert_allclose(model.coef_[0], coef, atol=1e-4)


def test_class_weights_are_sample_weights_and_threads_change_no_bit():
    X, y = classification()
    by_class = ConstrainedLogisticRegressionCV(alphas=6, class_weight={0: 3, 1: 1}).fit(X, y)
    by_row = ConstrainedLogisticRegressionCV(alphas=6, n_jobs=2).fit(X, y, 3.0 - 2 * y)
    assert_array_equal(by_class.log_loss_path_, by_row.log_loss_path_)


def test_labelled_rows_and_groups_reach_the_splitter():
    X, y = classification()
    X, groups, cv = frame(X).rename("p{}".format), np.arange(80) // 4, StratifiedGroupKFold(3)
    labelled = (pd.Series(values, X.index)[::-1] for values in (y, np.ones(80), groups))
    model = ConstrainedLogisticRegressionCV(alphas=4, cv=cv, unpenalized="h").fit(X, *labelled)
    search = searched(model, X, y, list(cv.split(X, y, groups)), unpenalized="h")
    assert_allclose(model.log_loss_path_.mean(1), -search.cv_results_["mean_test_score"], 1e-5)


def test_a_fold_without_a_class_is_refused_and_changes_nothing():
    X, y = classification()
    model = ConstrainedLogisticRegressionCV(cv=y)
    with pytest.raises(ValueError, match="split 0 of cv trains on no row of class 0"):
        model.fit(X, y)
    assert not hasattr(model, "classes_")


def test_the_plot_and_the_bar_take_it(capsys):
    model = ConstrainedLogisticRegressionCV(alphas=6, progress=True).fit(*classification())
    assert "5/5" in capsys.readouterr().err
    ax = plot.cross_validation(model, ax=Figure().subplots())
    assert_allclose(ax.lines[0].get_ydata(), model.log_loss_path_.mean(axis=1))
    assert "log loss" in ax.get_ylabel()
