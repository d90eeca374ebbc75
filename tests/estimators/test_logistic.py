import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from sklearn.multiclass import OneVsRestClassifier

from flcmo_fast.estimators import ConstrainedLogisticRegression
from tests.estimators.problems import classification, reference, regression

pytestmark = pytest.mark.filterwarnings("ignore:.*penalty")


@pytest.mark.parametrize("class_weight", [None, "balanced", {0: 3.0}])
def test_alpha_is_one_over_n_times_c(class_weight):
    X, y = classification()
    y[:10] = 1
    mass = y.size + 2 * np.sum(y == 0) if isinstance(class_weight, dict) else y.size
    shared = {"l1_ratio": 0.7, "class_weight": class_weight}
    # Older versions of scikit-learn ignore l1_ratio unless the penalty is named.
    named = {"penalty": "elasticnet"} if "penalty" in LogisticRegression().get_params() else {}
    theirs = LogisticRegression(
        C=1 / (0.02 * mass), solver="saga", tol=1e-11, max_iter=10**5, **shared, **named
    ).fit(X, y)
    ours = ConstrainedLogisticRegression(0.02, constraints=None, **shared).fit(X, y)
    assert_allclose(ours.coef_, theirs.coef_, rtol=0, atol=1e-6)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), rtol=0, atol=1e-6)


@pytest.mark.parametrize(("n", "form"), [(8, np.asarray), (300, sp.csc_array)])
def test_matches_a_conic_solver(n, form):
    X, y = classification(60, n)
    weights, groups = np.linspace(0.0, 2.0, 60), np.arange(n) // 2 % 2
    model = ConstrainedLogisticRegression(0.05, groups=groups, upper=0.6, unpenalized=5)
    model.fit(form(X), np.array(["ill", "well"])[y], weights)
    C, factors = np.array([groups, 1 - groups]), 1.0 * (np.arange(n) != 5)
    coef, intercept, _ = reference(
        X, y, 0.05, C, weights=weights, upper=0.6, factors=factors, loss="logistic"
    )
    assert_allclose(model.coef_[0], coef, atol=1e-4)
    assert_allclose(model.intercept_, intercept, atol=1e-3)
    assert set(model.predict(X)) == {"ill", "well"}


def test_three_classes_are_fitted_one_against_the_rest():
    X, y = regression(90, 8, noise=1.0)
    y = np.digitize(y, np.quantile(y, [0.3, 0.7]))
    ours = ConstrainedLogisticRegression().fit(X, y)
    wrapped = OneVsRestClassifier(ConstrainedLogisticRegression()).fit(X, y)
    assert_allclose(ours.predict_proba(X), wrapped.predict_proba(X), atol=1e-9)
    assert_allclose(ours.coef_.sum(axis=1), np.zeros(3), atol=1e-8)
    with pytest.raises(ValueError, match="a path needs two classes"):
        ours.path(X, y)


def test_refit_is_the_constrained_maximum_likelihood():
    X, y = classification()
    model = ConstrainedLogisticRegression(0.08, refit=True).fit(X, y)
    support = model.coef_[0].nonzero()[0]
    coef, _, _ = reference(X[:, support], y, 0.0, np.ones((1, support.size)), loss="logistic")
    assert 2 <= support.size < 8
    assert_allclose(model.coef_[0, support], coef, atol=1e-4)


def test_a_path_starts_where_the_first_column_enters():
    X, y = classification()
    model = ConstrainedLogisticRegression(unpenalized=7, unconstrained=7)
    path = model.path(X, y, alphas=2, eps=0.999)
    assert [np.count_nonzero(row[:7]) for row in path.coefs.toarray()] == [0, 2]


@pytest.mark.parametrize("groups", [None, [0, 0, 0, 0, 1, 1, 2]])
def test_a_zero_sum_leaves_no_lone_speck(groups):
    model = ConstrainedLogisticRegression(5.0, groups=groups, unpenalized=7, unconstrained=7)
    assert list(model.fit(*classification()).coef_[0].nonzero()[0]) == [7]


def test_a_class_without_weight_is_refused():
    X, y = classification()
    with pytest.raises(ValueError, match="sample_weight gives class 0 no weight"):
        ConstrainedLogisticRegression().fit(X, y, y)
    with pytest.raises(ValueError, match="class_weight must be positive"):
        ConstrainedLogisticRegression(class_weight={0: 0.0}).fit(X, y)
