"""`standardize=`, against a solve on columns that were scaled by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import flcmo_fast as fl
from tests.model.test_stack import FORMS, study


def deviations(X, weights=None):
    X = X.astype(float)
    return np.sqrt(np.average((X - np.average(X, 0, weights)) ** 2, 0, weights))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("form", [*FORMS, "stack"])
def test_it_is_the_lasso_on_scaled_columns_in_the_old_units(form, weighted):
    G, _, y = study()
    w = np.linspace(0, 2, y.size) if weighted else None
    s, C = deviations(G, w), np.ones(G.shape[1])
    A = fl.hstack([G[:, :9], G[:, 9:]]) if form == "stack" else FORMS[form](G)
    given = {"l2": 2.0, "intercept": True, "sample_weight": w}
    result = fl.lasso(A, y, 6.0, C, upper=0.4, standardize=True, **given)
    scaled = fl.lasso(G / s, y, 6.0, C / s, upper=0.4 * s, **given)
    assert result.status == "solved" and result.x.max() == 0.4
    assert_allclose(result.x, scaled.x / s, atol=1e-6)
    assert result.objective == pytest.approx(scaled.objective)


def test_paths_and_their_top_follow_it():
    G, _, y = study()
    s = deviations(G)
    top = fl.delta_max(G, y, intercept=True, standardize=True)
    assert top == pytest.approx(np.abs((y - y.mean()) @ G / s).max())
    path = fl.lasso_path(G, y, n_deltas=8, min_ratio=0.2, intercept=True, standardize=True)
    scaled = fl.lasso_path(G / s, y, deltas=path.deltas, intercept=True)
    assert path.deltas[0] == pytest.approx(top)
    assert_allclose(path.coefs.toarray(), scaled.coefs.toarray() / s, atol=1e-6)


def test_a_large_offset_costs_no_digits():
    random = np.random.default_rng(0)
    X = np.round(random.normal(size=(60, 5)) * [1, 8, 64, 0.5, 2] * 1024) / 1024
    y = X @ [1, 0.1, 0, 2, 0] + random.normal(size=60)
    plain, far = (fl.lasso(A, y, 9.0, intercept=True, standardize=True) for A in (X, X + 2.0**30))
    assert_allclose(far.x, plain.x, atol=1e-6)


@pytest.mark.parametrize("n", [10, 1500])
def test_a_constant_column_does_not_absorb_the_constraint(n):
    G, _, y = study(n=n)
    X = np.column_stack([100.0 * G, np.full(y.size, 0.1), np.zeros(y.size)])
    result = fl.lasso(X, y + 5 * G[:, 0], 5.0, np.ones(n + 2), intercept=True, standardize=True)
    without = fl.lasso(G, y + 5 * G[:, 0], 5.0, np.ones(n), intercept=True, standardize=True)
    assert_allclose(100 * result.x, np.r_[without.x, 0, 0], atol=1e-6)


def test_without_an_intercept_a_constant_column_counts_as_ones():
    G, _, y = study(n=10)
    s, X = np.r_[deviations(G), 7.0], np.column_stack([G, np.full(y.size, 7.0)])
    assert_allclose(
        fl.lasso(X, y, 5.0, standardize=True).x, fl.lasso(X / s, y, 5.0).x / s, atol=1e-6
    )


def test_labelled_weights_meet_their_columns():
    G, _, y = study(n=6)
    X, weights = pd.DataFrame(G, columns=[*"abcdef"]), pd.Series(np.arange(6.0), [*"abcdef"])
    result = fl.lasso(X, y, 2.0, weights=weights[::-1], standardize=True)
    assert_allclose(
        result.x, fl.lasso(G, y, 2.0, weights=weights.values * deviations(G)).x, atol=1e-7
    )


def test_bad_input_is_refused():
    G, _, y = study()
    for function in (
        lambda *data, **more: fl.lasso(*data, 1.0, **more),
        fl.lasso_path,
        fl.delta_max,
    ):
        with pytest.raises(TypeError, match="standardize must be True or False"):
            function(G, y, standardize="yes")
        with pytest.raises(ValueError, match=r"A\[0, 3\] is inf"):
            function(G + np.r_[0, 0, 0, np.inf, np.zeros(1496)], y, standardize=True)
