"""Problems as people state them: with redundancy, offsets, idle terms and lifted terms."""

import numpy as np
import pytest
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks.composites import differences
from benchmarks.workloads import SHARED

pytestmark = pytest.mark.filterwarnings("ignore::flcmo_fast.ConvergenceWarning")


def _group_totals(seed, g, loss=lambda A, b: fl.Huber(A, b, 0.2)):
    random = np.random.default_rng(seed)
    f = loss(random.standard_normal((100, 9)), random.standard_normal(100))
    return fl.solve(f, g, np.kron(np.eye(3), np.ones(3)), [-300, -700, -1500])


@pytest.mark.parametrize("g", [fl.Simplex(2500), fl.L1Ball(2500)], ids=repr)
def test_rows_that_repeat_the_sum_of_g_change_nothing(g):
    for seed in range(40):
        result, expected = _group_totals(seed, g), _group_totals(seed, fl.Box(0))
        assert result.status == "solved"
        assert result.objective == pytest.approx(expected.objective, rel=1e-6)
    assert _group_totals(38, g).objective == pytest.approx(12672.04918, rel=1e-6)


def test_a_fit_under_many_inequalities_breaks_none_of_them():
    t = np.linspace(0, 1, 2000)
    A, b = np.vander(t, 3), 1e6 + 0.01 * np.sin(9 * t)
    result = fl.solve(fl.Huber(A, b, 1), None, G=-A, h=-b)
    assert result.status == "inaccurate" or result.objective == pytest.approx(0.0686470, rel=2e-6)


def test_the_minimax_polynomial():
    t = np.linspace(0, 1, 100)
    V, y, ones = np.vander(t, 6), np.sqrt(1 + t), np.ones((100, 1))
    f, G = fl.Quadratic(np.zeros((7, 7)), np.eye(7)[6]), np.block([[V, -ones], [-V, -ones]])
    result = fl.solve(f, None, G=G, h=np.concatenate([y, -y]))
    assert result.status == "solved" and result.objective == pytest.approx(1.27095e-6, rel=1e-5)


@pytest.mark.parametrize(
    ("offset", "status"), [(0, "solved"), (1e5, "solved"), (1e9, "inaccurate")]
)
def test_rounding_of_a_lifted_term_is_never_taken_for_zero(offset, status):
    """Beside an offset of 1e5, the nearest doubles to x add 1e-3 to the penalty."""
    y = offset + np.sin(9 * np.linspace(0, 1, 500))
    y += 0.2 * np.random.default_rng(0).standard_normal(500)
    g = fl.Composed(fl.L1(1e5), differences(500, 3))
    result = fl.solve(fl.LeastSquares(sp.eye_array(500), y), g, max_iter=300)
    assert (result.status, result.iterations) == (status, 0)
    assert abs(result.objective - 71.68365) <= result.gap + 1e-5
    exact = np.longdouble(1e5) * np.abs(np.diff(result.x.astype(np.longdouble), 3)).sum()
    exact += 0.5 * ((result.x - y) ** 2).sum()
    assert status != "solved" or exact == pytest.approx(71.68365, rel=1e-6)


def test_a_weight_that_leaves_only_the_least_squares_line():
    t = np.linspace(-1, 1, 20_000)
    y = np.sin(3 * t) + 0.2 * np.random.default_rng(0).standard_normal(t.size)
    g = fl.Composed(fl.L1(8e6), differences(t.size, 2))
    result = fl.solve(fl.LeastSquares(sp.eye_array(t.size), y), g, max_iter=300)
    assert result.status == "solved" and result.objective == pytest.approx(2039.609133, rel=1e-6)


def test_disjoint_balls():
    for seed in range(19):
        random = np.random.default_rng(seed)
        centers = random.standard_normal((2, random.integers(2, 30)))
        radii = 0.95 * np.linalg.norm(centers[0] - centers[1]) * random.dirichlet([2, 2])
        g = sum(fl.Composed(fl.L2Ball(r), center=c) for r, c in zip(radii, centers, strict=True))
        assert fl.solve(None, g).status == "infeasible"


def test_a_degenerate_linear_program_is_proved_infeasible():
    if not (SHARED / "klein1.npz").exists():
        pytest.skip("the public data are absent")
    data = np.load(SHARED / "klein1.npz")
    G, h = -data["A"], -data["row_lower"]
    result = fl.solve(fl.Quadratic(np.zeros((54, 54)), data["q"]), fl.Box(0), G=G, h=h)
    y = result.certificate
    assert result.status == "infeasible" and y.min() >= 0.0 and y @ h < 0.0
    assert (y @ G >= -1e-13 * (y @ np.abs(G))).all()


def _least_squares_in(dtype):
    random = np.random.default_rng(0)
    A = (random.standard_normal((50, 10)) * np.logspace(0, 1.5, 10)).astype(dtype)
    b = random.standard_normal(50).astype(dtype)
    f = fl.Smooth(
        lambda x: 0.5 * ((A @ x - b) ** 2).sum(), lambda x: A.T @ (A @ x.astype(dtype) - b)
    )
    return fl.solve(f, fl.L1(0.1), np.ones(10), accelerate=dtype is np.float32)


def test_a_gradient_in_single_precision_ends_early_and_a_slow_exact_one_does_not():
    single, double = _least_squares_in(np.float32), _least_squares_in(np.float64)
    assert single.status == "inaccurate" and "float32" in single.message
    assert double.status == "solved" and single.iterations < 5000 < double.iterations
    assert single.objective == pytest.approx(double.objective, rel=1e-5)


def test_a_median_at_the_origin():
    g = fl.GroupL2([0, 0, 1, 1, 2, 2], 1.0)
    result = fl.solve(None, fl.Composed(g, np.tile(np.eye(2), (3, 1)), [1, -3, 0, 0, 0, 0]))
    assert result.status == "solved" and result.objective == pytest.approx(np.sqrt(10), rel=1e-7)
    np.testing.assert_allclose(result.x, 0.0, atol=1e-7)


def test_a_box_that_a_ball_implies_costs_no_zeros():
    f = fl.Quadratic(np.zeros((300, 300)), -np.random.default_rng(2).standard_normal(300))
    result = fl.solve(f, fl.GroupL2(np.zeros(300, int), 5.0) + fl.L1Ball(1) + fl.Box(-1, 1))
    assert (result.status, np.count_nonzero(result.x)) == ("solved", 62)
    assert result.objective == pytest.approx(-1.267715196, rel=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_a_limit_on_turnover_agrees_with_the_same_limit_as_rows(seed):
    random, n = np.random.default_rng(seed), 2000
    F, held = 0.1 * random.standard_normal((n, 10)), random.dirichlet(np.full(n, 5.0))
    risks, q = random.uniform(0.01, 0.1, n), -0.05 * random.standard_normal(n)
    g = fl.Box(0, 10 / n) + fl.Composed(fl.L1Ball(0.5), center=held)
    result = fl.solve(fl.Quadratic(risks, q, factors=F), g, np.ones(n), -1)
    # The variables are x and t, with |x − held| ≤ t and Σt ≤ 0.5.
    eye, zeros = sp.eye_array(n), np.zeros(n)
    f = fl.Quadratic(np.append(risks, zeros), np.append(q, zeros), factors=np.vstack([F, 0 * F]))
    G = sp.block_array([[eye, -eye], [-eye, -eye], [None, np.ones((1, n))]])
    box = fl.Box(0, np.repeat([10 / n, np.inf], n))
    by_rows = fl.solve(f, box, np.repeat([1, 0], n), -1, G=G, h=np.r_[held, -held, 0.5])
    assert result.status == by_rows.status == "solved"
    assert result.objective == pytest.approx(by_rows.objective, rel=1e-6)
    assert np.abs(result.x - held).sum() <= 0.5 * (1 + 1e-7)


def test_a_ray_is_proved_through_factors_and_a_centre():
    f = fl.Quadratic(np.zeros(3), [-1.1] * 3, factors=[[-2, 3], [0, 2], [2, -5]])
    result = fl.solve(f, fl.Composed(fl.L1(1), center=(0.9, 0.1, 0.4)))
    assert result.status == "unbounded"
    np.testing.assert_allclose(result.certificate, 1.0)


def _indefinite(seed):
    random = np.random.default_rng(seed)
    B = random.standard_normal((20, 20))
    return B + B.T, random


def test_acceleration_keeps_what_the_plain_law_solves_with_a_fixed_step():
    for seed in range(20):
        W, random = _indefinite(seed)
        C = random.standard_normal((5, 20))
        problem = fl.Quadratic(W), fl.Box(0, 1), C, -C @ random.random(20)
        options = {"step": 0.1 / np.linalg.norm(W, 2), "max_iter": 30_000}
        assert fl.solve(*problem, accelerate=False, **options).status == "solved"
        assert fl.solve(*problem, **options).status == "solved"


def test_a_users_projection_is_not_tried_at_zero():
    sphere = fl.Prox(None, lambda v, step: v / np.linalg.norm(v))
    for seed in range(10):
        W, random = _indefinite(seed)
        result = fl.solve(fl.Quadratic(W), sphere, np.ones(20), x0=random.standard_normal(20))
        x = result.x
        assert result.status == "solved"
        np.testing.assert_allclose(W @ x + result.multipliers, (x @ W @ x) * x, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_sharp_bend_is_not_taken_for_single_precision(seed):
    normal = np.random.default_rng(seed).standard_normal
    A, b = normal((100, 10)), normal(100)
    f = fl.Smooth(
        lambda x: np.hypot(A @ x - b, 1e-5).sum(),
        lambda x: A.T @ ((A @ x - b) / np.hypot(A @ x - b, 1e-5)),
    )
    assert fl.solve(f, None, x0=np.zeros(10)).status == "solved"


@pytest.mark.parametrize(("seed", "g"), [(21, fl.Box(-1, 1)), (0, fl.Simplex())])
def test_a_cycle_of_the_acceleration_is_broken(seed, g):
    normal = np.random.default_rng(seed).standard_normal
    B, C, q = normal((20, 20)), normal((4, 20)), normal(20)
    problem = fl.Quadratic(B + B.T, q), g, C, -C @ np.full(20, 0.05)
    assert fl.solve(*problem).status == fl.solve(*problem, accelerate=False).status == "solved"


def test_a_centre_does_not_hide_a_ray():
    for seed in range(10):
        normal = np.random.default_rng(seed).standard_normal
        f = fl.Quadratic(np.zeros((4, 4)), normal(4) - 2.0)
        g = fl.Composed(fl.TotalVariation(0.5), center=0.3 * normal(4))
        assert fl.solve(f, g, G=-np.abs(normal((3, 4))), h=1.0).status == "unbounded"


def test_disjoint_bounds_in_a_sum_are_named():
    with pytest.raises(ValueError, match="terms of this sum do not overlap"):
        fl.solve(fl.Quadratic(np.eye(2)), fl.Box(0, 1) + fl.Box(2, 3))


def test_an_optimum_of_exactly_zero_needs_no_multipliers():
    """A constant x meets the rows, and has no variation. Rounding decides which draws are hard."""
    for seed in range(300):
        C = np.random.default_rng(seed).standard_normal((3, 12))
        result = fl.solve(None, fl.TotalVariation(0.7), C, -C @ np.full(12, 1 / 6))
        assert result.status == "solved" and result.objective <= 1e-14
