import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import flcmo_fast as fl
from benchmarks import composites
from flcmo_fast.compiled import OK, SOLVED
from flcmo_fast.prepare import select
from tests.core.programs import ABSOLUTE, Program, load, published

N = 300  # beyond the active set's reach


@pytest.fixture
def goes_first(monkeypatch):
    """For problems so small that the selector would choose an active set."""
    monkeypatch.setattr(select, "_interior_work", lambda sizes, solves: 0.0)


def assert_finished(result):
    assert (result.status, result.finish, result.iterations) == ("solved", "interior_point", 0)


def scattered(rng, rows, each=4):
    places = np.arange(rows).repeat(each), rng.integers(N, size=rows * each)
    return sp.csr_array(
        (rng.integers(1, 9, rows * each) * rng.choice([-1.0, 1.0], rows * each), places), (rows, N)
    )


def planted(seed, rank, weak=0.0):
    """A program and a solution. Rows repeat, and a share `weak` of the multipliers is zero."""
    rng = np.random.default_rng(seed)
    B, C, G = scattered(rng, rank), scattered(rng, 80), scattered(rng, 120)
    C = sp.vstack([C, C[:5] + C[5:10]], format="csr")
    side, binds = rng.choice([-1, 0, 1], N, p=[0.4, 0.4, 0.2]), rng.random(120) < 0.5
    x = np.where(side == 0, rng.integers(1, 8, N), 4.0 + 4.0 * side)
    on_bounds = side * rng.integers(1, 5, N) * (rng.random(N) >= weak)
    on_G = binds * rng.integers(1, 5, 120) * (rng.random(120) >= weak)
    W, h = sp.csc_array(B.T @ B), G @ x + ~binds * rng.integers(1, 5, 120)
    q = -(W @ x + C.T @ rng.integers(-3, 4, 85) + G.T @ on_G + on_bounds)
    box = np.zeros(N), np.full(N, 8.0)
    return Program(W, q, 0.0, C, -C @ x, G, np.full(120, -np.inf), h, *box), x, on_bounds


@pytest.mark.parametrize("weak", [0.0, 0.5])
@pytest.mark.parametrize("rank", [0, 30, 400])
@pytest.mark.parametrize("seed", range(3))
def test_degenerate_programs_reach_their_planted_optimum_with_exact_bounds(seed, rank, weak):
    program, x, on_bounds = planted(seed, rank, weak)
    result = program.solve()
    assert_finished(result)
    assert result.objective == pytest.approx(program.objective(x), 1e-10)
    assert program.error_of(result) <= ABSOLUTE
    assert_array_equal(result.x[on_bounds != 0], x[on_bounds != 0])


@pytest.mark.parametrize("seed", range(4))
def test_other_units_give_the_same_optimum(seed):
    (p, x, _), rng = planted(seed, 30), np.random.default_rng(seed)
    units, of_C, of_G = (10.0 ** rng.uniform(-4, 4, size) for size in (N, p.d.size, p.high.size))
    U, R, S = map(sp.diags_array, (units, of_C, of_G))
    f, g = fl.Quadratic(U @ p.W @ U, units * p.q), fl.Box(p.lower / units, p.upper / units)
    result = fl.solve(f, g, R @ p.C @ U, of_C * p.d, G=S @ p.A @ U, h=of_G * p.high)
    assert_finished(result)
    assert result.objective == pytest.approx(p.objective(x), 1e-8)


def test_feasible_point_is_found_where_the_set_has_no_interior():
    p, x, _ = planted(0, 0)
    G, h = sp.vstack([p.A, -p.A[:3].sum(0)[None]]), np.append(p.A @ x, -(p.A @ x)[:3].sum())
    result = p._replace(q=np.zeros(N)).solve((G, h))
    assert_finished(result)
    assert max(np.abs(p.C @ result.x + p.d).max(), (G @ result.x - h).max()) < 1e-10


def test_transport_problem_matches_highs():
    rng, eye, ones = np.random.default_rng(0), sp.eye_array(20), np.ones((1, 20))
    C, cost = sp.vstack([sp.kron(eye, ones), sp.kron(ones, eye)]), rng.random(400)
    result = fl.solve(fl.Quadratic(sp.csc_array((400, 400)), cost), fl.Box(0), C, -np.ones(40))
    assignment = scipy.optimize.linprog(cost, A_eq=C, b_eq=np.ones(40)).x
    assert_finished(result)
    assert_array_equal(result.x != 0.0, assignment > 0.5)
    assert_allclose(result.x, assignment, atol=1e-12)


@pytest.mark.parametrize(
    "name", ["QAFIRO", "QBORE3D", "QGROW7", "QPCBLEND", "QSCSD6", "QSHARE2B", "CONT-050"]
)
def test_published_optimum(shared, name, goes_first):
    program = load(shared, name)
    result = program.solve()
    assert_finished(result)
    assert program.error_of(result) <= ABSOLUTE
    if name in (optima := published(shared)):
        assert result.objective + program.constant == pytest.approx(optima[name], 1e-6, 1e-6)


def test_controller_at_rest_has_multipliers_of_zero(shared):
    program = load(shared, "quadruped")
    result = program.solve()
    assert_finished(result)
    assert program.error_of(result) <= ABSOLUTE
    assert not result.multipliers.any()


@pytest.mark.parametrize(
    "make, size", [("trend", 500), ("image", 15), ("rebalance", 400), ("quantile", 200)]
)
def test_composites_match_clarabel(make, size):
    pytest.importorskip("clarabel")
    from benchmarks.compare.composites import excess

    workload = getattr(composites, make)(size)
    result = fl.solve(**workload.arguments())
    assert_finished(result)
    assert abs(excess(workload, result.x)) < 1e-6


def test_kinks_are_exact_beside_bounds_and_an_intercept(goes_first):
    rng = np.random.default_rng(0)
    A, G = scattered(rng, 200), scattered(rng, 40)
    b = 5.0 + A @ (rng.normal(size=N) * (rng.random(N) < 0.1)) + rng.normal(size=200)
    f = fl.LeastSquares(A, b, sample_weight=rng.uniform(0.5, 2.0, 200), intercept=True)
    terms = f, fl.L1(10.0) + fl.Box(-0.5, 0.5)
    result, slow = (fl.solve(*terms, G=G, h=0.5, polish=on, tol=1e-10) for on in (True, False))
    assert_finished(result)
    assert_allclose([*result.x, result.intercept], [*slow.x, slow.intercept], atol=1e-7)
    for place in (-0.5, 0.0, 0.5):
        assert (there := np.abs(slow.x - place) < 1e-7).any()
        assert (result.x[there] == place).all()


def test_contradiction_is_handed_to_the_proof():
    p, x, _ = planted(0, 30)
    G, h = sp.vstack([p.A, -p.A[:3].sum(0)[None]]), np.append(p.high, -p.high[:3].sum() - 1.0)
    with pytest.warns(fl.ConvergenceWarning):
        result = p.solve((G, h))
    assert (result.status, result.iterations) == ("infeasible", 0)


def test_ray_is_handed_to_the_proof():
    p, _, _ = planted(0, 0)
    with pytest.warns(fl.ConvergenceWarning):
        result = p._replace(lower=np.full(N, -np.inf), upper=np.full(N, np.inf)).solve()
    ray = result.certificate / np.abs(result.certificate).max()
    assert (result.status, result.iterations) == ("unbounded", 0)
    assert p.q @ ray < 0.0
    assert max(np.abs(p.C @ ray).max(), (p.A @ ray).max()) < 1e-9


def solver_of(p):
    return fl.Solver(fl.Quadratic(p.W, p.q), fl.Box(p.lower, p.upper), p.C, p.d, G=p.A, h=p.high)


def drifting(p, x, seed):
    """Ever larger changes of q, d and h, in which x moves and some rows come and go."""
    rng = np.random.default_rng(seed)
    for size in (0.0, 1e-6, 1e-3, 0.1, 1.0, 1e-3):
        moved = (x + size * rng.normal(size=N)).clip(0.0, 8.0)
        h = np.where(rng.random(120) < 0.2 * size, np.inf, p.high + p.A @ (moved - x))
        yield p._replace(q=p.q + size * rng.normal(size=N), d=-p.C @ moved, high=h)


@pytest.mark.parametrize("rank", [0, 400])
def test_updates_of_a_solver_and_a_handle_are_solved(rank, goes_first):
    first, x, _ = planted(1, rank)
    solver, handle, out = solver_of(first), solver_of(first).compiled(), np.empty(N)
    for p in drifting(first, x, 0):
        solver.update(q=p.q, d=p.d, h=p.high)
        result = solver.solve()
        assert_finished(result)
        finite = p.high < np.inf
        result.inequality_multipliers = result.inequality_multipliers[finite]
        assert p.error_of(result) <= ABSOLUTE
        assert (handle.set_q(p.q), handle.set_d(p.d), handle.set_h(p.high)) == (OK, OK, OK)
        assert handle.solve(out) == SOLVED
        assert p.objective(out) == pytest.approx(result.objective, 1e-9)
        assert p.violation(out) < 1e-9


def test_solver_recovers_from_data_without_a_solution(goes_first):
    p, x, _ = planted(2, 30)
    solver = solver_of(p)
    solver.solve()
    solver.update(h=p.high - 1000.0)
    with pytest.warns(fl.ConvergenceWarning):
        assert solver.solve().status == "infeasible"
    solver.update(h=p.high)
    assert_finished(result := solver.solve())
    assert result.objective == pytest.approx(p.objective(x), 1e-10)


def test_factor_beyond_the_memory_limit_gives_way_to_the_iteration():
    rng, n = np.random.default_rng(0), 3000
    links = sp.csr_array((rng.normal(size=5 * n), rng.integers(n, size=(2, 5 * n))), (n, n))
    f = fl.Quadratic(links + links.T + 20.0 * sp.eye_array(n), rng.normal(size=n))
    problem = f, fl.Box(0), sp.csr_array(np.ones((1, n))), -1.0
    roomy, lean = fl.solve(*problem), fl.solve(*problem, memory_limit=8e6)
    assert_finished(roomy)
    assert lean.status == "solved"
    assert lean.finish != "interior_point"
    assert lean.objective == pytest.approx(roomy.objective, 1e-6)


def test_trend_filter_meets_its_dual_bound():
    """Trend filtering in 4,000 variables, which the loop alone does not finish."""
    n, rng = 2000, np.random.default_rng(0)
    y = np.abs(np.linspace(-1, 1, n)) + 0.1 * rng.normal(size=n)
    D = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    fitted = np.arange(2 * n - 2) < n
    f = fl.Quadratic(sp.diags_array(1.0 * fitted), np.append(-y, np.zeros(n - 2)))
    result = fl.solve(f, fl.L1(200.0 * ~fitted), sp.hstack([D, -sp.eye_array(n - 2)]))
    dual = result.multipliers.clip(-200, 200)
    bound = y @ (D.T @ dual) - 0.5 * np.sum((D.T @ dual) ** 2)
    value = 0.5 * np.sum((result.x[:n] - y) ** 2) + 200 * np.abs(D @ result.x[:n]).sum()
    assert_finished(result)
    assert value == pytest.approx(bound, 1e-6)
