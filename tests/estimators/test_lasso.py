import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.stats import norm
from sklearn.linear_model import ElasticNet

import flcmo_fast as fl
from flcmo_fast.estimators import ConstrainedLasso, theoretical_alpha
from tests.estimators.problems import reference, regression

FORMS = [np.asarray, np.asfortranarray, sp.csr_matrix, sp.csc_array, sp.coo_array]
LOSSES = [
    {"loss": loss, "concomitant": concomitant}
    for loss in ("squared_error", "huber")
    for concomitant in (False, True)
]


def weights_for(y):
    return np.random.default_rng(1).integers(0, 4, y.size) * 0.7


@pytest.mark.parametrize("shape", [(40, 12), (30, 400)])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("l1_ratio", [1.0, 0.4])
@pytest.mark.parametrize(("intercept", "weighted"), [(True, False), (True, True), (False, True)])
def test_matches_scikit_learn_without_constraints(shape, form, l1_ratio, intercept, weighted):
    X, y = regression(*shape)
    weights = weights_for(y) if weighted else None
    shared = {"alpha": 0.2, "l1_ratio": l1_ratio, "fit_intercept": intercept}
    theirs = ElasticNet(**shared, tol=1e-13, max_iter=10**6).fit(X, y, weights)
    ours = ConstrainedLasso(**shared, constraints=None).fit(form(X), y, weights)
    assert_allclose(ours.coef_, theirs.coef_, rtol=0, atol=1e-6)
    assert_allclose(ours.intercept_, theirs.intercept_, rtol=0, atol=1e-6)
    assert ours.result_.status == "solved"


@pytest.mark.parametrize("loss", LOSSES, ids=str)
@pytest.mark.parametrize(("shape", "form"), [((220, 12), np.asarray), ((36, 14), sp.csr_array)])
def test_every_option_at_once_matches_a_conic_solver(loss, shape, form):
    X, y = regression(*shape)
    y[:3] += 15.0
    n, weights = X.shape[1], weights_for(y)
    C, d = np.random.default_rng(2).standard_normal((2, n)), np.array([0.5, -0.2])
    factors = np.linspace(0.0, 2.0, n)
    shared = {"l1_ratio": 0.8, "lower": -1.2, "upper": np.linspace(1.5, 0.1, n), **loss}
    model = ConstrainedLasso(0.1, constraints=(C, d), penalty_weights=factors, **shared)
    model.fit(form(X), y, weights)
    coef, intercept, scale = reference(X, y, 0.1, C, d, weights=weights, factors=factors, **shared)
    assert_allclose(model.coef_, coef, atol=2e-4)
    assert_allclose(model.intercept_, intercept, atol=1e-3)
    assert model.result_.x.shape == (n,)
    if loss["concomitant"]:
        assert model.scale_ == pytest.approx(scale, rel=1e-3)


def test_the_scale_is_the_root_mean_square_of_the_errors():
    X, y = regression(60, 300)
    model = ConstrainedLasso(theoretical_alpha(60, 300), concomitant=True).fit(X, y)
    assert model.scale_ == pytest.approx(np.std(model.predict(X) - y), rel=1e-7)


@pytest.mark.parametrize("loss", ["squared_error", "huber"])
def test_a_concomitant_fit_follows_the_units_of_y(loss):
    X, y = regression(220)
    model = ConstrainedLasso(0.2, loss=loss, concomitant=True)
    coef, scale = model.fit(X, y).coef_, model.scale_
    assert_allclose(model.fit(X, 1e6 * y).coef_, 1e6 * coef, atol=1.0)
    assert model.scale_ == pytest.approx(1e6 * scale, rel=1e-6)


@pytest.mark.parametrize("loss", ["squared_error", "huber"])
def test_the_scale_rests_on_its_floor_where_the_fit_is_exact(loss):
    X, y = regression(20, 60)
    model = ConstrainedLasso(0.005, loss=loss, concomitant=True).fit(X, y)
    assert model.scale_ == pytest.approx(1e-3 * y.std())
    assert model.result_.status == "solved"


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_a_constant_target_is_all_intercept(loss):
    model = ConstrainedLasso(0.1, **loss).fit(regression()[0], np.full(40, 0.1))
    assert not model.coef_.any() and model.intercept_ == pytest.approx(0.1)


def test_huber_resists_outliers():
    X, y = regression(80)
    y[:4] += 100.0
    plain, robust = (ConstrainedLasso(0.02, **LOSSES[k]).fit(X, y).coef_[:4] for k in (0, 3))
    assert abs(robust - [2, -2, 1, -1]).max() < 0.2 < abs(plain - [2, -2, 1, -1]).max()


def test_theoretical_alpha_solves_its_equation():
    quantile = theoretical_alpha(48, 90) / np.sqrt(2 / 48)
    assert norm.sf(quantile) * 90 == pytest.approx(quantile**4 + 2 * quantile**2)
    assert theoretical_alpha(48, 90) == pytest.approx(0.2824, abs=5e-5)  # as c-lasso prints


def test_refit_is_constrained_least_squares_on_the_support():
    X, y = regression()
    support = ConstrainedLasso(0.3).fit(X, y).coef_.nonzero()[0]
    model = ConstrainedLasso(0.3, refit=True).fit(X, y)
    coef, intercept, _ = reference(X[:, support], y, 0.0, np.ones((1, support.size)))
    assert 2 <= support.size < 12
    assert_allclose(model.coef_[support], coef, atol=1e-7)
    assert not np.delete(model.coef_, support).any()
    assert model.intercept_ == pytest.approx(intercept)


def test_refit_on_no_columns_is_the_mean():
    X, y = regression()
    model = ConstrainedLasso(1e3, refit=True).fit(X, y)
    assert not model.coef_.any() and model.intercept_ == pytest.approx(y.mean())


@pytest.mark.parametrize("loss", LOSSES, ids=str)
@pytest.mark.parametrize("extra", [{}, {"unpenalized": [4, 5], "l1_ratio": 0.5}], ids=str)
def test_a_path_starts_where_the_first_column_enters_and_equals_single_fits(loss, extra):
    X, y = regression()
    model, weights = ConstrainedLasso(**loss, **extra), weights_for(y)
    path = model.path(X, y, weights, alphas=4)
    assert not hasattr(model, "n_features_in_")
    near = model.set_params(alpha=0.999 * path.alphas[0]).fit(X, y, weights).coef_
    free = extra.get("unpenalized", [])
    assert np.delete(near, free).any() and not np.delete(path.coefs.toarray()[0], free).any()
    assert path.alphas[-1] == pytest.approx(0.01 * path.alphas[0])
    for alpha, coef, intercept in zip(path.alphas, path.coefs, path.intercepts, strict=True):
        model.set_params(alpha=alpha).fit(X, y, weights)
        assert_allclose(coef.toarray().ravel(), model.coef_, atol=1e-5)
        assert intercept == pytest.approx(model.intercept_, abs=1e-4)


def test_a_path_under_a_budget_keeps_it():
    X, y = regression()
    path = ConstrainedLasso(constraints=fl.Affine.sum_to(12)).path(X, y, alphas=5)
    assert_allclose(path.coefs.sum(axis=1), 1.0)
    assert path.coefs[[0]].nnz < path.coefs[[4]].nnz


def test_single_precision_is_read_as_it_is():
    X, y = regression()
    X = X.astype(np.float32)
    expected = ConstrainedLasso(0.1).fit(X.astype(float), y).coef_
    assert_allclose(ConstrainedLasso(0.1).fit(X, y).coef_, expected, atol=1e-8)


def test_verbose_prints_a_table_and_a_path_shows_a_bar(capsys):
    X, y = regression()
    ConstrainedLasso(0.1).fit(X, y).path(X, y, alphas=3)
    assert capsys.readouterr() == ("", "")
    ConstrainedLasso(0.1, verbose=True).fit(X, y)
    assert capsys.readouterr().out.startswith("iteration")
    ConstrainedLasso().path(X, y, alphas=3, progress=True)
    assert "3/3" in capsys.readouterr().err


def test_an_unfinished_solve_warns():
    with pytest.warns(fl.ConvergenceWarning):
        ConstrainedLasso(0.01, loss="huber", max_iter=2).fit(*regression(220))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"alpha": -1}, "alpha must be at least 0"),
        ({"l1_ratio": 1.5}, "l1_ratio must be at most 1"),
        ({"loss": "hubert"}, "loss must be one of"),
        ({"huber_threshold": 0}, "huber_threshold"),
        ({"loss": "huber", "concomitant": True, "huber_threshold": 1}, "must be above 1"),
        ({"min_scale": 0}, "min_scale"),
        ({"tol": 0}, "tol"),
        ({"max_iter": -1}, "max_iter"),
        ({"fit_intercept": "yes"}, "fit_intercept"),
        ({"refit": "no"}, "refit"),
        ({"lower": 1, "upper": 0}, "between lower"),
        ({"lower": 0.1}, "no coefficients meet the constraints"),
        ({"penalty_weights": -1}, "penalty_weights"),
    ],
)
@pytest.mark.filterwarnings("ignore:infeasible")
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ConstrainedLasso(**parameters).fit(*regression())
