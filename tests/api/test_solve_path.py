"""`solve_path`, against CVXPY and against single solves with the weights written out."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import flcmo_fast as fl


def data(n, rows=60):
    random = np.random.default_rng(0)
    A = random.standard_normal((rows, n))
    return A, A[:, :4] @ [1.0, -1, 0.5, -0.5] + 0.3 * random.standard_normal(rows)


def loss(name, A, b):
    counts = np.random.default_rng(0).poisson(np.exp(b / 2))
    return {
        "squares": lambda: fl.LeastSquares(A, b, intercept=True),
        "logistic": lambda: fl.Logistic(A, np.sign(b), intercept=True),
        "poisson": lambda: fl.Poisson(A, counts, offset=b / 9, intercept=True),
        "huber": lambda: fl.Huber(A, b, 0.5),
        "hinge": lambda: fl.SquaredHinge(A, np.sign(b)),
        "quadratic": lambda: fl.Quadratic(A.T @ A + np.eye(A.shape[1]), -A.T @ b),
    }[name]()


def groups(n):
    return np.arange(n) // 3


PENALTIES = {
    "l1": lambda n, s: fl.L1(s * np.linspace(1, 2, n), upper=0.6),
    "free ridge": lambda n, s: fl.ElasticNet(s * (np.arange(n) > 1), s * 0.5),
    "groups": lambda n, s: fl.GroupL2(groups(n), s),
    "free and held groups": lambda n, s: fl.GroupL2(
        groups(n), np.r_[0, np.inf, np.full(n // 3 - 2, s)]
    ),
    "sparse groups": lambda n, s: fl.GroupL2(groups(n), s) + fl.L1(s / 2),
    "slope": lambda n, s: fl.Slope(s * np.linspace(2, 1, n)),
    "blocks": lambda n, s: fl.Blocks([(3, fl.L1(s)), (n - 3, fl.GroupL2(groups(n - 3), s))]),
}
SMALL_PENALTIES = {
    "variation": lambda n, s: fl.TotalVariation(s),
    "fused": lambda n, s: fl.TotalVariation(s) + fl.L1(s),
    "nuclear": lambda n, s: fl.Nuclear((3, n // 3), s),
    "trend": lambda n, s: fl.Composed(fl.L1(s), np.diff(np.eye(n), 2, axis=0)),
    "shifted": lambda n, s: fl.Composed(fl.L1(s), center=np.resize([0.1, -0.1], n)),
    "in a ball": lambda n, s: fl.L1(s) + fl.L2Ball(1.0),
}
CASES = [(f, g, n) for f in ("squares", "poisson") for g in PENALTIES for n in (12, 900)]
CASES += [("squares", g, 12) for g in SMALL_PENALTIES]
CASES += [(f, g, 900) for f in ("logistic", "huber", "hinge") for g in ("l1", "groups")]
CASES += [("quadratic", "l1", 12)]


@pytest.mark.parametrize(("f", "g", "n"), CASES)
def test_each_row_is_a_solve_and_the_grid_starts_where_x_begins_to_move(f, g, n):
    f, penalty, C = loss(f, *data(n)), (PENALTIES | SMALL_PENALTIES)[g], np.ones(n)
    path = fl.solve_path(f, penalty(n, 1.0), C, n_scales=5, min_ratio=0.2)
    assert set(path.statuses) == {"solved"}
    for s, x, objective in zip(path.deltas, path.coefs.toarray(), path.objectives, strict=True):
        single = fl.solve(f, penalty(n, s), C, tol=1e-10)
        assert objective == pytest.approx(single.objective, rel=2e-6, abs=1e-7)
        assert_allclose(x, single.x, atol=1e-3)
    top, first = path.deltas[0], path.coefs.toarray()[0]
    above, below = (fl.solve(f, penalty(n, share * top), C).x for share in (3.0, 0.98))
    moving = slice(2, None) if g == "free ridge" else slice(None)
    assert np.abs(above - first)[moving].max() < 2e-5 < np.abs(below - first)[moving].max()


def test_a_poisson_group_path_agrees_with_a_conic_solver():
    A, b = data(12)
    y, G, scales = np.random.default_rng(0).poisson(np.exp(b / 2)), np.eye(1, 12), [2.0, 20.0, 0.0]
    g = fl.GroupL2(groups(12), 1.5) + fl.Box(lower=-0.3)
    path = fl.solve_path(fl.Poisson(A, y), g, np.ones(12), -0.2, G=G, h=0.3, scales=scales)
    for s, row in zip(scales, path.coefs.toarray(), strict=True):
        x = cp.Variable(12)
        norms = sum(cp.norm(x[k : k + 3]) for k in range(0, 12, 3))
        cost = cp.sum(cp.exp(A @ x)) - y @ A @ x + 1.5 * s * norms
        cp.Problem(cp.Minimize(cost), [cp.sum(x) == 0.2, x[0] <= 0.3, x >= -0.3]).solve(cp.CLARABEL)
        assert_allclose(row, x.value, atol=2e-4)


@pytest.mark.parametrize("n", [12, 900])
@pytest.mark.parametrize("kind", [fl.MCP, fl.SCAD])
def test_a_folded_penalty_is_multiplied_and_keeps_its_bends(kind, n):
    f, g = loss("squares", *data(n)), kind(0.2, 3.0)
    path = fl.solve_path(f, g, n_scales=6, min_ratio=0.3)
    assert path.coefs[[0]].nnz <= 1 < path.coefs[[5]].nnz
    for s, x, objective in zip(path.deltas, path.coefs.toarray(), path.objectives, strict=True):
        assert objective == pytest.approx(f.value(x) + s * g.value(x))
        for j in x.nonzero()[0]:
            step = 1e-7 * np.eye(1, n, j)[0]
            slope = (g.value(x + step) - g.value(x - step)) / 2e-7
            assert abs(x[j]) < 1e-6 or f.gradient(x)[j] == pytest.approx(-s * slope, abs=1e-4)


def test_a_penalty_of_the_users_and_a_tilted_one_are_scaled():
    f = loss("squares", *data(12))
    own = fl.Prox(lambda x: np.abs(x).sum(), lambda v, t: v - np.clip(v, -t, t))
    paths = [fl.solve_path(f, g, scales=[9.0, 2.0]).coefs.toarray() for g in (own, fl.L1(1.0))]
    assert_allclose(*paths, atol=1e-5)
    path = fl.solve_path(fl.LeastSquares(np.eye(2), [3, -3]), fl.Pinball(0.25), scales=[2])
    assert_allclose(path.coefs.toarray(), [[1.5, -2.5]], atol=1e-7)


def test_it_is_lasso_path_for_a_lasso_and_pickles():
    A, b = data(900)
    ours = pickle.loads(
        pickle.dumps(fl.solve_path(fl.LeastSquares(A, b), fl.L1(1.0), np.ones(900)))
    )
    theirs = fl.lasso_path(A, b, np.ones(900))
    assert (ours.coefs != theirs.coefs).nnz == 0 and (ours.deltas == theirs.deltas).all()


def test_labelled_groups_meet_their_columns(capsys):
    A, b = data(6)
    labels = pd.Series([*"uuvvww"], [*"abcdef"])
    f = fl.LeastSquares(pd.DataFrame(A, columns=labels.index), b)
    path = fl.solve_path(
        f, fl.GroupL2(labels.iloc[[3, 0, 5, 1, 2, 4]], 1.0), scales=[20], progress=True
    )
    assert_allclose(path.coefs.toarray()[0], fl.solve(f, fl.GroupL2([*"uuvvww"], 20)).x, atol=1e-6)
    assert "path" in capsys.readouterr().err


def test_a_stopped_path_reports_its_last_point_at_the_other_scales():
    f, g = loss("squares", *data(12)), fl.GroupL2(groups(12), 1.0)
    path = fl.solve_path(f, g, scales=[9.0, 3.0, 1.0], callback=lambda p: p.iteration > 1)
    x = path.coefs.toarray()[-1]
    assert path.statuses[-1] == "stopped" and x.any()
    assert path.objectives[-1] == pytest.approx(f.value(x) + g.value(x))


@pytest.mark.parametrize(
    ("g", "given", "error", "message"),
    [
        (fl.L1Ball(1.0), {}, ValueError, "no scale changes"),
        (fl.Box(0, 1), {"scales": [1.0]}, ValueError, "no scale changes"),
        (None, {}, ValueError, "no scale changes"),
        (fl.ElasticNet(0.0, 1.0), {}, ValueError, "pass scales"),
        (fl.L1(1.0), {"scales": [1, -1]}, ValueError, "scales must be one or more nonnegative"),
        (fl.L1(1.0), {"scales": [np.nan]}, ValueError, "scales must be finite"),
        (fl.L1(1.0), {"n_scales": 0}, ValueError, "n_scales must be at least 1"),
        (fl.L1(1.0), {"deltas": [1]}, TypeError, "deltas is not an option"),
        (1.0, {}, TypeError, "g must be a term"),
    ],
)
def test_bad_input_is_named(g, given, error, message):
    with pytest.raises(error, match=message):
        fl.solve_path(loss("squares", *data(6)), g, **given)
