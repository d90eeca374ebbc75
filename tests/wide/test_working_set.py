import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import flcmo_fast as fl
from benchmarks import workloads
from tests.reference import assert_lasso_optimal

ROWS, N = 50, 600
WIDE = workloads.wide(ROWS, N, 8, 3)
A = (WIDE.A * (np.abs(WIDE.A) > 0.8)).astype(np.float32).astype(float)
B, C, DELTA = WIDE.b + 3.0, WIDE.C, WIDE.delta(0.05)
RANDOM = np.random.default_rng(0)


def _long_indices(matrix):
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


def _mapped(array, folder):
    np.save(folder / "A.npy", array)
    return np.load(folder / "A.npy", mmap_mode="r")


STORAGE = {
    "C order": lambda A, folder: np.ascontiguousarray(A),
    "float32, C order": lambda A, folder: np.ascontiguousarray(A, np.float32),
    "float32, F order": lambda A, folder: np.asfortranarray(A, np.float32),
    "strided": lambda A, folder: np.repeat(A, 2, axis=1)[:, ::2],
    "memmap": lambda A, folder: _mapped(A, folder),
    "csc": lambda A, folder: sp.csc_array(A),
    "csr": lambda A, folder: sp.csr_matrix(A),
    "csr, int64": lambda A, folder: _long_indices(sp.csr_array(A)),
    "csc, float32": lambda A, folder: sp.csc_array(A, dtype=np.float32),
    "coo": lambda A, folder: sp.coo_array(A),
    "operator": lambda A, folder: aslinearoperator(A),
}


@pytest.mark.parametrize("n", [N, 40])
@pytest.mark.parametrize("storage", STORAGE)
def test_every_storage_of_A_gives_the_same_answer(storage, n, tmp_path):
    stored = STORAGE[storage](A[:, :n], tmp_path)
    terms = {"intercept": True, "sample_weight": np.linspace(0, 2, ROWS)}
    result = fl.lasso(stored, B, DELTA, np.ones(n), **terms)
    assert_lasso_optimal(result, A[:, :n], B, DELTA, np.ones(n), **terms)
    expected = fl.lasso(A[:, :n], B, DELTA, np.ones(n), **terms)
    np.testing.assert_allclose(result.x, expected.x, atol=1e-6)


@pytest.mark.parametrize(
    "form", [C.toarray(), C.tocsc(), C.tocoo(), fl.Affine(C), fl.Affine.groups(np.arange(N) // 200)]
)
def test_every_storage_of_C_gives_the_same_answer(form):
    result = fl.lasso(A, B, DELTA, form)
    assert_lasso_optimal(result, A, B, DELTA, C)
    np.testing.assert_allclose(result.x, fl.lasso(A, B, DELTA, C).x, atol=1e-7)


TERMS = {
    "weights": {"weights": RANDOM.random(N) + 0.2},
    "zero weights": {"weights": np.arange(N) % 100 > 0},
    "ridge": {"l2": 5.0},
    "nonnegative": {"lower": 0.0},
    "box": {"lower": -0.05, "upper": 0.1},
    "bounds that exclude zero": {"lower": np.where(np.arange(N) % 250 == 0, 0.3, -np.inf)},
    "sample weights": {"sample_weight": RANDOM.integers(0, 3, ROWS)},
    "intercept": {"intercept": True},
}
CONSTRAINTS = {
    "none": (None, None),
    "groups with totals": (C, np.array([-1.0, -2.0, -0.5])),
    "dense": (RANDOM.standard_normal((6, N)), RANDOM.standard_normal(6)),
    "overlapping": (
        sp.random_array((20, N), density=0.05, random_state=1) - sp.eye_array(20, N),
        None,
    ),
}


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("constraint", CONSTRAINTS)
@pytest.mark.parametrize("terms", TERMS)
def test_every_option_stays_on_the_route(terms, constraint, sparse):
    result = fl.lasso(
        sp.csc_array(A) if sparse else A, B, DELTA, *CONSTRAINTS[constraint], **TERMS[terms]
    )
    assert result.route == "working_set"
    assert_lasso_optimal(result, A, B, DELTA, *CONSTRAINTS[constraint], **TERMS[terms])


def test_warm_start_saves_iterations():
    cold = fl.lasso(A, B, DELTA, C)
    warm = fl.lasso(A, B, DELTA, C, x0=cold.x)
    assert_lasso_optimal(warm, A, B, DELTA, C)
    assert warm.iterations < cold.iterations / 2


def test_empty_column_takes_the_balance():
    wide = np.zeros((1, N))
    wide[0, :-1] = 1.0
    result = fl.lasso(wide, [4.0], 1.0, np.ones(N))
    assert result.x[-1] == pytest.approx(-2.0) and result.objective == pytest.approx(6.0)


def test_many_idle_groups_end():
    groups = fl.Affine.groups(np.arange(N) // 10)
    assert_lasso_optimal(fl.lasso(A + 5, B, 8 * DELTA, groups), A + 5, B, 8 * DELTA, groups.C)


def test_infeasible_bounds_are_found():
    with pytest.warns(fl.ConvergenceWarning):
        assert fl.lasso(A, B, DELTA, np.ones(N), 1.0, lower=0.0).status == "infeasible"


def test_limits_and_callback_end_the_rounds():
    with pytest.warns(fl.ConvergenceWarning):
        result = fl.lasso(A, B, DELTA, C, max_iter=3)
    assert (result.status, result.iterations) == ("max_iter", 3) and result.optimality > 1e-8
    assert fl.lasso(A, B, DELTA, C, time_limit=0).status == "time_limit"
    assert fl.lasso(A, B, DELTA, C, callback=lambda progress: True).status == "stopped"


def test_solver_follows_its_updates():
    solver = fl.Solver(fl.LeastSquares(A, B), fl.L1(DELTA), C)
    solver.solve()
    solver.update(d=[1.0, 0.0, -1.0])
    assert_lasso_optimal(solver.solve(), A, B, DELTA, C, [1.0, 0.0, -1.0])
    solver.update(b=B[::-1], g=fl.L1(2 * DELTA, upper=0.2))
    assert_lasso_optimal(solver.solve(), A, B[::-1], 2 * DELTA, C, [1.0, 0.0, -1.0], upper=0.2)
    solver.update(g=fl.L2Ball(1.0))
    assert solver.solve().status == "solved"


@pytest.fixture(scope="module")
def large():
    """Large enough for threads, for screening and for a shared Gram product."""
    return workloads.wide(500, 12_000, 80, 4)


@pytest.mark.parametrize("layout", [np.asfortranarray, np.ascontiguousarray, sp.csr_array])
def test_threads_do_not_change_a_bit(large, layout):
    stored, delta = layout(large.A), large.delta(0.5 if layout is sp.csr_array else 0.03)
    one, three = (fl.lasso(stored, large.b, delta, large.C, threads=k) for k in (1, 3))
    assert np.array_equal(one.x, three.x) and one.iterations == three.iterations
    assert_lasso_optimal(three, large.A, large.b, delta, large.C)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_A_is_not_copied_even_with_an_intercept(large, dtype):
    stored, delta = large.A.astype(dtype), large.delta(0.4)
    fl.lasso(stored, large.b, delta, large.C, intercept=True)
    tracemalloc.start()
    fl.lasso(stored, large.b, delta, large.C, intercept=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.1 * large.A.nbytes


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize(
    "layout", [np.asfortranarray, np.ascontiguousarray, sp.csc_array, sp.csr_array]
)
def test_first_pass_refuses_what_is_not_finite(layout, bad):
    spoilt = A.copy()
    spoilt[7, 555] = bad
    with pytest.raises(ValueError, match=r"A\[7, 555\]"):
        fl.lasso(layout(spoilt), np.zeros(ROWS), DELTA, C)


def test_a_short_solve_on_a_sparse_matrix_reserves_no_dense_table():
    w = workloads.sparse(4_000, 100_000, 100, 20)
    fl.lasso(w.A, w.b, w.delta(0.03), w.C)
    tracemalloc.start()
    result = fl.lasso(w.A, w.b, w.delta(0.03), w.C)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 8 * w.A.shape[0] * np.count_nonzero(result.x)
