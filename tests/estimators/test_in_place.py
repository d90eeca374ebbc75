"""A study without a copy of the data: standardised fits, stacks, folds and predictions."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import flcmo_fast as fl
from flcmo_fast.estimators import (
    ConstrainedLasso,
    ConstrainedLassoCV,
    ConstrainedLogisticRegression,
    LogContrast,
    StabilitySelection,
)
from flcmo_fast.model.matrices import subset
from tests.model.test_stack import FORMS, study

STORES = FORMS | {
    "int64": lambda X: X.astype(np.int64),
    "float16": lambda X: X.astype(np.float16, order="F"),
    "strided": lambda X: X.repeat(2, axis=1)[:, ::2],
    "mixed frame": lambda X: pd.DataFrame(X).astype({0: float, 1: "Int64"}),
    "lil": sp.lil_array,
    "bsr": sp.bsr_array,
    "list": np.ndarray.tolist,
    "stack": lambda X: fl.hstack([X[:, :2], sp.csr_array(X[:, 2:700]), X[:, 700:]]),
}


def extra_bytes(run):
    run()
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("more", [{}, {"l1_ratio": 0.5}, {"loss": "huber", "refit": True}])
def test_a_standardised_fit_is_a_scaler_and_a_fit(more):
    G, Z, y = study(n=40)
    X, model = np.hstack([G, Z]), ConstrainedLasso(0.1, constraints=None, **more)
    scaled = make_pipeline(StandardScaler(), clone(model)).fit(X, y)
    model.set_params(standardize=True).fit(X, y)
    assert_allclose(model.coef_, scaled[1].coef_ / scaled[0].scale_, atol=1e-6)
    assert_allclose(model.predict(X), scaled.predict(X), atol=1e-5)


@pytest.mark.parametrize("shape", [(80, 1500), (900, 6)])
@pytest.mark.parametrize("form", ["by columns", "by rows", "csc", "csr", "stack"])
def test_each_fold_is_standardised_on_its_own_rows(form, shape, monkeypatch):
    monkeypatch.setattr(subset, "LARGEST_COPY", 0)  # so that the wide folds are not copied
    G, _, y = study(*shape)
    X = fl.hstack([G[:, :2], G[:, 2:]]) if form == "stack" else FORMS[form](G)
    model = ConstrainedLassoCV(alphas=4, eps=0.1, cv=3, standardize=True).fit(X, y)
    grid = {"alpha": list(model.alphas_)}
    search = GridSearchCV(
        ConstrainedLasso(standardize=True), grid, cv=3, scoring="neg_mean_squared_error"
    )
    scores = search.fit(G.astype(float), y).cv_results_["mean_test_score"]
    assert_allclose(model.mse_path_.mean(axis=1), -scores, rtol=1e-6)


def test_a_stack_with_names_goes_through_scikit_learns_tools():
    G, Z, y = study()
    table = pd.DataFrame(Z, columns=["born", "dose"])
    stack = fl.hstack([G, table])
    whole = pd.DataFrame(np.hstack([G, Z]), columns=stack.columns)
    model = ConstrainedLasso(0.1, unpenalized=table.columns, unconstrained=table.columns)
    assert_allclose(cross_val_score(model, stack, y), cross_val_score(model, whole, y), 1e-5)
    model = pickle.loads(pickle.dumps(model.fit(stack, y)))
    assert_allclose(model.predict(stack), model.predict(whole))
    with pytest.raises(ValueError, match="column 1500 of X is 'dose', and was 'born'"):
        model.predict(fl.hstack([G, table[["dose", "born"]]]))
    with pytest.raises(ValueError, match="X has 1500 features"):
        model.predict(fl.hstack([G]))
    with pytest.raises(ValueError, match="inconsistent numbers of samples"):
        model.fit(stack, y[1:])
    selector = StabilitySelection(model, n_subsamples=4, n_picked=3, random_state=0)
    wanted = clone(selector).fit(whole, y).transform(whole)
    assert_array_equal(selector.fit(stack, y).transform(stack), wanted)
    assert selector.set_output(transform="pandas").transform(stack).columns[-1] == "dose"
    logs = LogContrast(passthrough=table.columns)
    assert_allclose(logs.fit_transform(stack), logs.fit_transform(whole))


@pytest.mark.parametrize("store", STORES)
def test_predictions_and_selections_take_any_storage(store):
    G, _, y = study()
    X, classes = STORES[store](G), np.digitize(y, np.quantile(y, [0.3, 0.7]))
    model = ConstrainedLasso(0.1).fit(G, y)
    assert_allclose(model.predict(X), G.astype(float) @ model.coef_ + model.intercept_)
    assert model.score(X, y) == pytest.approx(model.score(G.astype(float), y))
    model = ConstrainedLogisticRegression(0.05).fit(G, classes)
    wanted = G.astype(float) @ model.coef_.T + model.intercept_
    assert_allclose(model.decision_function(X), wanted, atol=1e-12)
    selector = StabilitySelection(n_subsamples=2, threshold=0.5, random_state=0).fit(G, y)
    kept = selector.transform(X)
    assert_array_equal(kept.toarray() if sp.issparse(kept) else kept, G[:, selector.get_support()])


@pytest.mark.parametrize("form", ["by columns", "by rows", "csr", "frame"])
def test_only_a_column_in_use_must_be_finite(form):
    G, _, y = study()
    model, X = ConstrainedLasso(0.1).fit(G, y), G.astype(float)
    X[3, model.coef_ == 0] = np.nan
    assert_allclose(model.predict(FORMS[form](X)), model.predict(G))
    X[5, model.coef_.argmax()] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        model.predict(FORMS[form](X))
    with pytest.raises(ValueError, match="X has 1499 features"):
        model.predict(FORMS[form](G[:, 1:]))


@pytest.mark.parametrize("order", "CF")
def test_a_study_of_genotypes_on_disk_needs_under_half_their_size(order, tmp_path):
    G, Z, y = study(1000, 30_000)
    np.save(tmp_path / "G.npy", np.asarray(G, order=order))
    X, covariates = np.load(tmp_path / "G.npy", mmap_mode="r"), [-2, -1]
    stack = fl.hstack([X, Z])
    alone = ConstrainedLasso(0.15, standardize=True)
    beside = ConstrainedLasso(0.04, unpenalized=covariates, unconstrained=covariates)
    folds = ConstrainedLassoCV(alphas=8, eps=0.4, cv=3, standardize=True)
    for run in (
        lambda: alone.fit(X, y),
        lambda: beside.fit(stack, y),
        lambda: folds.fit(X, y),
        lambda: (alone.predict(X), beside.score(stack, y)),
    ):
        assert extra_bytes(run) < G.nbytes / 2
    assert_allclose(alone.coef_, clone(alone).fit(G.astype(float), y).coef_, atol=1e-7)
    assert_allclose(beside.coef_, clone(beside).fit(np.hstack([G, Z]), y).coef_, atol=1e-7)


def test_hubers_loss_does_not_copy_a_large_x():
    G, _, y = study(150, 30_000)
    model = ConstrainedLasso(0.2, loss="huber", huber_threshold=0.5)
    assert extra_bytes(lambda: model.fit(G, y)) < 4 * G.nbytes  # a float64 copy is eight
    single = fl.solve(fl.Huber(G, y, 0.5, intercept=True), fl.L1(0.2 * 150), np.ones(30_000))
    assert_allclose(model.coef_, single.x, atol=1e-5)


@pytest.mark.parametrize("estimator", [ConstrainedLasso(0.01), ConstrainedLassoCV(), LogContrast()])
def test_masked_entries_are_refused_and_not_read(estimator):
    X = np.random.default_rng(0).integers(1, 4, (30, 4)).astype(np.int8)
    y, masked = 1.0 * X[:, 0] - X[:, 1] + np.cos(np.arange(30)), np.ma.masked_equal(X, 3)
    with pytest.raises(ValueError, match="X has masked values"):
        clone(estimator).fit(masked, y)
    fitted = clone(estimator).fit(np.ma.masked_equal(X, 9), y)
    with pytest.raises(ValueError, match="X has masked values"):
        getattr(fitted, "predict", getattr(fitted, "transform", None))(masked)
    if hasattr(fitted, "score"):
        with pytest.raises(ValueError, match="y has masked values"):
            clone(estimator).fit(X, np.ma.masked_less(y, 0.0))


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_array])
def test_predict_reads_a_repeated_boolean_entry_as_true(form):
    X = form((np.ones(3, bool), [0, 0, 1], [0, 2, 3]), shape=(2, 2))
    model = ConstrainedLasso(1e-9, constraints=None, fit_intercept=False).fit(X, np.ones(2))
    assert_allclose(model.predict(X), [1.0, 1.0], rtol=1e-6)
    assert X.nnz == 3
