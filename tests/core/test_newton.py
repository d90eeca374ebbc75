"""The Newton finish beside Clarabel, by every way in."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import xlogy

import flcmo_fast as fl
from benchmarks import finishes
from benchmarks.compare.finishes import conic_models
from flcmo_fast import compiled
from flcmo_fast.model.smooth.row_curvature import loss_curvature
from tests.model.prox.cases import CASES, CONVEX, N, modelled
from tests.sweep.judge import judge_seed, worst

# Each gives f and its CVXPY model, as a function of the predictions.
LOSSES = {
    "Huber": lambda A, b, **more: (fl.Huber(A, b, 0.1, **more), lambda z: cp.huber(z - b, 0.1) / 2),
    "Logistic": lambda A, b, **more: (
        fl.Logistic(A, np.sign(b), **more),
        lambda z: cp.logistic(-cp.multiply(np.sign(b), z)),
    ),
    "SquaredHinge": lambda A, b, **more: (
        fl.SquaredHinge(A, np.sign(b), **more),
        lambda z: cp.pos(1 - cp.multiply(np.sign(b), z)) ** 2,
    ),
    "Poisson": lambda A, b, **more: (
        fl.Poisson(A, np.abs(b).round(), **more),
        lambda z: cp.exp(z) - cp.multiply(np.abs(b).round(), z),
    ),
}
WITH_A_FACE = {name: case for name, case in CONVEX.items() if name != "Prox"}


def collinear(rows, n):
    random = np.random.default_rng(0)
    A = 5 + random.standard_normal((rows, 1)) + 0.05 * random.standard_normal((rows, n))
    return A, 20 * (A[:, 0] - A[:, 1]) + random.standard_normal(rows)


def optimum(objective, rows=()):
    return cp.Problem(cp.Minimize(objective), list(rows)).solve("CLARABEL")


def assert_finished(result, best):
    assert (result.status, result.finish) == ("solved", "newton")
    assert result.objective == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize("loss", LOSSES)
def test_newton_finishes_an_ill_conditioned_loss(loss):
    (A, b), x = collinear(60, 40), cp.Variable(40)
    f, model = LOSSES[loss](A, b)
    result = fl.solve(f, fl.L1(1e-3), max_iter=9000)
    assert_finished(result, optimum(cp.sum(model(A @ x)) + 1e-3 * cp.norm1(x)))
    with pytest.warns(fl.ConvergenceWarning):
        fl.solve(f, fl.L1(1e-3), max_iter=result.iterations, polish=False)


@pytest.mark.parametrize("case", WITH_A_FACE.values(), ids=WITH_A_FACE)
def test_newton_finishes_each_penalty_under_rows_of_both_kinds(case):
    (A, b), (x, penalty, domain) = collinear(30, N), modelled(case)
    A *= np.logspace(0, 3, N)
    f, model = LOSSES["Huber"](A, 100 * b, intercept=True)
    rows = np.random.default_rng(1).standard_normal((5, N))
    sides = rows @ case.g.prox(np.full(N, 0.2))
    C, d, G, h = rows[:1], -sides[:1], rows[1:], sides[1:] + 0.1
    loss = cp.sum(model(A @ x + cp.Variable()))
    best = optimum(loss + penalty, [*domain, C @ x + d == 0, G @ x <= h])
    # With acceleration, rounding decides whether the iteration gets there first.
    assert_finished(fl.solve(f, case.g, C, d, G=G, h=h, accelerate=False), best)


def test_a_penalty_without_a_face_is_left_to_the_iteration():
    case, random = CASES["Prox"], np.random.default_rng(0)
    A, b = random.standard_normal((20, N)) + 3.0, 10 * random.standard_normal(20)
    x, penalty, domain = modelled(case)
    result = fl.solve(fl.LeastSquares(A, b), case.g, accelerate=False)
    assert (result.status, result.finish) == ("solved", "iteration") and result.iterations > 64
    best = optimum(cp.sum_squares(A @ x - b) / 2 + penalty, domain)
    assert result.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("name", ["TotalVariation", "Slope", "GroupL2"])
def test_mixed_units_need_no_iteration(name):
    fit = finishes.FITS[f"units, {name}"](1)
    result = fit.solve()
    assert_finished(result, conic_models(fit)[0].solve("CLARABEL"))
    assert result.iterations == 0 and abs(result.x.sum()) < 1e-8 * np.abs(result.x).sum()


@pytest.mark.parametrize("way", ["solver", "handle", "batch"])
def test_newton_follows_new_data(way):
    fit, random = finishes.units(fl.TotalVariation(0.5)), np.random.default_rng(0)
    targets = fit.b + random.standard_normal((3, fit.b.size)).cumsum(axis=0)
    solver = fl.Solver(fl.LeastSquares(fit.A, fit.b), fit.g, np.ones(60), 0.0)
    found = solver.solve_many(b=targets).x if way == "batch" else np.empty((3, 60))
    handle = solver.compiled() if way == "handle" else None
    for b, x in zip(targets, found, strict=True):
        if way == "solver":
            solver.update(b=b)
            result = solver.solve()
            assert (result.status, result.finish) == ("solved", "newton")
            x[:] = result.x
        elif way == "handle":
            assert (handle.set_b(b), handle.solve(x)) == (compiled.OK, compiled.SOLVED)
        best = conic_models(fit._replace(b=b))[0].solve("CLARABEL")
        assert fl.LeastSquares(fit.A, b).value(x) + fit.g.value(x) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(("g", "total"), [(fl.Simplex(), None), (fl.Box(0.0), 1.0)])
def test_prop99_has_its_published_weights_however_it_is_spelt(shared, g, total):
    x, names = finishes.prop99(g, total).solve().x, np.load(shared / "prop99.npz")["names"]
    published = {"Utah": 0.394, "Montana": 0.232, "Nevada": 0.205, "Connecticut": 0.109}
    published |= {"New Hampshire": 0.045, "Colorado": 0.015}
    assert dict(zip(names[x != 0], x[x != 0], strict=True)) == pytest.approx(published, abs=5e-4)


@pytest.mark.parametrize("seed", [1919, 3055, 3450, 3464, 3832, 4410])
def test_untidy_problems_that_newton_once_left_unfinished(seed):
    assert worst(judge_seed(seed)).outcome in ("right", "unmatched")


def test_a_wide_face_waits_for_the_iteration():
    """Here a few Newton steps would cost more than all the iterations that the solve needs."""
    random = np.random.default_rng(0)
    A = sp.random_array((2500, 2000), density=0.003, random_state=random, format="csc") + sp.eye(
        2500, 2000
    )
    result = fl.solve(fl.Huber(A, random.standard_normal(2500), 1.0), fl.TotalVariation(0.01))
    assert (result.status, result.finish) == ("solved", "iteration") and result.iterations > 64


def test_an_intercept_leaves_no_slope_for_long_steps_to_follow():
    """With more columns than rows, the counts that are zero have their minimum at infinity."""
    random = np.random.default_rng(0)
    A = (random.standard_normal((20, 100)) + 2.0) * np.logspace(-2, 3, 100)
    y = random.poisson(3.0, 20) * (np.arange(20) > 2.0)
    with pytest.warns(fl.ConvergenceWarning, match="no minimum"):
        result = fl.solve(fl.Poisson(A, y, intercept=True), None)
    assert result.objective == pytest.approx((y - xlogy(y, y)).sum(), rel=1e-6)


@pytest.mark.parametrize("loss", LOSSES)
def test_the_curvature_of_a_loss_is_the_derivative_of_its_gradient(loss):
    random = np.random.default_rng(0)
    A, x, bends = random.standard_normal((40, 5)), 0.3 * random.standard_normal(5), np.empty(40)
    b = A @ x + 0.1 * random.standard_normal(40)
    f, _ = LOSSES[loss](A, b, sample_weight=random.uniform(0, 2, 40))
    loss_curvature(f.model(5).loss, f.curvature_bound).curvatures(x, 0.0, bends)
    differences = [f.gradient(x + nudge) - f.gradient(x - nudge) for nudge in 1e-6 * np.eye(5)]
    assert A.T * bends @ A == pytest.approx(np.array(differences) / 2e-6, abs=1e-6)
