import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import flcmo_fast as fl
from tests.core.planted import judge

pytestmark = pytest.mark.filterwarnings("ignore::flcmo_fast.ConvergenceWarning")


def linear(*q):
    return fl.Quadratic(np.zeros((len(q), len(q))), q)


def pull(*b):
    return fl.Quadratic(np.eye(len(b)), -np.array(b))


def test_planted_problems_get_their_verdicts():
    once_false = [
        30,
        43,
        2945,
        92,
        94,
        130,
        198,
        235,
        306,
        370,
        392,
        1403,
        2266,
        2968,
        3780,
        3782,
        4749,
        23468,
    ]
    outcomes = {seed: judge(seed)[1] for seed in [*range(200), *once_false]}
    assert {seed: outcome for seed, outcome in outcomes.items() if outcome != "right"} == {}


def test_concave_objective_is_never_solved():
    result = fl.solve(fl.Quadratic(-np.eye(2)), None, [1, 1], x0=[1, -1])
    assert result.status in ("diverged", "unbounded")


def test_step_that_is_too_long_diverges():
    assert (
        fl.solve(pull(1, 2), None, [1, 1], step=5, accelerate=False, polish=False).status
        == "diverged"
    )


def test_unbounded_comes_with_its_direction():
    with pytest.warns(fl.ConvergenceWarning, match="unbounded"):
        result = fl.solve(linear(1, -1), None, [1, 1])
    assert result.iterations <= 512
    assert_allclose(result.certificate, [-1, 1])


@pytest.mark.parametrize("g", [fl.L1, lambda weight: fl.GroupL2([0, 1], weight)])
@pytest.mark.parametrize(("weight", "status"), [(0.999, "unbounded"), (1.001, "solved")])
def test_penalty_decides_whether_a_slope_is_unbounded(g, weight, status):
    assert fl.solve(linear(1, -1), g(weight), [1, 1], -1).status == status


def test_ray_without_a_feasible_point_is_infeasible():
    result = fl.solve(linear(0, 0, -1), fl.Box(0), [1, 1, 0], 1)
    assert result.status == "infeasible"


@pytest.mark.parametrize("wall", [1e3, 1e12])
def test_distant_optimum_is_not_unbounded(wall):
    for walls in ({"g": fl.Box(-wall, wall)}, {"g": None, "G": [0, 1], "h": wall}):
        result = fl.solve(linear(1, -1), C=[1, 1], **walls)
        assert result.status == "solved"
        assert_allclose(result.x, [-wall, wall], 1e-7)


def test_faint_curvature_is_not_unbounded():
    result = fl.solve(fl.Quadratic([[1, 1], [1, 1 + 1e-7]], [0, -1]), None)
    assert result.status == "solved"
    assert_allclose(result.x, [-1e7, 1e7], 1e-6)


@pytest.mark.parametrize(
    ("g", "edge"),
    [
        (fl.Box(0), 0.0),
        (fl.L1(1.0, -1, 1), -3.0),
        (fl.Simplex(2), 2.0),
        (fl.L1Ball(1), -2.0),
        (fl.L2Ball(1), -np.sqrt(5)),
    ],
)
@pytest.mark.parametrize(("beyond", "status"), [(1e-3, "infeasible"), (-1e-3, "solved")])
@pytest.mark.parametrize("inequality", [False, True])
def test_row_just_outside_the_domain(g, edge, beyond, status, inequality):
    rows = {"G": [1, 2], "h": edge - beyond} if inequality else {"C": [1, 2], "d": beyond - edge}
    result = fl.solve(pull(3, 1), g, **rows)
    assert result.status == status
    assert result.iterations <= 4096


def test_infeasible_comes_with_weights_and_names_rows_of_both_kinds():
    C, G = np.array([[1.0, 1, 0]]), np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])
    result = fl.solve(pull(1, 2, 3), None, C, 1, G=G, h=[5, 0, 0])
    assert "row 0 of C and rows 1 and 2 of G" in result.message
    assert_allclose(result.certificate, [1, 0, 1, 1])


def test_zero_row_that_asks_for_more_is_infeasible():
    assert "row 1 of C" in fl.solve(pull(1, 2), None, [[1, 0], [0, 0]], [0, 1]).message
    assert "row 0 of G" in fl.solve(pull(1, 2), None, G=[0, 0], h=-1).message


def test_contradiction_among_many_sparse_rows_is_named():
    steps = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(5000, 5001), format="csr")
    C = sp.vstack([steps, steps[[7]] + steps[[8]]])
    result = fl.basis_pursuit(C, np.ones(5001))
    assert (result.status, result.iterations) == ("infeasible", 0)
    assert "rows 7, 8 and 5000 of C" in result.message


def test_wide_lasso_is_infeasible_against_its_bounds():
    rng = np.random.default_rng(0)
    result = fl.lasso(rng.normal(size=(20, 400)), rng.normal(size=20), 1, np.ones(400), 1, lower=0)
    assert result.status == "infeasible"


def test_solver_recovers_from_a_problem_without_solution():
    solver = fl.Solver(linear(1, 2), fl.Box(0), [1, 1], 1)
    assert solver.solve().status == "infeasible"
    solver.update(d=-1)
    assert_allclose(solver.solve().x, [1, 0])


@pytest.mark.parametrize("condition", [1e4, 1e8])
def test_ill_conditioned_rows_keep_their_accuracy(condition):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(n, 10)))[0] for n in (10, 30))
    C, (x, away) = left * np.geomspace(1, 1 / condition, 10) @ right.T, rng.normal(size=(2, 30))
    result = fl.solve(pull(*x + right @ away[:10]), None, C, -C @ x)
    assert result.status == "solved"
    assert_allclose(result.x, x, atol=1e-7 + 1e-14 * condition)


def test_distant_start_does_not_loosen_the_certificate():
    quartic = fl.Smooth(lambda x: (x**4 - x**2).sum(), lambda x: 4 * x**3 - 2 * x)
    result = fl.solve(quartic, None, [1, -1], x0=[1e9, 1e9])
    assert_allclose(np.abs(result.x), np.sqrt(0.5), 1e-6)


@pytest.mark.parametrize("polish", [False, True])
def test_units_of_rows_and_variables_hardly_change_the_count(polish):
    rng = np.random.default_rng(0)
    A, C = rng.normal(size=(40, 20)) * np.geomspace(1, 10, 20), rng.normal(size=(6, 20))
    A[:, :3], b = 0.0, 10 * rng.normal(size=40)

    def solve(rows, units):
        R = rows[:, None] * C * units
        extra = {"G": R[3:], "h": -rows[3:], "weights": units, "polish": polish}
        return fl.lasso(A * units, b, 5.0, R[:3], rows[:3], **extra)

    units = 10 ** rng.uniform(-8, 8, 20)
    plain, scaled = solve(np.ones(6), np.ones(20)), solve(10 ** rng.uniform(-8, 8, 6), units)
    assert_allclose(scaled.x * units, plain.x, atol=1e-6)
    assert scaled.iterations <= 1.5 * plain.iterations


def test_gradient_that_is_all_rounding_passes_where_a_row_holds_x_away_from_zero():
    A = np.random.default_rng(0).normal(size=(30, 400))
    result = fl.lasso(A, np.zeros(30), 1e-9, np.ones(400), -1.0, lower=0.0)
    assert result.status == "solved"
    assert result.objective == pytest.approx(1e-9, 1e-6)
