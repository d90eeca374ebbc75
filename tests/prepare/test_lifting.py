"""Penalties on Dx − c, sums and factor models, through every way in."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks.composites import differences
from flcmo_fast import compiled
from flcmo_fast.model.affine.constraint import Constraint

RANDOM, N = np.random.default_rng(0), 10
A, B = RANDOM.standard_normal((16, N)), 3 * RANDOM.standard_normal(16)
D, CENTER = RANDOM.standard_normal((6, N)), RANDOM.standard_normal(6)
F, OWN, Q = RANDOM.standard_normal((N, 3)), RANDOM.uniform(0.1, 1, N), RANDOM.standard_normal(N)
G, H = RANDOM.standard_normal((4, N)), np.array([0.3, 0.2, np.inf, 0.5])
HELD, STEPS = RANDOM.dirichlet(np.ones(N)), np.diff(np.eye(N), axis=0)
ROWS = {"C": np.ones(N), "d": -1.0, "G": G, "h": H}
PAIRS = np.arange(N) // 2


def _groups(z):
    return cp.sum(cp.norm(cp.reshape(z, (z.size // 2, 2), order="C"), axis=1))


# Each g, and its costs and constraints in CVXPY.
LIFTED = {
    "l1": (fl.Composed(fl.L1(2), D, CENTER), lambda x: [2 * cp.norm1(D @ x - CENTER)]),
    "range": (fl.Composed(fl.Box(-0.2, 0.3), D), lambda x: [D @ x >= -0.2, D @ x <= 0.3]),
    "groups": (
        fl.Composed(fl.GroupL2(PAIRS[:6], 3), sp.coo_array(D)),
        lambda x: [3 * _groups(D @ x)],
    ),
    "ball": (fl.Composed(fl.L2Ball(0.5), D, 0.1), lambda x: [cp.norm(D @ x - 0.1) <= 0.5]),
    "quantile": (
        fl.Composed(fl.Pinball(0.8), A, center=B) + fl.L1(0.5),
        lambda x: [cp.sum(cp.maximum(0.2 * (A @ x - B), 0.8 * (B - A @ x))), 0.5 * cp.norm1(x)],
    ),
    "two centres": (
        fl.L1(1) + fl.Composed(fl.ElasticNet(2, 3), center=HELD),
        lambda x: [cp.norm1(x), 2 * cp.norm1(x - HELD), 1.5 * cp.sum_squares(x - HELD)],
    ),
    "capped simplex": (fl.Simplex() + fl.Box(upper=0.3), lambda x: [x >= 0, x <= 0.3]),
    "groups in a box": (
        fl.GroupL2(PAIRS, 4) + fl.Box(-0.2, 0.6),
        lambda x: [4 * _groups(x), x >= -0.2, x <= 0.6],
    ),
    "three": (
        sum([fl.TotalVariation(1), fl.L2Ball(0.8), fl.GroupL2(PAIRS, 1)]),
        lambda x: [cp.tv(x), cp.norm(x) <= 0.8, _groups(x)],
    ),
    "nested": (
        fl.Composed(fl.Composed(fl.L1(1), STEPS[:5, :6], 0.2) + fl.L1(0.5), D, CENTER),
        lambda x: [cp.norm1(cp.diff(D @ x - CENTER) - 0.2), 0.5 * cp.norm1(D @ x - CENTER)],
    ),
    "in blocks": (
        fl.Blocks([(4, fl.L2Ball(0.5)), fl.Composed(fl.L1(3), D[:, 4:], CENTER)]),
        lambda x: [cp.norm(x[:4]) <= 0.5, 3 * cp.norm1(D[:, 4:] @ x[4:] - CENTER)],
    ),
}


def reference(model, loss):
    x = cp.Variable(N)
    parts, rows = model(x), [cp.sum(x) == 1, G[np.inf > H] @ x <= H[np.inf > H]]
    costs = [part for part in parts if isinstance(part, cp.Expression)]
    sets = [part for part in parts if isinstance(part, cp.Constraint)]
    problem = cp.Problem(cp.Minimize(loss(x) + sum(costs)), rows + sets)
    return problem.solve(cp.CLARABEL), x.value, rows


@pytest.mark.parametrize("name", LIFTED)
@pytest.mark.parametrize("factors", [False, True], ids=["least squares", "factor model"])
def test_answer_agrees_with_cvxpy_and_speaks_of_the_users_rows(name, factors):
    g, model = LIFTED[name]
    f = fl.Quadratic(OWN, Q, factors=F) if factors else fl.LeastSquares(A, B)
    W, q = (np.diag(OWN) + F @ F.T, Q) if factors else (A.T @ A, -A.T @ B)
    best, x, rows = reference(model, lambda x: cp.quad_form(x, W) / 2 + q @ x + f.value(0 * Q))
    result = fl.solve(f, g, **ROWS)
    assert result.status == "solved"
    assert result.objective == pytest.approx(best, rel=1e-6)
    assert result.objective == pytest.approx(f.value(result.x) + g.value(result.x), rel=1e-12)
    assert result.x == pytest.approx(x, abs=1e-3)
    assert (result.multipliers.shape, result.inequality_multipliers.shape) == ((1,), (4,))
    assert result.inequality_multipliers[np.inf > H] == pytest.approx(rows[1].dual_value, abs=2e-2)


def test_l1_on_differences_is_total_variation():
    y = np.repeat([0.0, 2.0, -1.0, 1.0], 75) + RANDOM.standard_normal(300)
    f, weights = fl.LeastSquares(sp.eye_array(300), y), np.linspace(0.5, 5, 299)
    result = fl.solve(f, fl.Composed(fl.L1(weights), sp.csr_array(np.diff(np.eye(300), axis=0))))
    assert result.x == pytest.approx(fl.TotalVariation(weights).prox(y), abs=1e-6)


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-8])
def test_the_gap_of_a_large_denoising_bounds_its_error(tol):
    y, steps = np.sin(np.arange(4000) / 50) + np.cos(np.arange(4000) ** 2), differences(4000)
    f, g = fl.LeastSquares(sp.eye_array(4000), y), fl.Composed(fl.L1(0.3), steps)
    best, result = fl.TotalVariation(0.3).prox(y), fl.solve(f, g, tol=tol, polish=False)
    error = result.objective - f.value(best) - g.value(best)
    assert -1e-10 <= error <= result.gap + 1e-10 and result.gap <= 100 * tol * result.objective


def test_a_users_prox_and_a_nonconvex_term_can_be_composed():
    own = fl.Prox(lambda z: 2 * np.abs(z).sum(), lambda v, step: v - v.clip(-2 * step, 2 * step))
    f = fl.LeastSquares(A, B)
    result, twin = (fl.solve(f, fl.Composed(g, D, CENTER), **ROWS) for g in (own, fl.L1(2)))
    assert result.objective == pytest.approx(twin.objective, rel=1e-7)
    y = np.repeat([0.0, 9.0], 5) + np.tile([0.1, -0.1, 0.0, 0.1, -0.1], 2)
    unbiased = fl.solve(fl.LeastSquares(np.eye(N), y), fl.Composed(fl.MCP(1, 4), STEPS))
    assert unbiased.x == pytest.approx(np.repeat([0.0, 9.0], 5), abs=1e-6)
    assert "stationary point" in unbiased.message


def rebalance(held, center=CENTER / 9, q=Q):
    g = fl.Composed(fl.L1(0.3), center=held) + fl.Box(0, 0.5) + fl.Composed(fl.L1(0.2), D, center)
    return fl.Quadratic(OWN, q, factors=F), g


@pytest.mark.parametrize("inner", [fl.L1(1), fl.GroupL2(PAIRS[:6], 1)], ids=repr)
def test_a_new_centre_keeps_the_factor(inner, monkeypatch):
    def terms(held, center):
        return fl.Composed(fl.L1(0.3), center=held) + fl.Composed(inner, D.copy(), center)

    f = fl.Quadratic(OWN, Q, factors=F)
    fresh = fl.solve(f, terms(HELD[::-1], -CENTER), **ROWS)
    solver = fl.Solver(f, terms(HELD, CENTER), **ROWS, polish=False)
    solver.solve()
    monkeypatch.setattr(Constraint, "factorise", lambda *_: pytest.fail("factored again"))
    solver.update(g=terms(HELD[::-1], -CENTER))
    assert solver.solve().objective == pytest.approx(fresh.objective, rel=1e-6)


def test_updates_may_add_change_and_remove_lifted_terms():
    f = fl.LeastSquares(A, B)
    solver = fl.Solver(f, fl.L1(1), **ROWS)
    others = fl.Composed(fl.L1(2), 2 * D, CENTER), fl.L1(1)
    for g in (*(LIFTED[name][0] for name in ("l1", "range", "quantile", "ball", "l1")), *others):
        solver.update(g=g, h=H + 0.1)
        fresh = fl.solve(f, g, **ROWS | {"h": H + 0.1})
        assert solver.solve().objective == pytest.approx(fresh.objective, rel=1e-6)


def test_untraded_assets_keep_their_holdings_exactly():
    x = fl.solve(fl.Quadratic(OWN, Q / 3, factors=F / 3), rebalance(HELD)[1], np.ones(N), -1).x
    assert 0 < (x == HELD).sum() == np.isclose(x, HELD).sum() < N


def test_batches_and_handles_solve_the_same_problems():
    qs, solver = Q + RANDOM.standard_normal((3, N)), fl.Solver(*rebalance(HELD), **ROWS)
    batch, handle = solver.solve_many(q=qs, h=[H + 1] * 3), solver.compiled()
    assert (handle.n, handle.m, batch.inequality_multipliers.shape) == (N, 5, (3, 4))
    assert handle.set_weight(np.ones(N)) == compiled.UNSUPPORTED
    x, multipliers = np.empty(N), np.full(9, 7.0)
    for k, q in enumerate(qs):
        fresh = fl.solve(*rebalance(HELD, q=q), **ROWS | {"h": H + 1})
        assert handle.set_q(q) == handle.set_h(H + 1) == handle.solve(x) == compiled.SOLVED
        assert handle.get_v(multipliers[:5]) == handle.get_multipliers(multipliers[:5]) == 0
        assert x == pytest.approx(fresh.x, abs=1e-5) and batch.x[k] == pytest.approx(x, abs=1e-5)
        assert batch.objective[k] == pytest.approx(fresh.objective, rel=1e-6)
        assert multipliers[0] == pytest.approx(fresh.multipliers[0], abs=1e-4)
    assert (multipliers[5:] == 7.0).all()


@pytest.mark.parametrize("g", [rebalance(HELD)[1], fl.L1(1) + fl.GroupL2(PAIRS, 1)])
def test_a_pickled_solver_names_no_internal_class_and_goes_on(g):
    solver = fl.Solver(rebalance(HELD)[0], g, **ROWS)
    result, stored = solver.solve(), pickle.dumps(solver)
    assert b"flcmo_fast.model" not in stored
    loaded = pickle.loads(stored)
    assert loaded.state.multipliers == pytest.approx(result.multipliers)
    assert loaded.solve().objective == pytest.approx(result.objective, rel=1e-7)


def test_callbacks_states_and_the_controller_see_only_the_users_variables_and_rows():
    f, g = rebalance(HELD)
    seen, gains = [], {"K": 0.5 * np.eye(5), "v0": np.ones(5)}
    solver = fl.Solver(f, g, **ROWS, **gains, callback=seen.append)
    state = solver.step()
    assert (state.x.size, state.inequality_multipliers.size, list(state.v)) == (N, 4, [0.5])
    assert solver.solve().objective == pytest.approx(fl.solve(f, g, **ROWS).objective, rel=1e-6)
    assert seen[0].x.size == N
    assert seen[0].objective == pytest.approx(f.value(seen[0].x) + g.value_at(seen[0].x))


def test_factors_count_in_value_and_gradient_however_they_are_stored():
    whole = fl.Quadratic(np.diag(OWN) + F @ F.T, Q)
    for W, factors in (
        (OWN, F),
        (np.diag(OWN), sp.csc_array(F)),
        (sp.diags_array(OWN), F.tolist()),
    ):
        f = pickle.loads(pickle.dumps(fl.Quadratic(W, Q, factors=factors)))
        assert f.value(HELD) == pytest.approx(whole.value(HELD))
        assert f.gradient(HELD) == pytest.approx(whole.gradient(HELD))
        assert fl.solve(f, None).x == pytest.approx(fl.solve(whole, None).x, abs=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fl.solve(fl.LeastSquares(A, B), fl.Composed(fl.L1(1), D.T)), r"D.*\(10, 6\)"),
        (lambda: fl.Composed(fl.L1(np.ones(N)), D), "D must have 10 rows.*weight.*transposed"),
        (lambda: fl.Composed(fl.L1(1), D, np.ones(5)), "D must have 5 rows, as center"),
        (lambda: fl.Composed(fl.L1(np.ones(3)), center=HELD), "center has 10 entries"),
        (lambda: fl.Composed(fl.L1(1), np.ones((2, 2, 2))), "D must be a matrix"),
        (lambda: fl.Composed(fl.L1(1), [[1, np.nan]]), r"D\[0, 1\] is nan"),
        (lambda: fl.Composed(fl.L1(1), center=np.inf), "center must be finite"),
        (lambda: fl.Composed(D, fl.L1(1)), "g must be a term"),
        (lambda: fl.Composed(fl.L1(1), D).prox(HELD), "no closed form"),
        (lambda: fl.L1(np.ones(3)) + fl.Box(np.ones(4)), "same variables.*3.*4"),
        (lambda: fl.Box(0, 1) + fl.Box(2, 3) + 1, "unsupported operand"),
        (lambda: (fl.Box(0, 1) + fl.Box(2, 3)).prox(HELD), "lower = 2.0 and upper = 1.0"),
        (lambda: fl.Pinball(0), "quantile must lie strictly between"),
        (lambda: fl.Pinball([0.5, 1]), "quantile must lie strictly between"),
        (lambda: fl.Pinball(80), "pass 0.8"),
        (lambda: fl.Quadratic(OWN, factors=F.T), "factors must have 10 rows.*transposed"),
        (lambda: fl.Quadratic(OWN, factors=F * np.inf), "factors must be finite"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_a_factor_model_is_solved_at_zero_beside_a_lifted_ball():
    random = np.random.default_rng(0)
    F, q = random.standard_normal((3, 2)), 0.3 * random.standard_normal(3)
    g = fl.L1(3) + fl.Composed(fl.L2Ball(2), random.standard_normal((3, 3)), 0.1)
    result = fl.solve(fl.Quadratic(np.ones(3), q, factors=F), g)
    assert result.status == "solved" and not result.x.any()
