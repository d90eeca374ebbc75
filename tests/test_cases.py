"""Inputs that other solvers got wrong, through every entry point.

The base problem is the zero-sum Lasso with A = I, b = (4, 1, −2) and δ = 1.
"""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import flcmo_fast as fl

BASE = {"A": np.eye(3), "b": np.array([4.0, 1, -2]), "C": np.ones((1, 3)), "d": np.zeros(1)}
X = np.array([2.0, 0, -2])


def by_lasso(A, b, C, d, delta=1.0, **extra):
    result = fl.lasso(A, b, delta, C, d, **extra)
    assert result.status == "solved"
    return result.x


def terms(A, b, delta, weights=1.0, **extra):
    return fl.LeastSquares(A, b, **extra), fl.L1(delta * np.asarray(weights))


def by_solve(A, b, C, d, delta=1.0, **extra):
    return fl.solve(*terms(A, b, delta, **extra), C, d).x


def by_solver(A, b, C, d, delta=1.0, **extra):
    return fl.Solver(*terms(A, b, delta, **extra), fl.Affine(C, d)).solve().x


def by_path(A, b, C, d, delta=1.0, **extra):
    return fl.lasso_path(A, b, C, d, deltas=[2 * delta, delta], **extra).coefs.toarray()[1]


@pytest.fixture(params=[by_lasso, by_solve, by_solver, by_path])
def answer(request):
    return lambda **changes: request.param(**BASE | changes)


def base(**changes):
    return fl.lasso(**BASE | {"delta": 1.0} | changes)


def test_base_problem():
    result = base()
    assert_allclose([*result.x, result.objective, *result.multipliers], [2, 0, -2, 6.5, 1], 1e-7)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("name", BASE)
def test_value_that_is_not_finite_is_refused_by_name(answer, name, bad):
    spoilt = BASE[name].copy()
    spoilt.flat[0] = bad
    for value in [spoilt, sp.csr_array(spoilt)]:
        with pytest.raises(ValueError, match=rf"\b{name}\b"):
            answer(**{name: value})
    assert_allclose(answer(), X, 1e-7)


@pytest.mark.parametrize(
    ("changes", "x"),
    [
        ({"C": 1e-8 * BASE["C"]}, X),
        ({"C": 1e-200 * BASE["C"]}, X),
        ({"C": 1e200 * BASE["C"]}, X),
        ({"b": 1e-6 * BASE["b"], "delta": 1e-6}, 1e-6 * X),
        ({"b": 1e90 * BASE["b"], "delta": 1e90}, 1e90 * X),
        ({"b": 1e-90 * BASE["b"], "delta": 1e-90}, 1e-90 * X),
        ({"C": [[1, 1, 1], [2, 2, 2], [0, 0, 0]], "d": None}, X),
        ({"C": [[1, 1, 1], [2, 2, 2]], "d": [1e-17, -1e-17]}, X),
        ({"weights": [0, 1, 1]}, [2.5, 0, -2.5]),
        ({"weights": [1, 2, 3]}, [1, 0, -1]),
        ({"sample_weight": [2, 1, 1]}, [8 / 3, 0, -8 / 3]),
        ({"A": np.eye(3)[[0, 0, 1, 2]], "b": [4, 4, 1, -2]}, [8 / 3, 0, -8 / 3]),
        ({"delta": 0}, [3, 0, -3]),
        ({"b": [0, 0, 0]}, [0, 0, 0]),
        ({"d": -1, "delta": 100}, [1, 0, 0]),
        ({"A": [[1, 0]], "b": 4, "C": [1, 1]}, [2, -2]),
        ({"C": [1, 1, 1], "d": 0, "b": BASE["b"][:, None]}, X),
    ],
)
def test_answer(answer, changes, x):
    assert_allclose(answer(**changes), x, 1e-7, 1e-9 * np.abs(x).max())


def test_units_hardly_change_the_iteration_count():
    small = base(b=1e-6 * BASE["b"], delta=1e-6, C=1e-8 * BASE["C"], polish=False)
    assert abs(small.iterations - base(polish=False).iterations) <= 2


def test_each_redundant_row_has_a_multiplier():
    multipliers = base(C=[[1, 1, 1], [2, 2, 2], [0, 0, 0]], d=None).multipliers
    assert multipliers @ [1, 2, 0] == pytest.approx(1.0)


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_contradictory_rows_are_named_at_once(store):
    with pytest.warns(fl.ConvergenceWarning, match="rows 0 and 2 of C"):
        result = base(C=store([[1, 1, 1], [1, 0, 0], [1, 1, 1]]), d=[0, 5, -1])
    assert result.status == "infeasible" and result.iterations < 10


def test_weighted_objective():
    assert base(weights=[1, 2, 3]).objective == pytest.approx(9.5)


def test_zero_target_ends_at_once_and_has_a_finite_path():
    assert base(b=np.zeros(3)).iterations <= 1
    path = fl.lasso_path(**BASE | {"b": np.zeros(3)})
    assert np.isfinite(path.deltas).all() and path.coefs.nnz == 0


def test_delta_max_knows_the_constraint():
    assert fl.delta_max(**BASE) == pytest.approx(3.0)


def test_path_has_a_useful_grid_where_zero_is_infeasible():
    with pytest.raises(ValueError, match="zero is not feasible"):
        fl.delta_max(**BASE | {"d": -1})
    coefs = fl.lasso_path(**BASE | {"d": -1}).coefs.toarray()
    assert_allclose(coefs[0], [1, 0, 0], atol=1e-8)
    assert np.count_nonzero(coefs[-1]) == 3


@pytest.mark.parametrize("store", [np.array, sp.csc_array])
def test_intercept(store):
    changes = {"A": store([*np.eye(3), [1, 1, 0]]), "b": [104, 101, 98, 103], "intercept": True}
    result = base(**changes)
    assert_allclose([*result.x, result.intercept], [2, 0, -2, 101], 1e-7, 1e-9)
    assert fl.delta_max(**BASE | changes) == pytest.approx(3.75)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


FORMS = {
    "list": np.ndarray.tolist,
    "int8": lambda a: a.astype(np.int8),
    "bool": lambda a: a.astype(bool) if a.max() <= 1 else a,
    "float32": lambda a: a.astype(np.float32),
    "big-endian": lambda a: a.astype(">f8"),
    "object": lambda a: a.astype(object),
    "read-only": read_only,
    "strided": lambda a: np.repeat(a, 2, -1)[..., ::2],
    "reversed": lambda a: a[::-1].copy()[::-1],
    "matrix": lambda a: a.view(np.matrix),
    "unmasked": np.ma.array,
    "frame": pd.DataFrame,
    "nullable": lambda a: pd.DataFrame(a).astype("Float64"),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_dense_form_is_read_and_left_alone(answer, form):
    given = {name: FORMS[form](value.copy()) for name, value in BASE.items()}
    assert_allclose(answer(**given), X, 1e-7)
    for name, value in given.items():
        assert_array_equal(np.ravel(np.asarray(value, float)), BASE[name].ravel())


@pytest.mark.parametrize("kind", [sp.coo_array, sp.coo_matrix])
@pytest.mark.parametrize("format", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
def test_any_sparse_format(answer, kind, format):
    given = {
        name: kind(np.atleast_2d(v).astype(np.int8)).asformat(format) for name, v in BASE.items()
    }
    assert_allclose(answer(**given), X, 1e-7)


@pytest.mark.parametrize("dtype", [np.int8, np.float64])
def test_unsorted_duplicate_entries_are_summed_in_a_copy(answer, dtype):
    def entries():  # the sums overflow an int8
        return np.full(6, 100, dtype), np.array([2, 0, 1, 0, 2, 1])

    values, places = entries()
    A = sp.coo_array((values, (places, places)))
    C = sp.csr_array((*entries(), np.array([0, 6])))
    assert_allclose(answer(A=A, b=200 * BASE["b"], delta=4e4, C=C), X, 1e-7)
    assert_array_equal([A.data, C.data, A.row, C.indices], [entries()[k] for k in (0, 0, 1, 1)])


@pytest.mark.parametrize("format", ["coo", "csr", "csc"])
def test_a_repeated_entry_of_a_boolean_matrix_is_true(answer, format):
    def repeated(indices, pointers):
        matrix = sp.csr_array((np.ones(4, bool), indices, pointers), (len(pointers) - 1, 3))
        return matrix.asformat(format)  # which keeps both entries

    A, C = repeated([0, 0, 1, 2], [0, 2, 3, 4]), repeated([0, 1, 2, 2], [0, 4])
    assert_allclose(answer(A=A, C=C), X, 1e-7)
    assert A.nnz == C.nnz == 4
    for solver in (base_solver(), fl.Solver(fl.LeastSquares(A, BASE["b"]), fl.L1(1.0), C)):
        for _ in range(2):
            solver.update(A=A, C=C)
            assert_allclose(solver.solve().x, X, 1e-7, 1e-9)
    assert fl.Quadratic(A).value([1, 0, 0]) == 0.5
    assert fl.Composed(fl.L1(1.0), C).value([0, 0, 1]) == (fl.hstack([C]) @ [0, 0, 1])[0] == 1


@pytest.mark.parametrize("index", [-1, 3, 2**30])
@pytest.mark.parametrize("format", ["csr", "csc", "coo", "bsr", "lil"])
@pytest.mark.parametrize("name", ["A", "b", "C", "G"])
def test_corrupt_sparse_indices_are_refused(name, format, index):
    matrix = sp.coo_array(np.ones((1, 3)) if name == "b" else np.eye(3)).asformat(format)
    places = {"coo": lambda: matrix.col, "lil": lambda: matrix.rows[0]}
    places.get(format, lambda: matrix.indices)()[0] = index
    with pytest.raises(ValueError, match=f"{name} has corrupt sparse indices"):
        base(**{name: matrix, "d": None})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"C": np.ones((3, 1)), "d": None}, r"C must have 3 columns.*\(3, 1\).*transposed"),
        ({"G": np.ones((3, 1))}, r"G must have 3 columns.*\(3, 1\).*transposed"),
        ({"b": [4, 1]}, r"b must have 3 entries.*\(2,\)"),
        ({"d": [0, 0]}, r"d must have 1 entries.*\(2,\)"),
        ({"G": np.eye(3), "h": [1, 2]}, r"h must have 3 entries.*\(2,\)"),
        ({"G": np.eye(3), "h": [1, np.nan, 1]}, r"h\[1\] is nan"),
        ({"G": np.eye(3), "h": -np.inf}, "h must be above -inf"),
        ({"h": 1}, "h is given without G"),
        ({"C": None}, "d is given without C"),
        ({"delta": -1}, "delta must be at least 0, not -1"),
        ({"weights": [1, -2, 1]}, r"weights\[1\] is -2"),
        ({"b": [4j, 1, 2]}, "b must hold real numbers.*complex"),
        ({"C": sp.csr_array([[1j, 1, 1]])}, "C must hold real numbers.*complex"),
        ({"b": ["4", "1", "2"]}, "b must hold real numbers"),
        ({"A": [[1, 0, 0], [1]]}, "A must be a rectangular array"),
        ({"b": np.ma.array([4, 1, 2], mask=[0, 1, 0])}, "b has masked values"),
        ({"lower": 2, "upper": 1}, "lower = 2.0 and upper = 1.0"),
        ({"x0": [1, np.nan, 1]}, r"x0\[1\] is nan"),
        ({"tol": np.nan}, "tol must be finite"),
        ({"max_iter": 2.5}, "max_iter must be a whole number"),
        ({"memory_limit": 0}, "memory_limit must be above 0"),
        ({"tolerance": 1e-3}, "tolerance is not an option"),
    ],
)
def test_error_names_the_argument(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        base(**changes)


def base_solver():
    return fl.Solver(fl.LeastSquares(BASE["A"], BASE["b"]), fl.L1(1.0), BASE["C"])


def test_refused_update_leaves_the_old_problem():
    solver = base_solver()
    solver.solve()
    solver.update(b=2 * BASE["b"])
    assert_allclose(solver.solve().x, [5, 0, -5], 1e-7)
    with pytest.raises(ValueError, match="d must"):
        solver.update(b=BASE["b"], d=[np.nan])
    assert_allclose(solver.solve().x, [5, 0, -5], 1e-7)


def test_repeated_solves_agree_bit_for_bit():
    results = [base() for _ in range(100)]
    assert len({(r.x.tobytes(), r.multipliers.tobytes(), r.iterations) for r in results}) == 1


def test_objects_work_after_a_pickle():
    solver, constraint = base_solver(), fl.Affine(BASE["C"])
    kept = solver, constraint, solver.solve(), base(C=constraint)
    solver, constraint, *results = pickle.loads(pickle.dumps(kept))
    for result in (*results, solver.solve(), base(C=constraint)):
        assert_allclose(result.x, X, 1e-7)


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
@pytest.mark.parametrize("angle", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("f", [None, fl.Quadratic(np.eye(2))])
def test_nearly_parallel_row_is_never_dropped(f, angle, store):
    result = fl.solve(f, None, store([[1, 0], [1, angle]]), [0, -1])
    assert result.status == "solved"
    assert_allclose(result.x, [0, 1 / angle], 1e-6, 1e-6)


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_triangle_of_w_is_refused(store):
    with pytest.raises(ValueError, match="W must be symmetric"):
        fl.Quadratic(store([[2.0, 1.0], [0.0, 2.0]]))


def test_intercept_of_a_lopsided_logistic_loss():
    A = np.random.default_rng(0).normal(size=(100, 3))
    result = fl.solve(fl.Logistic(A, [1] * 99 + [-1], intercept=True), fl.L1(1e9), BASE["C"])
    assert result.intercept == pytest.approx(np.log(99))
