import copy
import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

import flcmo_fast as fl
from flcmo_fast.model.affine.constraint import Constraint
from tests.api.handles.problems import (
    PLAIN,
    STEERED,
    WEIGHT,
    A,
    B,
    C,
    D,
    M,
    N,
    Q,
    W,
    assert_optimal,
    drift,
    lasso_solver,
    plain_iterates,
    quadratic_solver,
)


def strided(vector):
    return np.repeat(vector, 2)[::2]


@pytest.mark.parametrize("form", [np.array, list, strided])
@pytest.mark.parametrize("polish", [True, False])
def test_each_update_of_d_and_q_is_solved(form, polish):
    solver = quadratic_solver(polish=polish)
    for d, q in zip(drift(D, 15), drift(Q, 15, 1.0), strict=True):
        solver.update(d=form(d), q=form(q))
        result = solver.solve()
        x = result.x
        assert result.status == "solved"
        assert_optimal(x, result.multipliers, d, q)
        assert result.objective == pytest.approx(x @ W @ x / 2 + q @ x + WEIGHT * abs(x).sum())


@pytest.mark.parametrize("storage", [np.array, sp.csc_array])
@pytest.mark.parametrize("rows", [4, 20])
def test_updates_of_b_agree_with_fresh_solves(storage, rows):
    data, weights = storage(A[:rows]), np.linspace(0.0, 2.0, rows)
    extras = {"sample_weight": weights, "intercept": True}
    g = fl.ElasticNet(0.3, 0.1)
    solver = fl.Solver(fl.LeastSquares(data, B[:rows], **extras), g, C, D)
    for k, b in enumerate(drift(B[:rows], 7, 0.5)):
        solver.update(b=list(b) if k % 3 == 2 else b)
        result, fresh = solver.solve(), fl.solve(fl.LeastSquares(data, b, **extras), g, C, D)
        np.testing.assert_allclose(result.x, fresh.x, atol=1e-6)
        assert result.objective == pytest.approx(fresh.objective)
        assert result.intercept == pytest.approx(fresh.intercept, abs=1e-6)


def test_updates_of_every_kind_can_be_mixed():
    solver, random = lasso_solver(), np.random.default_rng(0)
    d, b, weight, l2 = D, B, WEIGHT, 0.0
    for action in random.integers(6, size=60):
        if action == 0:
            solver.update(d=(d := d + random.normal(0, 0.3, M)))
        elif action == 1:
            solver.update(b=(b := b + random.normal(0, 0.3, b.size)))
        elif action == 2:
            weight, l2 = random.uniform(0, 4), random.choice([0.0, 1.0])
            solver.update(g=fl.ElasticNet(weight, l2))
        elif action == 3:
            solver.step(3)
        elif action == 4:
            solver = copy.deepcopy(solver)
        else:
            solver.reset()
        if random.random() < 0.5:
            result = solver.solve()
            assert_optimal(result.x, result.multipliers, d, l2 * result.x - A.T @ b, weight)


def test_an_update_keeps_the_factor_and_the_next_solve_is_warm(monkeypatch):
    solver = quadratic_solver(polish=False)
    cold = solver.solve().iterations
    monkeypatch.setattr(Constraint, "factorise", None)
    solver.update(d=D + 1e-5, g=fl.L1(WEIGHT + 1e-5))
    assert solver.solve().iterations < cold
    solver.reset()
    assert solver.solve().status == "solved"


def test_a_re_solve_obeys_max_iter():
    solver = quadratic_solver(polish=False, accelerate=False, max_iter=40)
    for d in drift(D, 3, 5.0):
        solver.update(d=d)
        with pytest.warns(fl.ConvergenceWarning):
            assert solver.solve().iterations == 40


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"d": np.full(M, np.nan)}, "d"),
        ({"d": np.ones(M + 1)}, "d"),
        ({"d": 2 * D, "q": np.full(N, np.inf)}, "q"),
        ({"d": 2 * D, "b": B}, "b"),
        ({"q": 2 * Q, "g": fl.L1(np.ones(N + 1))}, "g"),
        ({"d": 2 * D, "g": "l1"}, "g"),
        ({"d": D.astype(complex)}, "d"),
        ({"d": 2 * D, "h": [1.0]}, "h"),
    ],
)
def test_a_refused_update_changes_nothing(change, name):
    solver = quadratic_solver()
    solver.update(d=D)
    solver.solve()
    before = vars(solver.state)
    with pytest.raises((ValueError, TypeError), match=rf"\b{name}\b"):
        solver.update(**change)
    np.testing.assert_equal(vars(solver.state), before)
    result = solver.solve()
    assert_optimal(result.x, result.multipliers)


def test_no_array_is_shared_with_the_caller():
    x0, d = np.ones(N), D.copy()
    solver = quadratic_solver(x0=x0)
    for _ in range(3):
        d[:] = D
        solver.update(d=d)
        d[:] = x0[:] = np.nan
        first = solver.solve()
        solver.update(d=2 * D)
        solver.solve().x[:] = solver.state.x[:] = np.nan
        assert_optimal(first.x, first.multipliers)
    solver.reset()
    np.testing.assert_array_equal(solver.state.x, 1.0)


def test_reset_repeats_the_first_solve_or_starts_where_it_is_told():
    solver = quadratic_solver(polish=False)
    first = solver.solve()
    solver.reset()
    np.testing.assert_array_equal(solver.solve().x, first.x)
    solver.reset(first.x, first.multipliers)
    assert solver.solve().iterations <= 2 < first.iterations
    with pytest.raises(ValueError, match="x0"):
        solver.reset(np.ones(N + 1))
    assert solver.state.status == "solved"


def test_single_steps_follow_the_law_and_survive_a_pickle():
    solver = quadratic_solver(**PLAIN, **STEERED)
    for k, wanted in enumerate(plain_iterates(8, PLAIN["step"], *STEERED.values())):
        state = solver.step()
        for found, value in zip((state.x, state.multipliers, state.v), wanted, strict=True):
            np.testing.assert_allclose(found, value, atol=1e-10)
        if k == 2:
            solver = pickle.loads(pickle.dumps(solver))
        if k == 4:
            solver.update(g=fl.ElasticNet(WEIGHT, 1e-300))  # the same, in new records


def test_steps_end_at_a_verdict():
    state = quadratic_solver().step(10**6)
    assert state.status == "solved"
    assert_optimal(state.x, state.multipliers)


def test_one_step_for_each_update_tracks_the_solution():
    """The first step length is too long here, and must be found out across updates."""
    f, g = fl.Quadratic(np.ones((N, N)) + np.eye(N), Q), fl.L1(WEIGHT)
    solver = fl.Solver(f, g, C, D, polish=False)
    for k in range(600):
        solver.update(d=D * (1 + 0.9**k), q=Q * (1 - 0.9**k))
        state = solver.step()
    np.testing.assert_allclose(state.x, fl.solve(f, g, C, D).x, atol=1e-5)


def test_a_wide_problem_is_updated_stepped_and_pickled():
    random = np.random.default_rng(0)
    wide, b = random.standard_normal((20, 300)), random.standard_normal(20)
    constraint = fl.Affine.zero_sum(300)
    solver = fl.Solver(fl.LeastSquares(wide, b), fl.L1(5.0), constraint)
    assert solver.solve().route == "working_set"
    solver.update(b=2 * b)
    wanted = fl.lasso(wide, 2 * b, 5.0, constraint).x
    np.testing.assert_allclose(solver.solve_many(d=[[0.0]]).x[0], wanted, atol=1e-6)
    np.testing.assert_allclose(solver.solve().x, wanted, atol=1e-6)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(solver)).solve().x, wanted, atol=1e-6)
    np.testing.assert_allclose(solver.step().x, wanted, atol=1e-6)


def test_inequalities_are_updated_and_stepped():
    target = np.array([2.0, 2.0])
    solver = fl.Solver(fl.Quadratic(np.eye(2), -target), None, [1.0, -1.0], G=[1.0, 1.0], h=2.0)
    np.testing.assert_allclose(solver.solve().x, [1, 1], atol=1e-7)
    solver.update(h=[1.0], d=np.array([1.0]))
    state = solver.step(10**4)
    np.testing.assert_allclose(state.x, [0, 1], atol=1e-7)
    np.testing.assert_allclose([*state.multipliers, *state.inequality_multipliers], [0.5, 1.5])
    np.testing.assert_allclose(copy.deepcopy(solver).solve().x, [0, 1], atol=1e-7)


def test_steps_follow_a_route_that_has_rescaled_its_slacks():
    solver = fl.Solver(fl.Quadratic(np.eye(2), [-2.0, -2.0]), None, G=[1.0, 1.0], h=2.0)
    solver.step()
    solver.update(q=[-2e-9, -2e-9])
    solver.solve()
    solver.update(h=[2e-9])
    np.testing.assert_allclose(solver.step(10**4).x, 1e-9, rtol=1e-6)


def test_a_feasible_problem_is_solved_after_an_infeasible_one():
    solver = fl.Solver(fl.Quadratic(np.eye(2)), fl.Box(0.0, 1.0), [1.0, 1.0], [-1.0])
    for _ in range(2):
        solver.update(d=np.array([-3.0]))
        with pytest.warns(fl.ConvergenceWarning):
            assert solver.solve().status == "infeasible"
        solver.update(d=np.array([-1.0]))
        np.testing.assert_allclose(solver.solve().x, 0.5)


def test_a_stopped_solve_goes_on():
    solver = quadratic_solver(
        polish=False, accelerate=False, callback=lambda at: at.iteration == 20
    )
    results = [solver.solve()]
    while results[-1].status == "stopped" and len(results) < 100:
        results.append(solver.solve())
    assert len(results) > 1
    assert_optimal(results[-1].x, results[-1].multipliers)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
@pytest.mark.parametrize("endless", ["solve", "step", "solve_many"])
def test_ctrl_c_gets_through_and_the_solver_goes_on(endless):
    solver = quadratic_solver(**PLAIN, max_iter=10**15)
    solver.step()
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.2)
    try:
        with pytest.raises(KeyboardInterrupt):
            if endless == "solve_many":
                solver.solve_many(d=drift(D, 4))
            else:
                solver.solve() if endless == "solve" else solver.step(10**15)
    finally:
        signal.signal(signal.SIGALRM, previous)
    state = solver.step(5000)
    assert_optimal(state.x, state.multipliers)


def test_a_callback_may_look_at_its_solver_but_not_change_it():
    def meddle(progress):
        seen.append(solver.state.x)
        with pytest.raises(RuntimeError, match="inside its own solve"):
            solver.update(d=2 * D)

    seen, solver = [], quadratic_solver(callback=meddle)
    result = solver.solve()
    assert len(seen) >= result.iterations
    assert_optimal(result.x, result.multipliers)


def test_threads_that_share_a_solver_each_get_a_true_solution():
    solver, targets, barrier = quadratic_solver(), drift(D, 4, 1.0), threading.Barrier(4)

    def hammer(d):
        barrier.wait()
        for k in range(100):
            solver.update(d=d, g=fl.L1(WEIGHT) if k % 10 == 0 else None)
            result = solver.solve()
            nearest = np.abs(C @ result.x + targets).sum(axis=1).argmin()
            assert_optimal(result.x, result.multipliers, targets[nearest])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(hammer, targets))


def test_a_pickle_holds_the_latest_data_and_the_warm_state():
    solver = quadratic_solver(polish=False, tol=1e-9)
    for d in drift(D, 3):
        solver.update(d=d)
        solver.solve()
    result = pickle.loads(pickle.dumps(solver)).solve()
    assert result.iterations <= 2
    assert_optimal(result.x, result.multipliers, d)


@pytest.mark.parametrize("f", [None, fl.Quadratic(np.eye(2))])
def test_a_solver_without_constraints_pickles(f):
    solver = fl.Solver(f, fl.L1(1.0, lower=[1.0, 2.0]))
    np.testing.assert_allclose(pickle.loads(pickle.dumps(solver)).solve().x, [1, 2])


@pytest.mark.parametrize(
    "form",
    [
        lambda q: np.repeat(q, 3)[::3],
        lambda q: q[::-1].copy()[::-1],
        lambda q: np.frombuffer(q.tobytes()),
        lambda q: np.frombuffer(b"." + q.tobytes(), offset=1),
        lambda q: q.astype(">f8"),
        lambda q: q.astype(np.float32),
        lambda q: q[:, None],
        np.ma.array,
        list,
    ],
)
def test_an_update_reads_a_vector_however_it_is_stored(form):
    solver, q = fl.Solver(fl.Quadratic(np.eye(4)), fl.Box(-2, 2)), np.array([1.0, -3.0, 0.5, 4.0])
    solver.update(q=form(q))
    np.testing.assert_allclose(solver.solve().x, [-1, 2, -0.5, -2])


def test_reset_takes_the_multipliers_of_g_too():
    solver = fl.Solver(fl.Quadratic(np.eye(2)), None, [1.0, 1.0], -2.0, G=[1.0, 0.0], h=0.5)
    solver.reset([0.5, 1.5], [-1.5, 1.0])
    assert solver.state.multipliers == -1.5 and solver.state.inequality_multipliers == 1.0
    assert np.allclose(solver.solve().x, [0.5, 1.5])
