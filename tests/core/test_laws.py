import numpy as np
import pytest

import flcmo_fast as fl
from benchmarks import workloads
from benchmarks.workloads import PLAIN
from tests.reference import clarabel_optimum, transcription

EXAMPLE = fl.Quadratic(np.eye(2)), fl.L1(1.0), [[1, 2]], [-1]


def test_default_law_reaches_the_optimum():
    result = fl.solve(*EXAMPLE)
    assert result.status == "solved"
    assert result.x[0] == 0.0
    np.testing.assert_allclose(result.x, [0, 0.5], rtol=1e-9)


def test_printed_law_rests_elsewhere_and_says_so():
    result = fl.solve(*EXAMPLE, method="paper", step=1)
    assert result.status == "fixed_point"
    np.testing.assert_allclose(result.x, [0.2, 0.4], rtol=1e-9)


def test_printed_law_is_solved_where_g_has_no_kink_at_the_optimum():
    result = fl.solve(fl.Quadratic(np.eye(2)), None, [[1, 2]], [-1], method="paper")
    assert result.status == "solved"
    np.testing.assert_allclose(result.x, [0.2, 0.4], rtol=1e-9)


def _gains(kind, m, random):
    if kind == "matrix":
        return 0.2 * random.standard_normal((m, m)), 0.1 * random.standard_normal((m, m))
    return (0.9, -0.2) if kind == "scalar" else (0.0, 0.0)


@pytest.mark.parametrize("gains", ["none", "scalar", "matrix"])
@pytest.mark.parametrize("method", ["exact", "paper"])
@pytest.mark.parametrize(("n", "m"), [(7, 3), (30, 5)])
def test_iterates_match_numpy_and_the_output_follows_v(method, gains, n, m):
    W, C, d = workloads.paper(n, m)
    random, step = np.random.default_rng(1), 1 / np.linalg.norm(W, 2)
    q, x0, v = random.standard_normal(n), random.standard_normal(n), random.standard_normal(m)
    K, L = _gains(gains, m, random)
    problem = fl.Quadratic(W, q), fl.L1(2.0), C, d
    options = PLAIN | {"method": method, "step": step, "K": K, "L": L, "x0": x0, "v0": v}
    solver, expected = (
        fl.Solver(*problem, **options),
        transcription(W, q, 2.0, C, d, step, method, K, L, x0, v),
    )
    for k in range(1, 26):
        p, x, multipliers, following = next(expected)
        state = solver.step()
        np.testing.assert_allclose(C @ state.x + d, v, atol=1e-12)
        np.testing.assert_allclose(state.x, x, atol=1e-12)
        np.testing.assert_allclose(state.multipliers, multipliers, atol=1e-9)
        np.testing.assert_allclose(state.v, v := following, atol=1e-12)
        result = fl.solve(*problem, max_iter=k, **options)
        assert result.iterations == k
        np.testing.assert_allclose(result.x, p if method == "exact" else x, atol=1e-12)


def test_poles_are_the_gains_that_place_them():
    options = PLAIN | {"step": 0.5, "max_iter": 6, "v0": [1.0]}
    by_poles = fl.solve(*EXAMPLE, poles=(0.5, 0.25), **options)
    assert np.array_equal(by_poles.x, fl.solve(*EXAMPLE, K=0.75, L=-0.125, **options).x)
    assert not np.array_equal(by_poles.x, fl.solve(*EXAMPLE, **options).x)


@pytest.mark.parametrize("gains", [{"K": 1.0}, {"K": 0.6, "L": 0.6}, {"poles": (0.2, -1.1)}])
def test_unstable_controller_is_refused(gains):
    with pytest.raises(ValueError, match="unstable"):
        fl.solve(*EXAMPLE, **gains)


@pytest.mark.parametrize(
    ("options", "most"),
    [
        ({}, 30),
        ({"polish": False}, 100),
        ({"polish": False, "accelerate": False}, 500),
        ({"poles": 0.5}, 120),
    ],
)
def test_each_aid_reaches_the_same_optimum_in_few_iterations(options, most):
    W, C, d = workloads.paper()
    result = fl.solve(fl.Quadratic(W), fl.L1(1.0), C, d, **options)
    ones = np.ones(len(W))
    optimum, _ = clarabel_optimum(W, 0 * ones, ones, -np.inf * ones, np.inf * ones, C, d)
    assert result.status == "solved" and result.iterations <= most
    assert result.objective == pytest.approx(optimum, rel=1e-7)


def test_shared_products_give_the_same_iterates_on_any_number_of_threads():
    W, C, d = workloads.paper(700, 301)
    problem, step = (fl.Quadratic(W), fl.L1(1.0), C, d), 1 / 3000
    one, three = (fl.solve(*problem, step=step, max_iter=30, threads=k, **PLAIN).x for k in (1, 3))
    iterates = transcription(W, 0.0, 1.0, C, d, step)
    np.testing.assert_allclose(one, [next(iterates) for _ in range(30)][-1][0], atol=1e-11)
    assert np.array_equal(one, three)
