import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks import workloads
from tests.reference import assert_lasso_optimal


def _points(path):
    for k, x in enumerate(path.coefs.toarray()):
        fields = {"multipliers": path.multipliers[k], "intercept": path.intercepts[k]}
        yield path.deltas[k], SimpleNamespace(x=x, status=path.statuses[k], **fields)


def _case(name, n):
    dense, labels = np.random.default_rng(1).standard_normal((3, n)), np.arange(n) % 4
    return {
        "none": (None, {}),
        "zero sum": (np.ones(n), {"intercept": True}),
        "groups": (workloads.group_rows(labels), {}),
        "weighted groups": (workloads.group_rows(labels), {"weights": np.linspace(0.5, 2, n)}),
        "dense": (dense, {"l2": 1.0}),
        "zero weights": (np.ones(n), {"weights": np.arange(n) > 2}),
        "nonnegative": (dense, {"lower": 0.0}),
    }[name]


CASES = "none", "zero sum", "groups", "weighted groups", "dense", "zero weights", "nonnegative"


@pytest.mark.parametrize("n", [30, 400])
@pytest.mark.parametrize("name", CASES)
def test_delta_max_is_where_the_solution_leaves_zero(name, n):
    (A, b, _, _), (C, terms) = workloads.wide(40, n, 5, 1), _case(name, n)
    top, penalised = fl.delta_max(A, b, C, **terms), terms.get("weights", np.ones(n)) > 0
    for factor in (1.0, 1.001):
        result = fl.lasso(A, b, factor * top, C, **terms)
        assert result.status == "solved" and not result.x[penalised].any()
    assert fl.lasso(A, b, 0.9999 * top, C, **terms).x[penalised].any()


@pytest.mark.parametrize("n", [30, 400])
@pytest.mark.parametrize("name", CASES)
def test_every_point_is_optimal(name, n):
    (A, b, _, _), (C, terms) = workloads.wide(40, n, 5, 1), _case(name, n)
    path = fl.lasso_path(A, b, C, n_deltas=12, **terms)
    assert sp.issparse(path.coefs) and path.coefs.shape == (12, n)
    assert path.deltas[-1] == pytest.approx(0.01 * fl.delta_max(A, b, C, **terms))
    for delta, point in _points(path):
        assert_lasso_optimal(point, A, b, delta, C, **terms)


@pytest.mark.parametrize("layout", [np.asfortranarray, np.ascontiguousarray])
def test_screening_loses_no_column(layout):
    A, b, C, _ = workloads.wide(200, 10_000, 10, 1)
    for delta, point in _points(fl.lasso_path(layout(A), b, C, n_deltas=30, min_ratio=0.1)):
        assert_lasso_optimal(point, A, b, delta, C)


def test_given_deltas_keep_their_order():
    A, b, C, _ = workloads.wide(40, 400, 5, 1)
    path = pickle.loads(pickle.dumps(fl.lasso_path(A, b, C, -1.0, deltas=[2.0, 30.0, 8.0])))
    assert path.deltas.tolist() == [2.0, 30.0, 8.0]
    for delta, point in _points(path):
        assert_lasso_optimal(point, A, b, delta, C, -1.0)


@pytest.mark.parametrize("n", [30, 400])
def test_inequalities_hold_along_the_path(n):
    A, b, C, _ = workloads.wide(40, n, 5, 1)
    G, h = np.sign(A.T @ b)[None], [0.5]
    path = fl.lasso_path(A, b, C, G=G, h=h, n_deltas=6)
    assert set(path.statuses) == {"solved"} and path.inequality_multipliers[-1, 0] > 0
    assert path.objectives[-1] == pytest.approx(
        fl.lasso(A, b, path.deltas[-1], C, G=G, h=h).objective
    )


@pytest.mark.parametrize(
    "bad",
    [{"deltas": [1, -1]}, {"deltas": []}, {"n_deltas": 0}, {"min_ratio": 2}, {"weights": [1, 2]}],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        fl.lasso_path(np.eye(3), [4, 1, -2], **bad)


def test_divergence_warns_even_when_iterations_are_counted():
    plain = {"step": 100.0, "tol": 0, "max_iter": 1000, "accelerate": False}
    with pytest.warns(fl.ConvergenceWarning, match="1 of 1 deltas ended as diverged"):
        fl.lasso_path(np.eye(3), [4, 1, -2], deltas=[1.0], **plain)


def test_a_path_that_was_stored_without_gaps_has_nan_for_each():
    path = fl.lasso_path(np.eye(3), np.arange(3.0), n_deltas=4)
    old = fl.LassoPath(**{name: value for name, value in vars(path).items() if name != "gap"})
    assert old.gap.shape == (4,) and np.isnan(old.gap).all()
