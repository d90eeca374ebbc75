"""Data with levels and mixed units, and updates across many orders of size.

Each test has one input whose answer is known by hand, and others of its kind, whose answers come
from rational arithmetic or from a change of variables that removes the difficulty.
"""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog, minimize

import flcmo_fast as fl
from flcmo_fast import compiled

pytestmark = pytest.mark.filterwarnings("ignore::flcmo_fast.ConvergenceWarning")
LS = fl.LeastSquares
each_seed = pytest.mark.parametrize("seed", range(4))
exact = np.vectorize(lambda value: Fraction(float(value)), otypes=[object])


def least_misfit(A, b):
    """min ½‖Ax − b‖² in rational arithmetic, by Gram–Schmidt."""
    *columns, rest = exact(np.column_stack([A, b])).T
    while columns:
        first, *columns = columns
        *columns, rest = (c - first * (c @ first / (first @ first)) for c in (*columns, rest))
    return float(rest @ rest / 2)


def assert_solved(result, objective, or_honest=False):
    if not (or_honest and result.status == "inaccurate"):
        assert (result.status, result.objective) == ("solved", pytest.approx(objective, 2e-6, 0))


def test_columns_that_share_a_level():
    A = 1e6 + np.array([[9, 8], [5, 9], [9, 9], [0, 4]])
    assert_solved(fl.solve(LS(A, 1e6 + np.array([10, 0, 9, -4])), None), 0.253012)


@each_seed
@pytest.mark.parametrize(("level", "shape"), [(1e5, (30, 6)), (1e6, (8, 3)), (1e7, (6, 2))])
def test_other_columns_that_share_a_level(seed, level, shape):
    table = level + np.random.default_rng(seed).integers(-9, 10, (shape[0], shape[1] + 1))
    A, b = table[:, 1:], table[:, 0]
    assert_solved(fl.solve(LS(A, b), None), least_misfit(A, b))


@pytest.mark.parametrize("level", [1e4, 1e5, 1e7])
@pytest.mark.parametrize("x", [(0.9, 0.1), (0.5, -0.25, 0.75), (0.125,) * 6 + (1.25, -1)])
def test_level_that_a_sum_of_one_removes(level, x):
    result = fl.lasso(np.eye(len(x)) + level, np.add(x, level), 0, np.ones(len(x)), -1)
    assert result.status == "solved"
    assert_allclose(result.x, x, atol=1e-6)


@pytest.mark.parametrize(
    ("first", "count", "degree"), [(1990, 31, 4), (1950, 71, 3), (2001, 20, 3)]
)
def test_powers_of_a_year(first, count, degree):
    years = first + np.arange(float(count))
    A, b = years[:, None] ** np.arange(degree + 1), np.sin((years - first) / 6)
    assert_solved(fl.lasso(A[:, 1:], b, 0, None, intercept=True), least_misfit(A, b), True)


@pytest.mark.parametrize(("short", "long"), [(1e-3, 1e6), (1e-2, 1e7), (1e-3, 1e4)])
def test_slope_with_columns_in_mixed_units(short, long):
    """Equal weights make it a Lasso, in which x₃ is all but 1/long and x₁ + x₂ the rest."""
    weight, rest = short / 100, 1 - 1 / long
    optimum = 0.01**2 + (short * rest / 2) ** 2 + weight * (2 * 0.99 / short + 1 / long)
    f = LS(np.diag([short, short, long]), [1, -1, 1])
    assert_solved(fl.solve(f, fl.Slope([weight] * 3), np.ones(3), -1), optimum)


@pytest.mark.parametrize("delta", [1e-8, 1e-10, 1e-11])
@pytest.mark.parametrize("seed", [None, 0, 1, 2])
def test_tiny_delta_picks_the_sparse_interpolant(delta, seed):
    A, b = np.array([[2.0, -1, -2], [3, -2, -1]]), np.array([3.0, 4])
    if seed is not None:
        *A, b = np.random.default_rng(seed).integers(-9, 10, (10, 4)).astype(float)
        A = np.transpose(A)
    least = linprog(np.ones(2 * A.shape[1]), A_eq=np.hstack([A, -A]), b_eq=b).fun
    assert_solved(fl.lasso(A, b, delta, None), delta * least, True)


@pytest.mark.parametrize("spacing", [300, 3600, 60, 1])
@pytest.mark.parametrize("count", [5, 24])
def test_gram_matrix_of_timestamps_is_never_unbounded(spacing, count):
    k = np.arange(float(count))
    A, b = np.column_stack([np.ones(count), 1.7e9 + spacing * k]), 20 + k
    assert_solved(fl.solve(fl.Quadratic(A.T @ A, -A.T @ b), None), -b @ b / 2, True)


@pytest.mark.parametrize("seed", [None, 0, 1, 2])
@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_saddle_is_unbounded(seed, store):
    W = np.array([[6.0, 0, 1], [0, 9, 6], [1, 6, 4]])
    if seed is not None:  # a faint bend along one direction that keeps the sum
        B = np.random.default_rng(seed).normal(size=(12, 6))
        r = B[0] - B[0].mean()
        B -= np.outer(B @ r, r) / (r @ r)
        W = B.T @ B - 0.05 * np.outer(r, r) / (r @ r)
    result = fl.solve(fl.Quadratic(store(W)), None, np.ones(len(W)), -1)
    assert result.status == "unbounded"
    assert abs(result.certificate.sum()) < 1e-12
    assert result.certificate @ W @ result.certificate < 0


@pytest.mark.parametrize(("noise", "wall"), [(-7e-18, 1.0), (-1e-14, 1.0), (-3e-9, 1e6)])
@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_rounding_in_h_on_a_zero_row(noise, wall, store):
    G = store([[0.0, 0], [-1, 0]])
    result = fl.solve(fl.Quadratic(np.eye(2)), None, G=G, h=[noise, -wall])
    assert result.status == "solved"
    assert_allclose(result.x, [wall, 0])
    assert fl.solve(fl.Quadratic(np.eye(2)), None, G=G, h=[-1e-6 * wall, -wall]).status != "solved"


@pytest.mark.parametrize("absent", [1e20, 1e12, 1e30, np.inf])
def test_row_that_comes_into_play_in_a_batch_and_in_a_handle(absent):
    solver = fl.Solver(LS(np.eye(2), [3, 3]), None, G=[[1, 1]], h=[absent])
    many = solver.solve_many(h=[[2], [absent], [4]])
    assert list(many.status) == ["solved"] * 3
    assert_allclose(many.x, [[1, 1], [3, 3], [2, 2]])
    handle, x = solver.compiled(), np.empty(2)
    assert (handle.set_h(np.array([2.0])), handle.solve(x)) == (compiled.OK, compiled.SOLVED)
    assert_allclose(x, [1, 1])


@pytest.mark.parametrize("before", [1e20, -1e12, 1e40])
@pytest.mark.parametrize("solved", [False, True])
def test_huge_target_leaves_no_trace(before, solved):
    solver = fl.Solver(LS([[1, 2, 4]], [before]), None, np.ones(3), -1)
    if solved:
        solver.solve()
    solver.update(b=[3])
    result = solver.solve()
    assert result.status == "solved"
    assert_allclose([result.x @ [1, 2, 4], result.x.sum()], [3, 1], 1e-8)


@pytest.mark.parametrize("before", [1e15, 1e-15])
def test_old_side_leaves_no_trace_in_the_units_of_a_linear_program(before):
    """Two parts that no row ties together, so only d and q can relate their units."""
    C, q = np.kron(np.eye(2), [1, 1]), np.array([1.0, 2, 2, 1])
    solver = fl.Solver(fl.Quadratic(np.zeros((4, 4)), q), fl.Box(0), C, [-before, -1])
    solver.solve()
    solver.update(d=[-1, -1])
    result = solver.solve()
    assert_solved(result, 2)
    assert_allclose(result.x, [1, 0, 0, 1])


@pytest.mark.parametrize("absent", [1e20, 1e30])
@pytest.mark.parametrize("wall", [4, 1e-3, 1e6])
def test_rows_left_out_by_a_huge_h(absent, wall):
    f, G = fl.Quadratic([[0]], [-1]), [[1], [1], [-1]]
    assert_solved(fl.solve(f, None, G=G, h=[wall, absent, absent]), -wall)
    assert fl.solve(f, None, G=G, h=[absent, absent, wall]).status == "unbounded"


@pytest.mark.parametrize("angle", [1e-5, 1e-6, 1e-7])
@pytest.mark.parametrize("n", [2, 5])
def test_inequality_nearly_parallel_to_an_equation(angle, n):
    """It says that the last entry is at most zero."""
    G = np.ones(n) + angle * np.eye(n)[-1]
    result = fl.solve(fl.Quadratic(np.eye(n)), None, np.ones(n), -1, G=G, h=1)
    assert_solved(result, 0.5 / (n - 1))
    assert_allclose(result.x, [1 / (n - 1)] * (n - 1) + [0], atol=1e-6)


@pytest.mark.parametrize("level", [1e6, 1.7e9, -1e4])
@pytest.mark.parametrize("y", [(-1, -1, 1, -1, 1, 1), (1, -1, 1, 1, -1, -1, 1, -1, -1)])
def test_logistic_on_a_column_with_a_level(level, y):
    k = np.arange(len(y))
    best = minimize(lambda w: np.logaddexp(0, -(w[0] * k + w[1]) * y).sum(), [0, 0], tol=1e-10)
    result = fl.solve(fl.Logistic((level + k)[:, None], y, intercept=True), None)
    assert_solved(result, best.fun)
    assert result.x[0] == pytest.approx(best.x[0], 1e-5)


@pytest.mark.parametrize("long", [1e5, 1e3, 1e8])
@pytest.mark.parametrize("weights", [(0.01, 0.01), (0.25, 0.01)])
def test_slope_beside_a_long_column(long, weights):
    result = fl.solve(LS(np.diag([1, long]), [1, 1]), fl.Slope(weights))
    assert result.status == "solved"
    assert_allclose(result.x, [1 - weights[0], (1 - weights[1] / long) / long], 1e-6)


@pytest.mark.parametrize("b", [(3, -1, 0.5, 0.5), (-2, 5, -3, 0.7), (0.3, -4, 7, -0.1)])
def test_zeros_that_rows_of_g_force_are_exact(b):
    result = fl.solve(LS(np.eye(4), b), fl.GroupL2([0, 0, 1, 1], 1), G=-np.eye(4))
    expected = np.where(np.greater(b, 1), np.subtract(b, 1), 0)
    assert result.status == "solved"
    assert_array_equal(result.x == 0, expected == 0)
    assert_allclose(result.x, expected, 1e-7)
