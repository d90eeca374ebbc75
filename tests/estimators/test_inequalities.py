import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from flcmo_fast.estimators import (
    ConstrainedLasso,
    ConstrainedLassoCV,
    ConstrainedLogisticRegression,
    StabilitySelection,
)
from tests.estimators.problems import classification, frame, reference, regression

X, y = regression(40, 6)
ONES = np.ones((1, 6))
G, h = np.array([[1.0, 0, 1, 0, 0, 0], [0, -1, 0, 0, 1, 0]]), np.array([1.0, -0.5])
TABLE = frame(G).set_axis(["cap", "order"])


@pytest.mark.parametrize(
    "parameters",
    [
        {"inequalities": (G, h)},
        {"inequalities": (sp.coo_array(G), list(h))},
        {"inequalities": (np.vstack([G, ONES]), [*h, np.inf])},
        {"inequalities": (TABLE[list("ecba")], pd.Series({"order": -0.5, "cap": 1.0}))},
        {"inequalities": (G[:, :5], h), "unconstrained": "f", "constraints": (ONES[:, :5], 0)},
    ],
)
def test_every_spelling_gives_the_conic_solvers_answer(parameters):
    C = ONES - np.eye(6)[5] * ("unconstrained" in parameters)
    found = ConstrainedLasso(0.05, **parameters).fit(frame(X), y).coef_
    assert_allclose(found, reference(X, y, 0.05, C, G=G, h=h)[0], atol=1e-6)
    assert_allclose(G @ found, h, atol=1e-7)


def test_a_column_outside_the_zero_sum_keeps_its_inequality():
    model = ConstrainedLasso(0.05, unconstrained="a", inequalities=(pd.Series({"a": 1.0}), 0.25))
    assert model.fit(frame(X), y).coef_[0] == pytest.approx(0.25)


@pytest.mark.parametrize("more", [{"loss": "huber"}, {"concomitant": True}, {"l1_ratio": 0.5}])
def test_other_losses(more):
    found = ConstrainedLasso(0.05, inequalities=(G, h), **more).fit(X, y).coef_
    assert_allclose(found, reference(X, y, 0.05, ONES, G=G, h=h, **more)[0], atol=2e-4)


def test_the_classifier():
    X, y = classification(80, 6)
    found = ConstrainedLogisticRegression(inequalities=(G, h)).fit(X, y).coef_[0]
    assert_allclose(found, reference(X, y, 0.01, ONES, G=G, h=h, loss="logistic")[0], atol=2e-4)


def test_the_top_of_the_grid_heeds_them():
    path = ConstrainedLasso(inequalities=(G, None)).path(X, y, alphas=2, eps=0.99)
    assert path.coefs[[0]].nnz == 0 < path.coefs[[1]].nnz
    assert path.alphas[0] < ConstrainedLasso().path(X, y, alphas=1).alphas[0]


def test_refits_folds_and_subsamples_keep_them():
    lasso = ConstrainedLasso(0.3, inequalities=(G, h), refit=True)
    search = ConstrainedLassoCV(alphas=5, inequalities=(G, h))
    selector = StabilitySelection(lasso, n_subsamples=3, n_alphas=5, refit=True, random_state=0)
    for model in (lasso, search, selector):
        assert_allclose(G @ model.fit(X, y).coef_, h, atol=1e-7)
    free = ConstrainedLassoCV(alphas=search.alphas_).fit(X, y)
    assert (search.mse_path_[-1] > 2 * free.mse_path_[-1]).all()


@pytest.mark.parametrize(
    ("inequalities", "message"),
    [
        (G, r"inequalities must be None or a pair \(G, h\)"),
        ((G[:, :4], h), r"inequalities has a G of shape \(2, 4\), but X has 6"),
        ((G, [1, 2, 3]), "h must have 2 entries"),
        ((TABLE.rename(columns={"a": "z"}), h), "inequalities names 'z'"),
        ((TABLE, pd.Series({"cap": 1, "sign": 0})), "'sign' only in h"),
        ((ONES, -1), "no coefficients meet"),
    ],
)
@pytest.mark.filterwarnings("ignore:infeasible")
def test_wrong_ones_are_named(inequalities, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ConstrainedLasso(inequalities=inequalities).fit(frame(X), y)
