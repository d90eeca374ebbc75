"""A `Solver` with a tall G, beside the same solves on all the rows."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import flcmo_fast as fl
from flcmo_fast.prepare import select
from flcmo_fast.tall import row_generation

N, ROWS = 6, 600
RANDOM = np.random.default_rng(0)
A, G = RANDOM.standard_normal((20, N)), RANDOM.standard_normal((ROWS, N))
H, TARGETS = 1.0 + RANDOM.random(ROWS), 10 * RANDOM.standard_normal((12, 20))
ONES = np.ones(N)


@pytest.fixture(autouse=True)
def _by_row_generation(monkeypatch):
    """These problems are small enough to be quicker on all their rows."""
    monkeypatch.setattr(select, "_pays_to_pick_rows", lambda problem, options: True)


def _solver(store=np.asarray):
    return fl.Solver(fl.LeastSquares(A, TARGETS[0]), fl.L1(0.5), ONES, -0.1, G=store(G), h=H)


def _assert_optimal(x, multipliers, inequality_multipliers, b, h, weight=0.5):
    slope = A.T @ (A @ x - b) + multipliers @ ONES[None] + inequality_multipliers @ G
    np.testing.assert_allclose(-slope[x != 0], weight * np.sign(x[x != 0]), atol=1e-5)
    assert np.abs(slope).max() <= weight + 1e-5 and x.sum() == pytest.approx(0.1)
    room = np.minimum(h - G @ x, 1.0)
    assert min(room.min(), inequality_multipliers.min()) >= -1e-7
    assert inequality_multipliers @ room <= 1e-5


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
def test_updates_are_solved_on_a_few_rows(store, monkeypatch):
    heights, session = [], row_generation.Session
    monkeypatch.setattr(
        row_generation,
        "Session",
        lambda problem, *a, **k: heights.append(len(problem[2].d)) or session(problem, *a, **k),
    )
    solver = _solver(store)
    for k, b in enumerate(TARGETS):
        h, weight = np.where(np.arange(ROWS) % 5 == k % 5, np.inf, np.roll(H, k)), 0.5 + k % 2
        solver.update(b=b, h=h, g=fl.L1(weight))
        result = solver.solve()
        assert result.status == "solved"
        _assert_optimal(result.x, result.multipliers, result.inequality_multipliers, b, h, weight)
    assert max(heights) < ROWS / 3
    built = len(heights)
    solver.update(b=1.0001 * TARGETS[-1])
    assert solver.solve().status == "solved" and len(heights) <= built + 1


def test_a_contradiction_is_proved_on_all_rows_and_then_forgotten():
    solver = _solver()
    expected = solver.solve()
    solver.update(h=-H)
    with pytest.warns(fl.ConvergenceWarning, match="infeasible"):
        assert solver.solve().certificate.size == ROWS + 1
    solver.update(h=H)
    np.testing.assert_allclose(solver.solve().x, expected.x, atol=1e-7)


def test_the_state_serves_a_pickle_a_handle_and_a_batch():
    solver, x = _solver(), np.empty(N)
    expected = solver.solve()
    np.testing.assert_array_equal(solver.state.x, expected.x)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(solver)).solve().x, expected.x, atol=1e-7)
    assert solver.compiled().solve(x) == fl.compiled.SOLVED
    np.testing.assert_allclose(x, expected.x, atol=1e-7)
    batch = solver.solve_many(b=TARGETS[:3])
    for k, b in enumerate(TARGETS[:3]):
        _assert_optimal(batch.x[k], batch.multipliers[k], batch.inequality_multipliers[k], b, H)


@pytest.mark.filterwarnings("ignore::flcmo_fast.ConvergenceWarning")
@pytest.mark.parametrize("finite", [0, 3])
@pytest.mark.parametrize("generated", [True, False])
def test_rows_without_a_bound_do_not_hide_a_ray(finite, generated, monkeypatch):
    monkeypatch.setattr(select, "_pays_to_pick_rows", lambda problem, options: generated)
    random = np.random.default_rng(0)
    G, q = random.standard_normal((1500, 5)), 3 * random.standard_normal(5)
    h = np.where(np.arange(1500) < finite, 1.0, np.inf)
    solver = fl.Solver(fl.Quadratic(np.zeros((5, 5)), q), fl.L1(0.1), G=G, h=h, max_iter=3000)
    result = solver.solve()
    ray = result.certificate
    assert result.status == "unbounded" and result.inequality_multipliers.size == 1500
    assert q @ ray + 0.1 * np.abs(ray).sum() < 0.0 and (G[:finite] @ ray <= 1e-6).all()
    solver.update(h=np.ones(1500))
    result = solver.solve()
    assert result.status == "solved" and (G @ result.x).max() == pytest.approx(1.0)


def test_a_lifted_term_goes_with_rows_that_are_mostly_unbounded():
    g, h = fl.Composed(fl.L1(1.0), G[-2:]), np.where(np.arange(ROWS) < 3, H, np.inf)
    solver = fl.Solver(fl.LeastSquares(A, TARGETS[0]), g, G=G, h=h)
    solver.solve()
    solver.update(b=TARGETS[1])
    expected = fl.solve(fl.LeastSquares(A, TARGETS[1]), g, G=G[:3], h=H[:3])
    assert solver.solve().objective == pytest.approx(expected.objective, rel=1e-6)
