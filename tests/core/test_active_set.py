"""The active-set finish, checked against the optimality conditions and other solvers."""

import numpy as np
import pytest
import scipy.optimize

import flcmo_fast as fl
from benchmarks import inner_loops


def solver_for(c, k=0, **options):
    data = c.step(k)
    f, g = fl.Quadratic(c.W, data["q"]), fl.Box(c.lower, c.upper)
    return fl.Solver(f, g, c.C, data.get("d"), G=c.G, h=data.get("h"), **options)


def draw_program(seed):
    """Feasible and bounded, with rows that repeat, vanish, pair up or meet in one vertex."""
    random = np.random.default_rng(seed)
    n = random.integers(1, 25)
    root = random.standard_normal((random.choice([2 * n, n, n // 2 + 1]), n))
    inside = random.standard_normal(n) * random.integers(2)
    C = random.standard_normal((random.integers(n) * random.integers(2), n))
    G = random.standard_normal((random.choice([1, n, 3 * n, 30 * n]), n))
    G = np.round(G) if seed % 3 == 0 else G
    C, G = np.vstack([C, C[:1]]), np.vstack([G, G[:2], -G[:1], 0 * G[:1], C[:1]])
    h = G @ inside + random.random(len(G)) * (random.random(len(G)) < random.choice([0.7, 1.0]))
    lower, upper = inside - random.integers(0, 5, n), inside + random.integers(1, 5, n)
    if len(root) == 2 * n:
        lower[::2], upper[::3] = -np.inf, np.inf
    units = 10.0 ** (random.uniform(-3, 3, n) * (seed % 2))
    q = 5 * random.standard_normal((4, n)) / units
    return inner_loops.Controller(
        root.T @ root / np.outer(units, units),
        q,
        C / units,
        np.tile(-C @ inside, (4, 1)),
        G / units,
        h + np.array([[0.0], [0.5], [0.0], [0.1]]) * random.random(len(G)),
        lower * units,
        upper * units,
    )


@pytest.mark.parametrize("seed", range(60))
def test_degenerate_programs_are_solved_warm_as_cold(seed):
    c = draw_program(seed)
    solver = solver_for(c)
    for k in range(4):
        solver.update(**c.step(k))
        warm, cold = solver.solve(), solver_for(c, k).solve()
        assert (warm.status, warm.finish, cold.finish) == ("solved", "active_set", "active_set")
        assert warm.objective == pytest.approx(cold.objective, rel=1e-8, abs=1e-9)
        assert c.error(k, warm.x, warm.multipliers, warm.inequality_multipliers) < 1e-6


@pytest.mark.parametrize("name", inner_loops.CONTROLLERS)
def test_controllers_pass_the_absolute_test_without_an_iteration(name, request):
    if name == "walking":
        request.getfixturevalue("shared")
    c = inner_loops.CONTROLLERS[name]()
    solver = solver_for(c)
    for k in range(inner_loops.STEPS):
        solver.update(**c.step(k))
        result = solver.solve()
        assert (result.status, result.finish, result.iterations) == ("solved", "active_set", 0)
        assert c.error(k, result.x, result.multipliers, result.inequality_multipliers) < 1e-9


def draw_regression(seed):
    """With columns that repeat, vanish or share a level."""
    random = np.random.default_rng(seed)
    rows, n = random.integers(2, 30), random.choice([3, 20, 400])
    level = random.choice([0.0, 1.0, 1e3])
    A = level + random.standard_normal((rows, n))
    A[:, 0], A[:, 2] = A[:, 1], A[:, 2] * random.integers(2)
    exact = A @ random.dirichlet(np.full(n, 0.1))
    return A, exact + random.standard_normal((3, rows)) * np.array([[1.0], [0.0], [3.0]])


@pytest.mark.parametrize("seed", range(20))
def test_nonnegative_least_squares_agrees_with_scipy(seed):
    A, targets = draw_regression(seed)
    solver = fl.Solver(fl.LeastSquares(A, targets[0]), fl.Box(0.0))
    for b in targets:
        solver.update(b=b)
        result, least = solver.solve(), 0.5 * scipy.optimize.nnls(A, b, maxiter=10**5)[1] ** 2
        assert (result.status, result.finish) == ("solved", "active_set")
        assert result.objective == pytest.approx(least, rel=1e-8, abs=1e-20 * b @ b)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("cap", [None, 1.0, 0.5])
def test_no_vertex_of_the_simplex_is_downhill(seed, cap):
    A, targets = draw_regression(seed)
    n = A.shape[1]
    terms = (fl.Simplex(),) if cap is None else (fl.Box(0.0, cap), np.ones(n), -1.0)
    solver = fl.Solver(fl.LeastSquares(A, targets[0]), *terms)
    for b in targets:
        solver.update(b=b)
        result = solver.solve()
        assert (result.status, result.finish) == ("solved", "active_set")
        x, gradient = result.x, (A - b[:, None]).T @ (A @ result.x - b)
        assert x.min() >= 0.0 and abs(x.sum() - 1.0) < 1e-10
        assert gradient @ x - np.sort(gradient)[: 2 if cap == 0.5 else 1].mean() < 1e-6


def test_weights_and_an_intercept_are_taken_in():
    A, (b, *_) = draw_regression(4)
    weights = np.linspace(0.5, 2.0, b.size)
    result = fl.solve(fl.LeastSquares(A, b, sample_weight=weights, intercept=True), fl.Box(0.0))
    root, ones = np.sqrt(weights), np.ones((b.size, 1))
    least = scipy.optimize.nnls(root[:, None] * np.hstack([A, ones, -ones]), root * b)[1]
    assert result.finish == "active_set"
    assert result.objective == pytest.approx(0.5 * least**2, abs=1e-12)


def test_the_published_synthetic_california(shared):
    data = np.load(shared / "prop99.npz")
    before = data["years"] <= 1988
    result = fl.solve(fl.LeastSquares(data["X"][before], data["y"][before]), fl.Simplex())
    assert result.finish == "active_set"
    assert result.objective == pytest.approx(26.0647857, rel=1e-8)


@pytest.mark.parametrize("name", ["soft limits", "tall"])
def test_a_row_of_a_batch_does_not_depend_on_those_before_it(name):
    c = inner_loops.CONTROLLERS[name]()
    solver = solver_for(c, threads=1)
    forward, backward = (solver.solve_many(q=c.q[::way], h=c.h[::way]) for way in (1, -1))
    assert set(forward.finish) == {"active_set"}
    np.testing.assert_array_equal(forward.x, backward.x[::-1])


def test_bounds_may_come_and_go():
    solver = fl.Solver(fl.Quadratic(np.eye(2), [-2.0, -2.0]), None, G=[[1.0, 1.0]], h=2.0)
    np.testing.assert_allclose(solver.solve().x, [1.0, 1.0])
    solver.update(h=np.inf, g=fl.Box(upper=[0.5, np.inf]))
    result = solver.solve()
    assert result.finish == "active_set"
    np.testing.assert_allclose(result.x, [0.5, 2.0])


def test_a_penalty_that_it_does_not_know_is_handed_over():
    solver = fl.Solver(fl.Quadratic(np.eye(2), [-2.0, -4.0]), None, G=[[1.0, 1.0]], h=2.0)
    solver.solve()
    solver.update(g=fl.L1([3.0, 0.0]))
    result = solver.solve()
    assert result.status == "solved" and result.finish != "active_set"
    np.testing.assert_allclose(result.x, [0.0, 2.0], atol=1e-7)


def test_an_indefinite_cost_is_left_to_a_primal_method():
    result = fl.solve(fl.Quadratic(np.diag([1.0, -1.0]), [0.0, 0.1]), fl.Box(-1.0, 1.0))
    assert result.iterations > 0
    np.testing.assert_allclose(result.x, [0.0, -1.0], atol=1e-7)


def test_a_step_without_a_solution_leaves_the_next_one_sound():
    solver = fl.Solver(fl.Quadratic(np.eye(2)), None, G=[[1.0, 1.0], [-1.0, -1.0]], h=[1.0, -2.0])
    with pytest.warns(fl.ConvergenceWarning):
        assert solver.solve().status == "infeasible"
    solver.update(h=[3.0, -2.0])
    np.testing.assert_allclose(solver.solve().x, [1.0, 1.0])
