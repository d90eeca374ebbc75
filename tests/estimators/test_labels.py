"""Labelled arguments are matched to the rows and columns of X."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline

import flcmo_fast as fl
from flcmo_fast.estimators import (
    ConstrainedLasso,
    ConstrainedLassoCV,
    ConstrainedLogisticRegression,
    LogContrast,
    StabilitySelection,
)
from tests.estimators.problems import frame, regression

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

b = [4.0, 1, -2]
NAMED, NUMBERED = frame(np.eye(3)), pd.DataFrame(np.eye(3), columns=[2, 1, 0])
BARE = {"constraints": None, "fit_intercept": False}


def coef(X, alpha, **parameters):
    return ConstrainedLasso(alpha, **BARE | parameters).fit(X, b).coef_


@pytest.mark.parametrize(
    ("X", "mask"),
    [
        (NAMED, pd.Series({"c": True, "a": False, "b": False})),
        (NAMED, pd.Series({"c": True, "a": False, "b": False}, dtype="boolean")),
        (NAMED, pd.Series({"c": 1, "a": 0})),
        (NAMED, pd.Series([False, False, True])),
        (NAMED, pd.Series(["c"])),
        (NAMED, pd.Series({"the covariate": 2})),
        (NAMED, {"a": False, "b": False, "c": True}),
        (NAMED, {"a": 0, "c": 1}),
        (NAMED, {0: False, 2: np.True_}),
        (NAMED, {"c": "a covariate"}),
        (NAMED, [0, 0, 1]),
        (NAMED, np.array([0.0, 0.0, 1.0])),
        (NAMED, pd.Series([0, 0, 1])),
        (NUMBERED, pd.Series({0: True, 2: False, 1: False})),
        (NUMBERED, NUMBERED.columns[-1:]),
        (NUMBERED, [2]),
        (pd.DataFrame(np.eye(3)), pd.Series({2: True, 0: False, 1: False})),
        (np.eye(3), pd.Series({"z": False, "y": False, "x": True})),
    ],
)
def test_every_spelling_of_a_mask_picks_the_last_column(X, mask):
    assert_allclose(coef(X, 9, unpenalized=mask), [0, 0, -2], atol=1e-9)


def test_zeros_and_ones_without_a_repeat_are_positions():
    assert_allclose(coef(NAMED, 9, unpenalized=[0, 1]), [4, 1, 0], atol=1e-9)
    with pytest.warns(UserWarning, match="looks like a mask, but it has 4 entries"):
        assert_allclose(coef(NAMED, 9, unpenalized=[0, 0, 0, 0]), [4, 0, 0], atol=1e-9)


def test_a_passthrough_mask_is_read_by_label():
    logs = LogContrast(passthrough=pd.Series({"c": True, "a": False, "b": False})).fit(NAMED)
    assert_array_equal(logs.counted_, [True, True, False])


@pytest.mark.parametrize("names", [[2, 1, 0], [10, 30, 20], [0.5, 0.25, 1.5], list("xyz")])
def test_a_series_on_the_columns_is_read_by_name(names):
    X, weights = pd.DataFrame(np.eye(3), columns=names), pd.Series([0, 1, 9], names)
    for given in (weights, weights.iloc[[1, 0, 2]], weights.iloc[[1, 0, 2]].to_frame()):
        assert_allclose(coef(X, 1 / 3, penalty_weights=given), [4, 0, 0], atol=1e-9)
    row = pd.DataFrame([[1.0, 1.0]], columns=[names[2], names[0]])
    assert_allclose(coef(X, 0.0, constraints=(row, 0)), [3, 1, -3], atol=1e-7)
    groups = pd.Series(list("qpp"), [names[1], names[0], names[2]])
    assert_allclose(coef(X, 0.0, constraints="zero_sum", groups=groups), [3, 0, -3], atol=1e-7)


def test_a_dict_and_a_default_index_keep_to_positions():
    X = pd.DataFrame(np.eye(3), columns=[1, 2, 3])
    assert_allclose(coef(X, 1 / 3, penalty_weights=pd.Series([0, 1, 9])), [4, 0, 0], atol=1e-9)
    assert_allclose(coef(NUMBERED, 1 / 3, penalty_weights={0: 0, 2: 9}), [4, 0, 0], atol=1e-9)


def test_row_numbers_for_labels_get_a_warning():
    groups = pd.Series(list("ppq"), [2, 0, 1])
    with pytest.warns(UserWarning, match="2, 0, 1, which are not the names.*to_numpy") as caught:
        found = coef(NAMED, 0.0, constraints="zero_sum", groups=groups)
    assert_allclose(found, [3, 0, -3], atol=1e-7)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "affine",
    [
        fl.Affine(pd.DataFrame([[1.0, 1.0]], columns=["c", "a"])),
        fl.Affine(pd.Series({"b": 0.0, "c": 1.0, "a": 1.0})),
        fl.Affine.groups(pd.Series({"b": "q", "c": "p", "a": "p"}), pd.Series({"q": 1, "p": 0})),
    ],
)
def test_an_affine_keeps_its_labels_through_clones_and_pickles(affine):
    model = ConstrainedLasso(0.0, constraints=affine, fit_intercept=False)
    for twin in (model, clone(model), pickle.loads(pickle.dumps(model))):
        assert_allclose(twin.fit(NAMED, b).coef_, [3, 1, -3], atol=1e-7)


@pytest.mark.parametrize(
    ("X", "parameters", "message"),
    [
        (NAMED, {"unpenalized": pd.Series({"a": True, "b": False, "z": False})}, "'z'"),
        (NAMED, {"constraints": fl.Affine(pd.Series({"a": 1, "b": 1, "z": 1}))}, "'z'"),
        (NAMED, {"lower": pd.Series([0, 1], ["a", "a"])}, "lower names a column twice: 'a'"),
        (NUMBERED, {"upper": pd.Series({2: 1, 70: 1})}, "upper names 70"),
    ],
)
def test_labels_that_x_lacks_are_named(X, parameters, message):
    with pytest.raises(ValueError, match=message):
        coef(X, 1.0, **parameters)


def labelled_rows():
    X, y = regression(30, 5, noise=2.0)
    rows = [f"s{i}" for i in range(30)]
    weights = pd.Series(np.linspace(0.5, 2, 30), rows)
    return frame(X).set_axis(rows), pd.Series(y, rows), weights


def shuffled(series, seed=0):
    return series.sample(frac=1, random_state=seed)


@pytest.mark.parametrize(
    "model",
    [
        ConstrainedLasso(0.1),
        ConstrainedLassoCV(alphas=[1.0, 0.1, 0.0]),
        ConstrainedLogisticRegression(),
        StabilitySelection(n_subsamples=2, n_picked=2, refit=True, random_state=0),
    ],
    ids=repr,
)
def test_rows_are_matched_by_label(model):
    X, y, weights = labelled_rows()
    y = y > y.median() if isinstance(model, ConstrainedLogisticRegression) else y
    expected = clone(model).fit(X.to_numpy(), y.to_numpy(), weights.to_numpy())
    found = clone(model).fit(X, shuffled(y), shuffled(weights, 1))
    assert_allclose(found.coef_, expected.coef_, atol=1e-7)
    if hasattr(model, "score"):
        assert found.score(X, shuffled(y), shuffled(weights, 1)) == found.score(X, y, weights)
    with pytest.raises(ValueError, match="'other' only in y; 's0' only in the rows of X"):
        clone(model).fit(X, y.rename({"s0": "other"}))


def test_rows_are_matched_in_paths_folds_and_several_targets():
    X, y, _ = labelled_rows()
    model, folds = ConstrainedLasso(0.1), pd.Series(np.arange(30) // 10, y.index)
    paths = [model.path(X, target, alphas=3).coefs.toarray() for target in (y, shuffled(y))]
    assert_array_equal(*paths)
    both = shuffled(pd.DataFrame({"y": y, "twice": 2 * y}))
    assert_array_equal(model.fit(X, both).coef_[0], model.fit(X, y).coef_)
    search = ConstrainedLassoCV(alphas=[1.0, 0.0], cv=3)
    expected = search.fit(X, y).mse_path_
    assert_array_equal(search.set_params(cv=shuffled(folds)).fit(X, y).mse_path_, expected)
    search.set_params(cv=GroupKFold(3)).fit(X, y, groups=shuffled(folds))
    assert_allclose(np.sort(search.mse_path_), np.sort(expected))


def test_a_search_on_a_frame_that_lost_its_index_goes_by_position():
    X, y = regression(30, 5)
    model, kept = ConstrainedLasso(0.1), pd.Series(y, np.arange(130, 100, -1))
    assert_allclose(model.fit(frame(X), kept).coef_, model.fit(X, y).coef_)
    with pytest.warns(UserWarning, match="matched by position"):
        scores = cross_val_score(model, frame(X), kept, error_score="raise")
    assert_allclose(scores, cross_val_score(model, X, y))


def test_predict_matches_columns_that_are_named_by_numbers():
    model = ConstrainedLasso(0.0, **BARE).fit(NUMBERED, b)
    assert_allclose(model.predict(NUMBERED[[1, 0, 2]]), b, atol=1e-7)


NUMBERS = [101, 205, 307, 409]
TABLES = {
    "numbered": lambda X: pd.DataFrame(X, columns=NUMBERS),
    "xarray": lambda X: xr.DataArray(X, {"taxon": list("abcd")}, ("sample", "taxon")),
    "stack": lambda X: fl.hstack([pd.DataFrame(X, columns=NUMBERS)]),
}


@pytest.mark.parametrize("rows", [30, 6000], ids=["small", "large"])
@pytest.mark.parametrize("kind", TABLES)
def test_every_transformer_matches_columns_that_scikit_learn_does_not(kind, rows):
    counts = np.random.default_rng(0).poisson(50, (rows, 4)) + 1.0
    X, y = TABLES[kind](counts), np.log(counts[:, 0] / counts[:, 1])
    turned = X.iloc[:, [1, 2, 3, 0]] if kind == "numbered" else X[:, [1, 2, 3, 0]]
    selector = StabilitySelection(n_picked=2, n_subsamples=2, random_state=0)
    for transformer in (LogContrast(passthrough=3), selector):
        transformer = pickle.loads(pickle.dumps(transformer.fit(X, y)))
        assert_allclose(transformer.transform(turned), transformer.transform(X))
        with pytest.raises(ValueError, match="7.* only in the columns of X"):
            transformer.transform(
                pd.DataFrame(counts, columns=[*"abc7"] if kind == "xarray" else [*NUMBERS[:3], 7])
            )
    pipeline = make_pipeline(LogContrast(), ConstrainedLasso(1e-4)).fit(X, y)
    assert pipeline.score(turned, y) > 0.99


def test_an_xarray_is_matched_to_the_names_of_a_frame():
    model = ConstrainedLasso(0.1).fit(NAMED, b)
    with pytest.warns(UserWarning, match="valid feature names"):  # scikit-learn sees none
        assert_allclose(model.predict(xr.DataArray(NAMED[list("cab")])), model.predict(NAMED))


def test_score_matches_several_targets_by_name():
    X = pd.DataFrame(np.random.default_rng(0).standard_normal((20, 4)), columns=list("abcd"))
    Y = pd.DataFrame({"first": X.a - X.b, "second": X.c - X.d})
    model = ConstrainedLasso(0.01).fit(X, Y)
    assert model.score(X, Y[["second", "first"]]) == model.score(X, Y) > 0.99
    assert model.score(X, Y.set_axis(["other", "names"], axis=1)) == model.score(X, Y)
