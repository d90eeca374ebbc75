"""One pass tests several points of a path, by bounds from earlier passes."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit

import flcmo_fast as fl
from benchmarks import workloads
from benchmarks.compare.accuracy import kkt_error
from flcmo_fast.model.matrices.lines import LineMatrix
from flcmo_fast.model.problem import checked_problem
from flcmo_fast.model.prox.pricers import pricer_for
from flcmo_fast.restricted.columns import Fit
from flcmo_fast.wide import candidates
from flcmo_fast.wide.known_passes import bound_errors, estimate_gradient, mixes_of
from flcmo_fast.wide.screening import Screen
from tests.reference import assert_lasso_optimal

ROWS, N = 60, 3000
RANDOM = np.random.default_rng(0)
CASES = {
    "none": (None, {}),
    "groups": (workloads.group_rows(np.arange(N) % 4), {"weights": RANDOM.uniform(0.7, 1.4, N)}),
    "dense rows": (RANDOM.normal(size=(2, N)), {"l2": 3.0}),
    "nonnegative": (RANDOM.normal(size=(1, N)), {"lower": 0.0}),
    "some nonpositive": (np.ones((1, N)), {"upper": np.where(np.arange(N) % 2, 0.0, 1.0)}),
    "weighted rows": (np.ones((1, N)), {"intercept": True, "sample_weight": RANDOM.random(ROWS)}),
}


@pytest.mark.parametrize("count", [1, 2, 4])
@pytest.mark.parametrize("dependent", [False, True])
def test_the_bounds_hold_and_vanish_on_the_span_of_the_known_passes(count, dependent):
    random = np.random.default_rng(count)
    A, known = random.normal(size=(7, 500)), random.normal(size=(count, 7))
    if dependent:
        known[0], known[count // 2 :] = 0.0, known[-1]
    norms, (estimate, errors) = np.linalg.norm(A, axis=0), np.empty((2, 500))
    for r, most in ((random.normal(size=7), np.inf), (random.normal(size=count) @ known, 1e-9)):
        mixes = mixes_of([(own, own @ A) for own in known], r[None])
        estimate_gradient(mixes, 0, estimate)
        bound_errors(mixes, norms, norms, 0.0, errors)
        assert (np.abs(estimate - r @ A) <= errors).all() and errors.max() < most


@pytest.mark.parametrize("layout", [np.asfortranarray, np.ascontiguousarray, sp.csc_array])
@pytest.mark.parametrize("name", CASES)
def test_a_column_that_enters_within_a_segment_is_found(name, layout, monkeypatch):
    monkeypatch.setattr(candidates, "CANDIDATES_PER_ROOT", 0.1)  # so that many segments fail
    monkeypatch.setattr(candidates, "CANDIDATES_PER_USED", 0.5)
    (A, b, _, _), (C, terms) = workloads.wide(ROWS, N, 8, 1), CASES[name]
    A = A + 5.0 * terms.get("intercept", False)
    path = fl.lasso_path(layout(A), b, C, n_deltas=60, min_ratio=0.03, **terms)
    for k, x in enumerate(path.coefs.toarray()):
        fields = {"multipliers": path.multipliers[k], "intercept": path.intercepts[k]}
        point = SimpleNamespace(x=x, status=path.statuses[k], **fields)
        assert_lasso_optimal(point, A, b, path.deltas[k], C, **terms)


@pytest.mark.parametrize("layout", [np.asfortranarray, np.ascontiguousarray, sp.csc_array])
@pytest.mark.parametrize("rows", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("lower", [-np.inf, 0.0])
def test_the_least_violation_fails_its_own_fit(layout, rows, lower):
    random, weights = np.random.default_rng(1), np.linspace(0.8, 1.2, N)
    A, C, g = random.normal(size=(ROWS, N)), random.normal(size=(2, N)), fl.L1(weights, lower=lower)
    problem = checked_problem(fl.LeastSquares(layout(A), A[:, 0]), g, rows(C), None)
    R = A[:, 0] + 0.1 * random.normal(size=(6, ROWS))  # near the known residual, but off its span
    multipliers = random.normal(size=(6, 2))
    slopes = (R @ A + multipliers @ C)[:, 1:]  # the first column is in use
    tight = ((np.abs(slopes) if lower else -slopes) / weights[1:]).max(axis=1)
    solved = fl.lasso(A[:, :1], A[:, 1], 1.0)
    for failing in range(7):
        fits = [
            Fit(np.array([0]), replace(solved, multipliers=own), r, 0.0)
            for r, own in zip(R, multipliers, strict=True)
        ]
        scales = tight * np.where(np.arange(6) == failing, 1 - 1e-6, 1 + 1e-6)
        screen, pricer = Screen(problem.f, problem.constraint), pricer_for(problem.g, N)
        assert screen.price_segment(problem.g, pricer, fits, scales, 1e-8)[0] == failing


def test_a_path_forms_few_of_the_products_of_its_residuals_with_the_columns(monkeypatch):
    formed, products = [], LineMatrix.transposed_products

    def counted(*arguments):
        formed.append((out := products(*arguments)).size)
        return out

    monkeypatch.setattr(LineMatrix, "transposed_products", counted)
    A, b, C, _ = workloads.wide(ROWS, N, 8, 1)
    assert set(fl.lasso_path(A, b, C).statuses) == {"solved"}
    assert 0 < sum(formed) < 0.2 * 100 * N


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(2000, 100), (100, 20), (50, 4)])
def test_a_narrow_logistic_path_keeps_the_engines_factor(shape, order):
    A, b, C, _ = workloads.wide(*shape, 3, 1)
    A, y = np.asarray(A, order=order), np.sign(b)
    path = fl.solve_path(fl.Logistic(A, y, intercept=True), fl.L1(1.0), C, n_scales=50)
    assert set(path.statuses) == {"solved"} and np.median(path.iterations) <= 10
    for x, intercept, scale in zip(path.coefs.toarray(), path.intercepts, path.deltas, strict=True):
        slopes = -y * expit(-y * (A @ x + intercept))
        assert scale == path.deltas[0] or kkt_error(slopes @ A, x, scale, C) <= 1e-6
