import joblib
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import sem
from sklearn.linear_model import ElasticNetCV
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold

from flcmo_fast.estimators import ConstrainedLasso, ConstrainedLassoCV, subsets
from tests.estimators.problems import regression


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(("n", "l1_ratio", "weighted"), [(12, 0.5, True), (300, 1.0, False)])
def test_matches_scikit_learn_without_constraints(form, n, l1_ratio, weighted):
    X, y = regression(40, n, noise=1.0)
    weights = np.linspace(0.2, 3.0, 40) if weighted else None
    shared = {"alphas": 12, "eps": 0.03, "l1_ratio": l1_ratio}
    theirs = ElasticNetCV(**shared, tol=1e-12, max_iter=10**6).fit(X, y, sample_weight=weights)
    ours = ConstrainedLassoCV(**shared, constraints=None).fit(form(X), y, weights)
    assert_allclose(ours.alphas_, theirs.alphas_, rtol=1e-6)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-5)
    assert ours.alpha_ == pytest.approx(theirs.alpha_)
    assert_allclose(ours.coef_, theirs.coef_, rtol=0, atol=1e-6)


@pytest.mark.parametrize("loss", [{}, {"loss": "huber", "concomitant": True}], ids=str)
def test_errors_are_those_of_a_grid_search(loss):
    X, y = regression(noise=1.0)
    alphas, groups = [0.03, 0.5, 0.1], np.arange(40) % 7
    ours = ConstrainedLassoCV(alphas=alphas, cv=GroupKFold(3), **loss).fit(X, y, groups=groups)
    search = GridSearchCV(
        ConstrainedLasso(**loss),
        {"alpha": [0.5, 0.1, 0.03]},
        cv=GroupKFold(3),
        scoring="neg_mean_squared_error",
    ).fit(X, y, groups=groups)
    assert_allclose(ours.mse_path_.mean(axis=1), -search.cv_results_["mean_test_score"], 1e-5)
    assert_allclose(ours.coef_, search.best_estimator_.coef_, atol=1e-7)


def test_one_standard_error_rule_takes_the_largest_alpha_in_the_band():
    X, y = regression(60, 30, noise=1.0)
    model = ConstrainedLassoCV(alphas=30, rule="1se").fit(X, y)
    means = model.mse_path_.mean(axis=1)
    band = means.min() + sem(model.mse_path_[means.argmin()])
    assert model.alpha_ == model.alpha_1se_ == model.alphas_[means <= band].max()
    assert model.alpha_1se_ > model.alpha_min_ == model.alphas_[means.argmin()]
    assert_array_equal(model.coef_, ConstrainedLasso(model.alpha_).fit(X, y).coef_)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_parallel_folds_change_no_bit(backend):
    X, y = regression(40, 300)
    shared = {"alphas": 10, "groups": np.arange(300) // 100}
    with joblib.parallel_backend(backend):
        parallel = ConstrainedLassoCV(n_jobs=2, **shared).fit(X, y)
    assert_array_equal(parallel.mse_path_, ConstrainedLassoCV(**shared).fit(X, y).mse_path_)


@pytest.mark.parametrize(
    ("shape", "order"), [((300, 12), "C"), ((70, 400), "C"), ((70, 400), "F")], ids=str
)
def test_shared_gram_and_copied_folds_give_the_errors_of_single_fits(shape, order):
    random = np.random.default_rng(0)
    A = np.asarray(random.standard_normal(shape) + 50.0, order=order)
    b, weights = A[:, 0] - A[:, 1] + random.standard_normal(len(A)), random.random(len(A))
    folds = np.arange(len(A)) % 3
    search = ConstrainedLassoCV(alphas=[0.6, 0.3, 0.002], cv=folds).fit(A, b, weights)
    for (k, fold), error in np.ndenumerate(search.mse_path_):
        train, test = folds != fold, folds == fold
        model = ConstrainedLasso(search.alphas_[k]).fit(A[train], b[train], weights[train])
        squares = (model.predict(A[test]) - b[test]) ** 2
        assert error == pytest.approx(np.average(squares, weights=weights[test]), 1e-5)


def test_a_single_split_gives_both_rules_one_choice():
    model = ConstrainedLassoCV(alphas=9, cv=[(np.arange(30), np.arange(30, 40))]).fit(*regression())
    assert model.alpha_min_ == model.alpha_1se_


def test_progress_counts_the_folds(capsys):
    ConstrainedLassoCV(alphas=3, cv=4, progress=True).fit(*regression())
    assert "4/4" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"rule": "best"}, "rule must be one of"),
        ({"alphas": 0}, "alphas must be at least 1"),
        ({"alphas": 0.5}, "alphas must be a whole number"),
        ({"alphas": [1, -1]}, "alphas must be a count or"),
        ({"eps": 2}, "eps"),
        ({"l1_ratio": 0}, "alphas must be an array"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"cv": []}, "no splits"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ConstrainedLassoCV(**parameters).fit(*regression())


def test_a_fold_without_weight_is_refused():
    with pytest.raises(ValueError, match="split 0 of cv"):
        ConstrainedLassoCV(cv=KFold(4)).fit(*regression(), np.arange(40) >= 10)


@pytest.mark.parametrize(
    ("tasks", "jobs", "threads", "wanted"),
    [
        (5, 4, 4, (5, [1] * 5)),
        (8, 4, 4, (4, [1] * 8)),
        (2, 4, 4, (4, [2, 2])),
        (5, 2, 4, (2, [1, 1, 1, 1, 2])),
        (5, 2, 1, (2, [1] * 5)),
    ],
)
def test_folds_keep_busy_the_cores_that_were_asked_for_and_no_others(
    tasks, jobs, threads, wanted, monkeypatch
):
    monkeypatch.setattr(subsets, "cpu_count", lambda: 4)
    assert subsets._schedule(tasks, jobs, threads) == wanted


def test_an_error_in_a_fold_on_a_thread_reaches_the_caller(monkeypatch):
    def fail(*arguments):
        raise MemoryError("in a fold")

    monkeypatch.setattr(subsets, "_on_split", fail)
    with pytest.raises(MemoryError, match="in a fold"):
        ConstrainedLassoCV(n_jobs=2).fit(np.eye(10), np.arange(10.0))
