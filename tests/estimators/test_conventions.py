import pickle
import subprocess
import sys

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    check_estimator,
)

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

THREE = [ConstrainedLasso(0.1), ConstrainedLassoCV(alphas=8), ConstrainedLogisticRegression()]


@pytest.mark.parametrize(
    "estimator",
    [
        ConstrainedLasso(),
        ConstrainedLasso(constraints=None, loss="huber", concomitant=True, tol=1e-11),
        ConstrainedLassoCV(),
        ConstrainedLogisticRegression(),
        ConstrainedLogisticRegression(constraints=None),
        ConstrainedLasso(standardize=True),
        ConstrainedLogisticRegressionCV(alphas=8, cv=2),
        LogContrast(),
    ],
    ids=repr,
)
def test_passes_scikit_learns_checks(estimator):
    outcomes = check_estimator(estimator, on_skip=None)
    assert sum(outcome["status"] == "passed" for outcome in outcomes) > 40
    if not isinstance(estimator, LogContrast):  # this check's data are negative
        check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


def test_stability_selection_passes_all_checks_but_those_that_repeat_rows():
    selector = StabilitySelection(n_subsamples=3, n_alphas=4, threshold=0.3)
    outcomes = check_estimator(selector, on_skip=None, on_fail=None)
    failed = {outcome["check_name"] for outcome in outcomes if outcome["status"] == "failed"}
    assert all(name.startswith("check_sample_weight_equivalence") for name in failed)


@pytest.mark.parametrize("estimator", THREE, ids=repr)
def test_grid_search_over_a_pipeline_keeps_column_names(estimator):
    X, y = classification()
    counts = frame(np.exp(X)).assign(h=X[:, -1])
    model = clone(estimator).set_params(unconstrained=["h"])
    steps = [("log", LogContrast(1e-3, passthrough="h")), ("model", model)]
    pipeline = Pipeline(steps).set_output(transform="pandas")
    grid = {"model__upper": [0.0, None]}  # with a zero sum, the first allows only zero
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(counts, y)
    assert search.best_params_ == {"model__upper": None}
    coef = search.best_estimator_["model"].coef_.ravel()
    assert abs(coef[:-1].sum()) < 1e-7 * abs(coef).max()


@pytest.mark.parametrize("estimator", THREE, ids=repr)
def test_pickles_and_clones_with_an_affine(estimator):
    X, y = classification()
    fitted = clone(estimator).set_params(constraints=fl.Affine.sum_to(8, 0.5)).fit(X, y)
    restored = pickle.loads(pickle.dumps(fitted))
    np.testing.assert_array_equal(restored.predict(X), fitted.predict(X))
    np.testing.assert_array_equal(clone(restored).fit(X, y).coef_, fitted.coef_)
    assert fitted.coef_.sum() == pytest.approx(0.5)


@pytest.mark.parametrize("estimator", THREE, ids=repr)
def test_a_refused_fit_changes_nothing(estimator):
    X, y = classification()
    estimator = clone(estimator).set_params(unpenalized="h")
    with pytest.raises(ValueError, match="no column names"):
        estimator.fit(X, y)
    with pytest.raises(NotFittedError):
        estimator.predict(X)
    before = estimator.fit(frame(X), y).predict(frame(X))
    with pytest.raises(ValueError, match="'h', which is no column"):
        estimator.fit(frame(X[:, :5]), y)
    np.testing.assert_array_equal(estimator.predict(frame(X)), before)


def test_a_new_fit_forgets_the_last_ones_attributes():
    X, y = regression()
    model = ConstrainedLasso(0.1, concomitant=True).fit(frame(X), y)
    model.set_params(concomitant=False).fit(X, y)
    assert not hasattr(model, "scale_") and not hasattr(model, "feature_names_in_")


def test_the_core_needs_no_extra_and_a_missing_one_is_named():
    script = """
import sys
for name in ("sklearn", "matplotlib", "tqdm", "dask", "pandas"):
    sys.modules[name] = None
import flcmo_fast
from flcmo_fast.api.progress import progress_bar
for code in ("import flcmo_fast.estimators", "import flcmo_fast.plot", "progress_bar([], 1, '')"):
    try:
        exec(code)
    except ImportError as error:
        print(str(error).split("pip install ")[1])
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    extras = [f"'flcmo_fast[{extra}]'" for extra in ("estimators", "plot", "progress")]
    assert output.stdout.split() == extras, output.stderr
