"""Group norms, ℓ1 balls and simplices in the interior-point method."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks.composites import isotropic, turnover


def _optimum(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), constraints).solve("CLARABEL", tol_gap_abs=1e-10)


def _check(result, best):
    assert (result.status, result.finish) == ("solved", "interior_point")
    assert result.objective == pytest.approx(best, rel=2e-7)


def test_isotropic_total_variation():
    result = fl.solve(**isotropic(32).arguments())
    _check(result, 59.7109108)
    assert abs(result.objective - 59.71091083) <= result.gap + 1e-8


@pytest.mark.parametrize("loss", ["squares", "huber"])
def test_an_image_with_missing_pixels_keeps_its_bounds_exactly(loss):
    given, random = isotropic(20).arguments(), np.random.default_rng(0)
    A = sp.eye_array(400, format="csr")[random.random(400) < 0.6]
    y, D, weights = A @ given["f"].b, given["g"].D, random.choice([0.0, 0.1, 0.3], 400)
    f = fl.LeastSquares(A, y) if loss == "squares" else fl.Huber(A, y, 0.2)
    g = fl.Composed(fl.GroupL2(np.tile(np.arange(400), 2), weights), D) + fl.Box(0, 1)
    result, x = fl.solve(f, g, np.ones(400), -110.0), cp.Variable(400)
    fit = cp.sum_squares(A @ x - y) if loss == "squares" else cp.sum(cp.huber(A @ x - y, 0.2))
    norms = cp.norm(cp.reshape(D @ x, (2, 400), order="C"), axis=0)
    _check(result, _optimum(fit / 2 + weights @ norms, x >= 0, x <= 1, cp.sum(x) == 110))
    assert result.x.min() == 0.0 and result.x.max() == 1.0


def test_a_limit_on_turnover_leaves_what_is_not_traded_where_it_was():
    given = turnover(300).arguments()
    f, held, x = given["f"], given["g"].terms[1].center, cp.Variable(300)
    result = fl.solve(**given)
    risk = (f.W.source.diagonal() @ x**2 + cp.sum_squares(f.factors.T @ x)) / 2
    limits = x >= 0, x <= 10 / 300, cp.sum(x) == 1, cp.norm1(x - held) <= 0.5
    _check(result, _optimum(risk + f.q @ x, *limits))
    assert np.count_nonzero(np.abs(result.x - held) < 1e-15) > 150


@pytest.mark.parametrize("kind", ["ball", "shifted ball", "simplex", "composed simplex"])
def test_a_set_beside_inequalities_follows_updates(kind):
    n, random = 200, np.random.default_rng(1)
    G = sp.random_array((60, n), density=0.05, random_state=random, format="csr")
    own, F = random.uniform(0.5, 2, n), 0.2 * random.standard_normal((n, 3))
    x, center, scales = cp.Variable(n), 0.01 * random.random(n), random.uniform(1, 2, n)
    g, inside = {
        "ball": (fl.L1Ball(2.0), [cp.norm1(x) <= 2]),
        "shifted ball": (fl.Composed(fl.L1Ball(2.0), center=center), [cp.norm1(x - center) <= 2]),
        "simplex": (fl.Simplex(2.0), [x >= 0, cp.sum(x) == 2]),
        "composed simplex": (
            fl.Composed(fl.Simplex(2.0), sp.diags_array(scales)),
            [x >= 0, scales @ x == 2],
        ),
    }[kind]
    solver = fl.Solver(fl.Quadratic(own, factors=F), g, G=G, h=1.0)
    for _ in range(3):
        q, h = random.standard_normal(n), random.uniform(0.02, 0.1, 60)
        solver.update(q=q, h=h)
        result, risk = solver.solve(), (own @ x**2 + cp.sum_squares(F.T @ x)) / 2
        _check(result, _optimum(risk + q @ x, G @ x <= h, *inside))
        assert (result.inequality_multipliers > 0.0).any()
        if kind in ("ball", "simplex"):
            assert np.count_nonzero(result.x) == np.count_nonzero(np.abs(result.x) > 1e-9) < n / 2
