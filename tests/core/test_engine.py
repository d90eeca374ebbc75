"""The active-set engine: its step is the FL correction, and it does the main job."""

import numpy as np
import pytest

import flcmo_fast as fl
from benchmarks import workloads
from flcmo_fast.cli import main
from flcmo_fast.core.active_set.factor import FaceFactor
from flcmo_fast.core.active_set.settings import REGULARISATION
from flcmo_fast.prepare import engine as allocation
from flcmo_fast.runtime.record import Indices, Vector
from tests.reference import assert_lasso_optimal, clarabel_optimum

_project = FaceFactor.project


class CountingFactor(FaceFactor):
    """`fl_correction` is the only caller of `project`, so this counts the engine's corrections."""

    calls: Indices

    def project(
        self, p: Vector, offset: Vector, step: float, w: Vector, Yw: Vector, scratch: Vector
    ) -> None:
        self.calls[0] += 1
        _project(self, p, offset, step, w, Yw, scratch)


@pytest.fixture
def corrections(monkeypatch):
    calls = np.zeros(1, np.int64)
    monkeypatch.setattr(allocation, "FaceFactor", lambda **f: CountingFactor(calls=calls, **f))
    return calls


def test_the_demo_is_solved_by_the_correction(corrections, tmp_path):
    assert main(["solve", "--out", str(tmp_path / "out.npz")]) == 0
    out = np.load(tmp_path / "out.npz")
    assert (out["status"], out["route"], out["finish"]) == ("solved", "working_set", "active_set")
    assert corrections[0] >= out["iterations"] > 0


@pytest.mark.parametrize(
    "case",
    [c for c in workloads.real_cases() if (c["data"], c["constraint"]) == ("tara", "phylum")],
)
def test_tara_by_phylum_is_solved_by_the_correction(case, corrections):
    w, delta = workloads.real("tara", "phylum"), float(case["delta"])
    result = fl.lasso(w.A, w.b, delta, w.C, w.d)
    assert (result.route, result.finish) == ("working_set", "active_set")
    assert corrections[0] >= result.iterations > 0
    assert result.objective == pytest.approx(float(case["objective"]), rel=1e-7)
    assert "finish       active_set" in repr(result)


@pytest.mark.parametrize("name", ["paper's Lasso", "wide-S"])
def test_one_step_returns_to_the_minimum_of_its_face(name, benchmark):
    steps, engine = workloads.engine_steps(name, 1)
    variables, optimum = engine.variables, engine.variables.x.copy()
    variables.x[:] *= 1.0 + 1e-3 * np.random.default_rng(0).standard_normal(optimum.size)
    engine.cost.price(False)
    engine.rows.measure(
        variables.x, engine.multipliers, engine.primal, engine.primal_sizes,
        variables.constraint_gradient,
    )  # fmt: skip
    engine.primal[:] += engine.d
    steps()
    np.testing.assert_allclose(variables.x, optimum, atol=1e-9)
    benchmark(steps)


def _lower(table, size):
    """A factor as it is stored, with its diagonal inverted."""
    return np.tril(table[:size, :size], -1) + np.diag(1.0 / table.diagonal()[:size])


@pytest.mark.parametrize("m", [1, 3, 21])
def test_the_cached_factor_is_that_of_CMCt_after_many_changes_of_the_face(m):
    W, C, d = workloads.paper(60, m)
    solver, random = fl.Solver(fl.Quadratic(W), fl.L1(1.0), C, d), np.random.default_rng(1)
    for _ in range(20):
        solver.update(q=3.0 * random.standard_normal(60))
        assert solver.solve().finish == "active_set"
    engine = solver._route.run.plan.active_set.engine
    factor, free = engine.factor, engine.variables.free[: engine.variables.count]
    units, rows = factor.units[: free.size], factor.row_of[: factor.slots]
    B = C[np.ix_(rows, free)] * units * (factor.row_weight / factor.row_units[:m, None])
    K = W[np.ix_(free, free)] * np.outer(units, units) + B.T @ B
    L, R = _lower(factor.L, free.size), _lower(factor.R, m)
    np.testing.assert_allclose(L @ L.T, K, atol=1e-9)
    S = B @ np.linalg.solve(K, B.T) + REGULARISATION * np.eye(m)
    np.testing.assert_allclose(R.T @ R, S, atol=1e-9)


@pytest.mark.parametrize("seed", range(25))
def test_kinks_bounds_and_dependent_rows_agree_with_clarabel(seed):
    random = np.random.default_rng(seed)
    n = random.integers(3, 40)
    A = random.standard_normal((random.choice([n // 2 + 1, 2 * n]), n))
    b, weights = random.standard_normal(len(A)), random.random(n) * (random.random(n) < 0.8)
    lower, upper = -random.integers(0, 3, n) / 2, random.integers(1, 3, n) / 2
    C = np.round(random.standard_normal((random.integers(1, 4), n)))
    C = np.vstack([C, C.sum(axis=0), np.zeros(n)])
    d = -C @ random.uniform(lower, upper)
    result = fl.lasso(A, b, 1.0, C, d, weights=weights, lower=lower, upper=upper)
    least = clarabel_optimum(A.T @ A, -b @ A, weights, lower, upper, C, d)[0] + 0.5 * b @ b
    assert (result.status, result.finish) == ("solved", "active_set")
    assert result.objective == pytest.approx(least, rel=1e-7)


def test_max_iter_counts_its_steps_and_a_solver_goes_on_from_there():
    A, b, C, _ = w = workloads.wide(50, 100, 8, 2)
    whole = fl.lasso(A, b, w.delta(0.02), C)
    solver = fl.Solver(
        fl.LeastSquares(A, b), fl.L1(w.delta(0.02)), C, max_iter=whole.iterations - 2
    )
    with pytest.warns(fl.ConvergenceWarning):
        cut = solver.solve()
    assert (cut.status, cut.finish, cut.iterations) == (
        "max_iter",
        "active_set",
        whole.iterations - 2,
    )
    assert_lasso_optimal(rest := solver.solve(), A, b, w.delta(0.02), C)
    assert rest.iterations == 2


def _untidy(seed, m, spread):
    """A wide problem with right-hand sides, sparse rows and columns in very different units."""
    random = np.random.default_rng(seed)
    A = random.standard_normal((60, 700)) * 10.0 ** random.uniform(-spread, spread, 700)
    C = random.standard_normal((m, 700)) * (random.random((m, 700)) < random.choice([0.05, 1.0]))
    b = random.standard_normal(60)
    return A, b, 10.0 ** random.uniform(-3, -1) * np.abs(b @ A).max(), C, random.standard_normal(m)


@pytest.mark.parametrize(("m", "spread"), [(5, 0), (5, 3), (30, 3)])
def test_rows_that_the_first_faces_cannot_meet_do_not_make_it_cycle(m, spread):
    for seed in range(20):
        problem = _untidy(seed, m, spread)
        result = fl.lasso(*problem, l2=1.0)
        assert_lasso_optimal(result, *problem, l2=1.0)
        assert result.finish == "active_set" and result.iterations < 300


@pytest.mark.parametrize("seed", [3, 6, 48, 57])
def test_nor_do_many_rows_with_distant_right_hand_sides(seed):
    A, b, delta, C, d = _untidy(seed, 40, 4)
    result = fl.lasso(A, b, delta, C, 10 * d, l2=1.0)
    assert_lasso_optimal(result, A, b, delta, C, 10 * d, l2=1.0)
    assert result.finish == "active_set" and result.iterations < 300


def test_a_callback_costs_it_few_steps():
    problem = _untidy(0, 6, 0)
    watched = fl.lasso(*problem, callback=lambda progress: False)
    assert watched.iterations < 1.5 * fl.lasso(*problem).iterations


@pytest.mark.parametrize("seed", [1, 9, 21])
def test_large_means_under_an_intercept_do_not_stop_it(seed):
    A, b, delta, C, _ = _untidy(seed, 5, 0)
    plain, raised = (fl.lasso(A + mean, b, delta / 10, C, intercept=True) for mean in (0.0, 1e5))
    assert raised.finish == "active_set" and raised.iterations < 1.5 * plain.iterations
    np.testing.assert_allclose(raised.x, plain.x, atol=1e-7)
    assert raised.intercept + 1e5 * raised.x.sum() == pytest.approx(plain.intercept, abs=1e-6)
