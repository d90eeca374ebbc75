"""What `Solver.vjp` refuses, and what it leaves alone."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks import workloads
from tests.api.derivatives.differences import check, solver_for

random = np.random.default_rng(2)
A, B, V = random.standard_normal((30, 8)), random.standard_normal(30), random.standard_normal(8)
C, G = random.standard_normal((2, 8)), random.standard_normal((5, 8))
DATA = {"A": A, "b": B, "weight": 1.0, "upper": 0.1, "C": C, "d": np.array([0.1, 0.0])}
WITH_G = DATA | {"G": G, "h": np.full(5, 0.05)}


def terms(p):
    return fl.LeastSquares(p["A"], p["b"]), fl.L1(p["weight"], upper=p["upper"])


def solved(*arguments, **keywords):
    solver = fl.Solver(*arguments, **keywords)
    assert solver.solve().status == "solved"
    return solver


def test_it_needs_a_solve_since_the_last_change():
    solver = solver_for(terms, DATA)
    for change in (lambda: None, lambda: solver.update(b=2 * B), solver.reset):
        change()
        with pytest.raises(ValueError, match="none since the last change"):
            solver.vjp(V)
        solver.solve()
        solver.vjp(V)


@pytest.mark.filterwarnings("ignore::flcmo_fast.ConvergenceWarning")
def test_it_needs_the_status_solved():
    solver = solver_for(terms, DATA, max_iter=1, polish=False)
    solver.solve()
    with pytest.raises(ValueError, match='the last ended "max_iter"'):
        solver.vjp(V)
    solver = fl.Solver(fl.LeastSquares(A, B), fl.Box(0, 1), np.ones(8), 1.0)
    assert solver.solve().status == "infeasible"
    with pytest.raises(ValueError, match='ended "solved"'):
        solver.vjp(V)


def test_a_callback_cannot_call_it():
    solver = solver_for(terms, DATA, callback=lambda progress: solver.vjp(V))
    with pytest.raises(RuntimeError, match="inside its own solve"):
        solver.solve()


@pytest.mark.parametrize(
    ("f", "g", "message"),
    [
        (fl.Smooth(lambda x: x @ x, lambda x: 2 * x), None, "Hessian of f, which Smooth"),
        (fl.LeastSquares(A, B), fl.MCP(0.1, 3.0), "MCP is not convex"),
        (fl.LeastSquares(A, B), fl.Blocks([(4, None), (4, fl.SCAD(0.1, 3))]), "SCAD is not convex"),
        (fl.LeastSquares(A, B), fl.Prox(None, lambda v, step: v), "Prox gives no Jacobian"),
    ],
)
def test_it_names_the_term_that_it_cannot_take(f, g, message):
    with pytest.raises(ValueError, match=message):
        solved(f, g, C).vjp(V)


@pytest.mark.parametrize(
    ("v", "message"), [(V[1:], "v must have 8 entries"), (V * np.nan, r"v\[0\]"), (A, "a vector")]
)
def test_a_bad_v_is_named(v, message):
    with pytest.raises(ValueError, match=message):
        solved(*terms(DATA)).vjp(v)


@pytest.mark.parametrize("name", ["b", "d", "h", "weight", "lower", "upper", "A", "C", "G"])
def test_a_datum_that_the_problem_lacks_has_no_gradient(name):
    gradient = solved(fl.Quadratic(A.T @ A, V), None).vjp(V)
    with pytest.raises(AttributeError, match=f"no gradient for {name}, since"):
        getattr(gradient, name)


TWICE = np.column_stack([A, A[:, 0]])
FLAT = {
    "a repeated column": (fl.LeastSquares(TWICE, B), None),
    "a sparse one": (fl.LeastSquares(sp.csc_array(TWICE), B, intercept=True), None),
    "too few rows": (fl.LeastSquares(A[:3], B[:3]), None),
    "a constant column": (fl.Huber(np.c_[A, np.full(30, 0.3)], B, 1.0, intercept=True), None),
    "a level that only differences see": (
        fl.LeastSquares(A - A.mean(axis=1, keepdims=True), B),
        fl.TotalVariation(1e3),
    ),
    "a median of an even count": (None, fl.Composed(fl.L1(1.0), np.ones((2, 1)), [-1.0, 2.0])),
    "a long chain": (fl.Quadratic(sp.diags_array(np.arange(500.0))), None),
}


@pytest.mark.parametrize("name", FLAT)
def test_it_says_where_x_is_not_unique(name):
    solver = fl.Solver(*FLAT[name])
    x = solver.solve().x
    for v in (np.ones(x.size), np.zeros(x.size)):
        with pytest.raises(ValueError, match="not unique on its face"):
            solver.vjp(v)


@pytest.mark.parametrize("scale", [1e-8, 1.0, 1e8])
def test_units_do_not_pass_for_flatness(scale):
    units = 10.0 ** np.linspace(-4, 4, 8)
    plain = solved(fl.LeastSquares(A, B), None, G=G, h=0.05).vjp(V)
    f = fl.LeastSquares(scale * A * units, scale * B)
    scaled = solved(f, None, G=G * units, h=0.05).vjp(V * units)
    np.testing.assert_allclose(scaled.h, plain.h, atol=1e-7)
    np.testing.assert_allclose(scale * scaled.b, plain.b, atol=1e-7)


def test_a_trend_that_is_one_line_moves_as_a_regression_does():
    n = 3000
    second = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    y, v = np.random.default_rng(0).standard_normal((2, n))
    gradient = solved(fl.Quadratic(sp.eye_array(n), -y), fl.Composed(fl.L1(1e6), second)).vjp(v)
    line = np.polyval(np.polyfit(np.arange(n), v, 1), np.arange(n))
    np.testing.assert_allclose(-gradient.q, line, atol=1e-6 * np.abs(line).max())


@pytest.mark.parametrize("g", [fl.L1(1.0), fl.L2Ball(0.3)], ids=type)
def test_repeated_rows_share_their_gradient(g):
    once = solved(fl.LeastSquares(A, B), g, C, 0.1).vjp(V)
    twice = solved(fl.LeastSquares(A, B), g, np.vstack([C, C]), 0.1).vjp(V)
    np.testing.assert_allclose(twice.d[:2] + twice.d[2:], once.d, atol=1e-7)
    np.testing.assert_allclose(twice.d[:2], twice.d[2:], atol=1e-4)
    np.testing.assert_allclose(twice.b, once.b, atol=1e-7)


def test_nothing_moves_a_solution_that_rests_at_zero():
    gradient = solved(fl.LeastSquares(A, B), fl.L1(1e3), np.ones(8)).vjp(V)
    assert gradient.weight == 0 and not (gradient.b.any() or gradient.A.any() or gradient.d.any())
    assert not solved(fl.Logistic(A, np.sign(B)), fl.GroupL2([0] * 8, 1e3)).vjp(V).A.any()


def test_at_a_kink_it_keeps_to_the_face():
    gradient = solved(fl.LeastSquares(np.eye(2), [1.0, 3.0]), fl.L1(1.0)).vjp([1.0, 1.0])
    np.testing.assert_allclose(gradient.b, [0, 1], atol=1e-12)


@pytest.mark.parametrize("data", [DATA, WITH_G], ids=["equations", "inequalities"])
def test_it_follows_updates(data):
    solver, data = solver_for(terms, data), dict(data)
    solver.solve()
    for new in (
        {"b": 2 * B},
        {"A": A[::-1].copy()},
        {"C": C + 0.3},
        {"A": A + 0.1, "d": -C[:, 0] / 9},
    ):
        solver.update(**new)
        check(terms, data := data | new, solver=solver)
    solver.update(g=terms(data := data | {"weight": np.linspace(0.1, 2, 8)})[1])
    check(terms, data, solver=solver)
    check(terms, data, solver=pickle.loads(pickle.dumps(solver)))


@pytest.mark.parametrize("data", [DATA, WITH_G], ids=["equations", "inequalities"])
def test_a_gradient_and_its_solver_leave_each_other_alone(data):
    solver, twin, v = solver_for(terms, data), solver_for(terms, data), V.copy()
    for each in (solver, twin):
        each.update(A=A.copy(), C=C.copy())
        each.solve().x[:] = 0.0
    late, early = solver.vjp(v), solver.vjp(v)
    wanted = {name: getattr(early, name) for name in data}
    assert (v == V).all()
    v[:] = 0.0
    for each in (solver, twin):
        each.update(A=A[::-1].copy(), C=2 * C, b=-B)
    assert (solver.solve().x == twin.solve().x).all()
    for name, value in wanted.items():
        np.testing.assert_array_equal(getattr(late, name), value)


@pytest.mark.parametrize("data", [DATA, WITH_G], ids=["equations", "inequalities"])
@pytest.mark.parametrize("options", [{}, {"polish": False}], ids=len)
def test_other_uses_of_the_solver_do_not_disturb_it(data, options):
    solver = solver_for(terms, data, **options)
    solver.solve()
    wanted = solver.vjp(V).b
    solver.state, pickle.dumps(solver), solver.solve_many(b=[B, -B]), solver.compiled()
    np.testing.assert_allclose(solver.vjp(V).b, wanted, atol=1e-7)


def test_a_sparse_gradient_has_the_stated_pattern_with_its_stored_zeros():
    rows = sp.csr_array(C * (np.abs(C) > 0.5))
    rows.data[0] = 0.0
    sparse, dense = (solved(fl.LeastSquares(A, B), None, M).vjp(V) for M in (rows, rows.toarray()))
    assert (sparse.C.indices == rows.indices).all() and (sparse.C.indptr == rows.indptr).all()
    np.testing.assert_allclose(sparse.C.data, dense.C[rows.tocoo().coords])
    assert sparse.C.data[0] != 0.0


def test_the_gradient_of_a_matrix_is_made_only_when_it_is_read():
    data = workloads.wide(200, 5000, 5, 1)
    solver = solved(fl.LeastSquares(data.A, data.b), fl.L1(data.delta(0.3)), memory_limit=4e6)
    solver.vjp(v := np.ones(5000))
    tracemalloc.start()
    gradient = solver.vjp(v)
    assert gradient.b.any() and gradient.weight
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.A.nbytes / 10
    with pytest.raises(MemoryError, match="the gradient for A needs"):
        _ = gradient.A


def test_v_is_matched_by_its_labels():
    names = list("abcdefgh")
    solver = solved(fl.LeastSquares(pd.DataFrame(A, columns=names), B), fl.L1(1.0))
    (restored := pickle.loads(pickle.dumps(solver))).solve()
    for each in (solver, restored):
        np.testing.assert_array_equal(each.vjp(pd.Series(V, names)[::-1]).b, each.vjp(V).b)
