"""Answers against closed forms, published values and the linear solver."""

import numpy as np
import pytest
import scipy.sparse as sp
from numba import njit
from scipy.optimize import NonlinearConstraint

import flcmo_fast as fl
from benchmarks import nonlinear as workloads
from tests.model.prox.cases import N, each_convex_penalty

RNG = np.random.default_rng(0)
A, B, C = RNG.standard_normal((2 * N, N)), RNG.standard_normal(2 * N), RNG.standard_normal((3, N))
NEAREST = fl.LeastSquares(np.eye(2), [3, 4])
CIRCLE = fl.Nonlinear(lambda x: x @ x, lambda x: 2 * x, 1, 1)


def linear(C, d, lower=0, form=np.asarray):
    return fl.Nonlinear(lambda x: C @ x + d, lambda x: form(C), lower)


def assert_same(result, expected, accuracy=1e-5):
    assert result.status == expected.status == "solved"
    assert result.objective == pytest.approx(expected.objective, rel=1e-6)
    np.testing.assert_allclose(result.x, expected.x, atol=accuracy)


@each_convex_penalty
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_linear_rows_give_the_answer_of_c_and_d(case, form):
    f, d = fl.LeastSquares(A, B), -C @ case.twin(np.full(N, 2 / N), 1e-12)
    if isinstance(case.g, fl.Prox):
        pytest.skip("a user's prox is refused")
    expected = fl.solve(f, case.g, C, d)
    result = fl.solve(f, case.g, nonlinear=linear(C, d, form=form), x0=np.zeros(N))
    assert_same(result, expected)
    assert np.array_equal(result.x == 0, expected.x == 0) or not isinstance(case.g, fl.L1)


@pytest.mark.parametrize(
    "g",
    [
        fl.L1(2) + fl.Box(-0.2, 0.3),
        fl.Composed(fl.L1(1.0), np.diff(np.eye(N), axis=0)),
        fl.Composed(fl.GroupL2(np.arange(6) // 2, 2.0), A[:6]) + fl.L1(0.5),
        fl.L1Ball(0.5) + fl.L2Ball(0.25),
    ],
    ids=["sum", "composed", "lifted groups", "two sets"],
)
@pytest.mark.parametrize(
    "f",
    [
        fl.LeastSquares(A, B + 5, intercept=True),
        fl.Huber(A, B, 0.5),
        fl.Logistic(A, np.sign(B)),
        fl.SquaredHinge(A, np.sign(B)),
        fl.Poisson(A / 4, np.arange(2 * N) % 4),
        fl.Quadratic(np.ones(N), B[:N], factors=A[:3].T),
    ],
    ids=lambda f: type(f).__name__,
)
def test_every_loss_beside_c_and_g_and_composed_terms(f, g):
    G, h = A[-4:], np.array([-0.05, -0.05, 9.0, 0.0])
    expected = fl.solve(f, g, C, 0.01, G=G, h=h)
    rows = [linear(C[1:], 0.01), linear(G[1:], -h[1:], None)]
    result = fl.solve(f, g, C[:1], 0.01, G=G[:1], h=h[:1], nonlinear=rows, x0=np.ones(N))
    assert_same(result, expected, 1e-4)
    assert result.intercept == pytest.approx(expected.intercept, abs=1e-4)
    found = result.multipliers, result.nonlinear_multipliers[:2], result.inequality_multipliers
    np.testing.assert_allclose(
        np.concatenate([*found, result.nonlinear_multipliers[2:]]),
        np.append(expected.multipliers, expected.inequality_multipliers),
        atol=1e-3,
    )


@pytest.mark.parametrize(
    ("lower", "upper", "radius"), [(1, 1, 1), (None, 4, 2), (49, None, 7), (1, 100, 5), (36, 64, 6)]
)
def test_the_multiplier_has_the_sign_of_its_bound(lower, upper, radius):
    rows = fl.Nonlinear(CIRCLE.value, CIRCLE.jacobian, lower, upper)
    result = fl.solve(NEAREST, None, nonlinear=rows, x0=[1, 0])
    np.testing.assert_allclose(result.x, radius * np.array([0.6, 0.8]), rtol=1e-7)
    assert result.nonlinear_multipliers == pytest.approx([(5 / radius - 1) / 2], rel=1e-6, abs=0)
    assert "local" in result.message


@pytest.mark.parametrize("size", [1e-6, 1e6])
@pytest.mark.parametrize("row", [1e-8, 1e8])
@pytest.mark.parametrize("cost", [1e-8, 1e8])
def test_the_answer_does_not_depend_on_the_units(size, row, cost):
    target = size * np.array([3.0, 4.0])
    f = fl.Smooth(lambda x: cost * (x - target) @ (x - target), lambda x: 2 * cost * (x - target))
    for jacobian in (lambda x: 2 * row * x, None):
        rows = fl.Nonlinear(lambda x: row * (x @ x - size**2), jacobian)
        result = fl.solve(f, None, nonlinear=rows, x0=[size, 0])
        np.testing.assert_allclose(result.x, target / 5, rtol=1e-6)


@pytest.mark.parametrize("start", [1e-12, 1e-6, 1e6])
@pytest.mark.parametrize("jacobian", [CIRCLE.jacobian, None], ids=["given", "differences"])
def test_the_size_of_the_start_need_not_be_that_of_the_answer(start, jacobian):
    rows = [fl.Nonlinear(lambda x: x @ x - 2, jacobian), fl.Nonlinear(lambda x: x[1] - 1)]
    for f in (NEAREST, fl.Smooth(NEAREST.value, NEAREST.gradient)):
        result = fl.solve(f, None, nonlinear=rows, x0=[start, start])
        np.testing.assert_allclose(result.x, [1, 1], rtol=1e-7)


def test_orthonormal_finds_the_least_eigenvectors():
    W = A.T @ A
    f = fl.Quadratic(np.kron(W, np.eye(3)))
    result = fl.solve(f, None, nonlinear=fl.Orthonormal((N, 3)), x0=RNG.standard_normal(3 * N))
    X, multipliers = result.x.reshape(N, 3), np.zeros((3, 3))
    multipliers[np.triu_indices(3)] = result.nonlinear_multipliers
    assert result.objective == pytest.approx(np.linalg.eigvalsh(W)[:3].sum() / 2, rel=1e-7)
    np.testing.assert_allclose(X.T @ X, np.eye(3), atol=1e-8)
    np.testing.assert_allclose(W @ X, -X @ (multipliers + multipliers.T), atol=1e-6)


@njit
def _square(x):
    return x[0] * x[0] + x[1] * x[1] - 1


@njit
def _slopes(x):
    return 2 * x


@njit
def _table(x):
    return 2 * x.reshape(1, 2)


@njit
def _entries(x):
    """Out of order, and one in two halves."""
    return np.array([x[1], 2 * x[0], x[1]]), (np.zeros(3, np.int32), np.array([1, 0, 1]))


@pytest.mark.parametrize(
    "rows",
    [
        fl.Nonlinear(_square),
        fl.Nonlinear(_square, _slopes),
        fl.Nonlinear(_square, _table),
        fl.Nonlinear(_square, _entries),
        fl.Nonlinear(_square.py_func, _entries.py_func),
        fl.Nonlinear(lambda x: [x @ x - 1], lambda x: [[2 * x[0], 2 * x[1]]]),
        fl.Nonlinear(_square.py_func, lambda x: sp.csc_matrix(2 * x)),
        NonlinearConstraint(lambda x: x @ x, 1, 1),
        NonlinearConstraint(lambda x: x @ x, [-np.inf], [1], lambda x: 2 * x),
        [CIRCLE, fl.Orthonormal((2, 1)), fl.Nonlinear(lambda x: x, None, None, 5), CIRCLE],
        [CIRCLE, fl.Nonlinear(lambda x: x[:0])],
    ],
)
def test_every_form_of_the_rows(rows):
    result = fl.solve(NEAREST, None, nonlinear=rows, x0=[1, 0])
    np.testing.assert_allclose(result.x, [0.6, 0.8], rtol=1e-7)


@pytest.mark.parametrize(
    "g", [fl.L1(0.1), fl.GroupL2(np.arange(900) // 3, 0.1)], ids=["l1", "groups"]
)
def test_a_sparse_pattern_may_grow(g):
    """Each neighbour's entry is zero at the start, so SciPy leaves it out."""

    def jacobian(x):
        return sp.csr_array(sp.diags_array([1 + x[1:], x[:-1]], offsets=[0, 1], shape=(899, 900)))

    f = fl.LeastSquares(sp.eye_array(900), np.sin(np.arange(900)))
    rows = fl.Nonlinear(lambda x: x[:-1] * (1 + x[1:]), jacobian, None, 0.5)
    assert jacobian(np.zeros(900)).nnz == 899
    result = fl.solve(f, g, nonlinear=rows, x0=np.zeros(900))
    pull = jacobian(result.x).T @ result.nonlinear_multipliers
    assert result.nonlinear_multipliers.max() > 0.1 and rows.value(result.x).max() < 0.5 + 1e-7
    np.testing.assert_allclose(g.prox(f.b - pull), result.x, atol=1e-7)


@pytest.mark.parametrize(("steps", "value"), [(400, 2.652492949), (1600, 2.653698695)])
def test_the_pendulum(steps, value):
    assert workloads.pendulum(steps).solve().objective == pytest.approx(value, rel=1e-8)


def test_compressed_modes_from_ten_starts():
    values = [workloads.compressed_modes(seed).solve().objective for seed in range(10)]
    assert min(values) >= 3.28577 and max(values) <= 3.28582


def test_sparse_pca_and_risk_budgets_on_real_returns(shared):
    result = workloads.sparse_pca().solve()
    assert result.objective == pytest.approx(-175.1033585, rel=1e-8)
    assert np.count_nonzero(result.x) < result.x.size / 2
    assert workloads.risk_budgets().solve().objective == pytest.approx(0.02063023325, rel=1e-7)


def linear_cost(*q):
    return fl.Quadratic(np.zeros((len(q), len(q))), q)


@pytest.mark.parametrize("given", [True, False], ids=["given", "differences"])
def test_an_idle_row_with_a_pole_is_not_jumped_over(given):
    """A cantilever: min Σx with Σk/x³ ≤ 1, whose optimum has x in proportion to k^¼."""
    k = np.array([61.0, 37, 19, 7, 1])
    rows = fl.Nonlinear(lambda x: k @ x**-3, (lambda x: -3 * k / x**4) if given else None, None, 1)
    for x0 in np.random.default_rng(0).uniform(1, 20, (20, 5)):
        result = fl.solve(linear_cost(*np.ones(5)), fl.Box(1e-6), nonlinear=rows, x0=x0)
        assert result.objective == pytest.approx((k**0.25).sum() ** (4 / 3), rel=1e-7)


@pytest.mark.parametrize(
    ("rows", "x0", "root"),
    [
        (fl.Nonlinear(lambda x: np.exp(x) - 2, np.exp), 30, np.log(2)),
        (fl.Nonlinear(lambda x: x**4 - 1, lambda x: 4 * x**3), 1e4, 1),
        (fl.Nonlinear(lambda x: x**2, lambda x: 2 * x), 3, 0),
    ],
)
def test_a_gradient_that_fades_on_the_way_to_a_root(rows, x0, root):
    assert fl.solve(None, None, nonlinear=rows, x0=[x0]).x == pytest.approx([root], abs=1e-7)


def test_a_system_with_no_objective():
    D = (np.eye(100, k=1) + np.eye(100, k=-1) - 2 * np.eye(100)) * 101**2
    rows = fl.Nonlinear(lambda x: D @ x + np.exp(x), lambda x: D + np.diag(np.exp(x)))
    result = fl.solve(None, None, nonlinear=rows, x0=np.zeros(100))
    assert result.x.max() == pytest.approx(0.1405, abs=1e-4)  # Bratu's problem, at λ = 1


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize(("unit", "offset"), [(1e-5, 0), (1, 1e5)])
def test_differences_find_the_scale_of_a_variable(unit, offset):
    """min −a − b with exp(a) + b² ≤ 3, where x = (unit·a + offset, b)."""
    rows = fl.Nonlinear(lambda x: np.exp((x[0] - offset) / unit) + x[1] ** 2, None, None, 3)
    result = fl.solve(linear_cost(-1 / unit, -1), None, nonlinear=rows, x0=[unit + offset, 1.2])
    assert result.x[1] == pytest.approx(1, abs=1e-3)
