import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import flcmo_fast as fl

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def data(rows, n, seed=0):
    rng = np.random.default_rng(seed)
    A, G = rng.normal(size=(rows, n)), rng.normal(size=(6, n))
    return A, 3 * rng.normal(size=rows), G, np.array([-1, -0.5, 0, 0.2, 5, 50])


def reference(objective, x, G, h):
    rows = [cp.sum(x) == 0, G @ x <= h]
    cp.Problem(cp.Minimize(objective), rows).solve(**TIGHT)
    return x.value, rows[0].dual_value, rows[1].dual_value


@pytest.mark.parametrize("store", [np.array, sp.csc_array])
@pytest.mark.parametrize(("n", "route"), [(15, "full"), (400, "working_set")])
def test_lasso_and_its_multipliers_match_clarabel(n, route, store):
    (A, b, G, h), x = data(30, n), cp.Variable(n)
    result = fl.lasso(A, b, 8.0, np.ones(n), G=store(G), h=h)
    assert (result.status, result.route) == ("solved", route)
    found = result.x, result.multipliers, result.inequality_multipliers
    wanted = reference(cp.sum_squares(A @ x - b) / 2 + 8 * cp.norm1(x), x, G, h)
    for ours, theirs in zip(found, wanted, strict=True):
        assert_allclose(ours, theirs, atol=1e-5)
    assert result.inequality_multipliers.min() == result.inequality_multipliers[-1] == 0.0


def test_terms_that_are_neither_quadratic_nor_separable():
    (A, b, G, h), x = data(40, 12), cp.Variable(12)
    f, g = fl.Logistic(A, np.sign(b)), fl.GroupL2(np.arange(12) // 3, 2.0)
    groups = sum(cp.norm2(x[k : k + 3]) for k in range(0, 12, 3))
    loss = cp.sum(cp.logistic(-cp.multiply(np.sign(b), A @ x)))
    result = fl.solve(f, g, np.ones(12), G=G, h=h)
    assert_allclose(result.x, reference(loss + 2 * groups, x, G, h)[0], atol=1e-5)


@pytest.mark.parametrize("far", [1e9, 1e20, np.inf])
def test_row_that_cannot_bind_changes_nothing(far):
    A, b, G, h = data(30, 15)
    result = fl.lasso(A, b, 8.0, G=G, h=[*h[:5], far])
    assert_allclose(result.x, fl.lasso(A, b, 8.0, G=G[:5], h=h[:5]).x, atol=1e-7)


@pytest.mark.parametrize("h", [[0, 0], [0, 0, 1], [0, 0, 1e20]])
def test_optimum_at_the_origin(h):
    G = [[-1, -0.3], [0.2, -1], [1, 1]][: len(h)]
    result = fl.solve(fl.Quadratic(np.eye(2), [1, 2]), None, G=G, h=h)
    assert result.status == "solved"
    assert_allclose(result.x, 0, atol=1e-9)


def test_solver_follows_each_kind_of_update():
    A, b, G, h = data(30, 15)
    now = {"b": b, "d": 0.0, "h": h, "g": fl.L1(8.0)}
    solver = fl.Solver(fl.LeastSquares(A, b), now["g"], np.ones(15), G=G, h=h)
    changes = [{"h": h - 1}, {"b": -b}, {"h": [np.inf, *h[1:]]}, {"d": 2.0}, {"h": h + 1e12}]
    for change in [{}, *changes, {"g": fl.L2Ball(3.0), "h": h}, {"g": fl.L1(1.0), "b": 1e3 * b}]:
        now |= change
        solver.update(**change)
        fresh = fl.solve(
            fl.LeastSquares(A, now["b"]), now["g"], np.ones(15), now["d"], G=G, h=now["h"]
        )
        assert_allclose(solver.solve().x, fresh.x, atol=1e-6 * np.abs(fresh.x).max())


def test_callback_sees_no_slacks():
    (A, b, G, h), sizes = data(30, 15), set()
    fl.lasso(A, b, 8.0, G=G, h=h, callback=lambda progress: sizes.add(progress.x.size))
    assert sizes == {15}


@pytest.mark.parametrize("curved", [True, False])
def test_many_rows_on_few_variables_match_clarabel(curved):
    rng, x = np.random.default_rng(0), cp.Variable(8)
    G, h, q = rng.normal(size=(1000, 8)), rng.uniform(1, 2, 1000), 5 * rng.normal(size=8)
    G[:18, 0], h[:18] = 0.0, 0.5  # the nearest rows leave a ray open
    result = fl.solve(fl.Quadratic(curved * np.eye(8), q), None, np.ones(8), G=G, h=h)
    found = result.x, result.multipliers, result.inequality_multipliers
    wanted = reference(curved * cp.sum_squares(x) / 2 + q @ x, x, G, h)
    for ours, theirs in zip(found, wanted, strict=True):
        assert_allclose(ours, theirs, atol=1e-5)


def test_contradiction_among_many_rows_keeps_their_numbers():
    G, h = np.random.default_rng(0).normal(size=(300, 3)), np.full(300, 100.0)
    G[250], h[[120, 250]] = -G[120], -1.0
    with pytest.warns(fl.ConvergenceWarning, match="rows 120 and 250 of G"):
        fl.basis_pursuit(None, G=G, h=h)


@pytest.mark.parametrize("n", [40, 400])
def test_room_in_a_row_is_no_violation_in_the_history(n):
    A = np.random.default_rng(0).standard_normal((30, n))
    result = fl.lasso(A, A[:, 0] - A[:, 1], 3, np.ones(n), G=np.eye(1, n), h=5, history=True)
    assert result.x[0] < 1 and result.history["y"][-1] < 1e-9


def test_v0_is_one_number_or_covers_the_rows_of_both_matrices():
    problem = fl.Quadratic(np.eye(2), [-2, 0]), None, [1, 1], -1
    rows = {"G": np.eye(2), "h": 0.75, "K": 0.5}
    assert_allclose(fl.solve(*problem, **rows, v0=0.1).x, [0.75, 0.25], atol=1e-7)
    with pytest.raises(ValueError, match="3 entries, one for each row of C and of G"):
        fl.solve(*problem, **rows, v0=[1.0])
