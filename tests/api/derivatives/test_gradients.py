"""Every loss, penalty, kind of row and route against central differences."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import flcmo_fast as fl
from benchmarks import workloads
from flcmo_fast.api.derivatives import tangent, vjp
from flcmo_fast.api.derivatives.storage import Storage
from tests.api.derivatives.differences import check, solver_for

# The solves for the differences ask for more digits than some problems can show.
pytestmark = pytest.mark.filterwarnings("ignore:inaccurate")

N, ROWS = 12, 40
random = np.random.default_rng(1)
A, B = random.standard_normal((ROWS, N)), 2 * random.standard_normal(ROWS)
W, Q = A.T @ A, -A.T @ B
SPARSE = sp.csc_array(A * (random.random(A.shape) < 0.4))
WEIGHTS, GROUPS, D = random.uniform(0.5, 2, ROWS), np.arange(N) // 3, random.standard_normal((7, N))
UNEVEN, CENTER = random.uniform(0.5, 1.5, N), 0.1 * random.standard_normal(N)
SECOND = sp.csr_array(np.diff(np.eye(N), 2, axis=0))
EQUATIONS = {"C": random.standard_normal((2, N)), "d": np.array([0.1, -0.05])}
INEQUALITIES = {"G": random.standard_normal((6, N)), "h": np.array([0.05] * 5 + [np.inf])}

LOSSES = {
    "squares": lambda p, **k: fl.LeastSquares(p["A"], p["b"], **k),
    "huber": lambda p, **k: fl.Huber(p["A"], p["b"], 1.5, **k),
    "logistic": lambda p, **k: fl.Logistic(p["A"], np.sign(B), **k),
    "hinge": lambda p, **k: fl.SquaredHinge(p["A"], np.sign(B), **k),
    "poisson": lambda p, **k: fl.Poisson(p["A"], np.abs(B).round(), offset=0.1 * B, **k),
}
# For each: the term, and its parameters. The solution depends on every one of them.
PENALTIES = {
    "none": (lambda p: None, {}),
    "l1": (lambda p: fl.L1(p["weight"]), {"weight": 5.0}),
    "l1 in a box": (
        lambda p: fl.L1(p["weight"], p["lower"], p["upper"]),
        {"weight": 2 * UNEVEN, "lower": -0.1 * UNEVEN, "upper": 0.15},
    ),
    "l1 with a held variable": (
        lambda p: fl.L1(p["weight"]),
        {"weight": np.append(np.inf, UNEVEN[1:])},
    ),
    "elastic net": (lambda p: fl.ElasticNet(p["weight"], 3 * UNEVEN), {"weight": 4.0}),
    "box": (lambda p: fl.Box(p["lower"], p["upper"]), {"lower": -0.1, "upper": 0.1 * UNEVEN}),
    "pinball": (lambda p: fl.Pinball(0.3), {}),
    "groups": (lambda p: fl.GroupL2(GROUPS, p["weight"]), {"weight": np.array([4.0, 60, 8, 6])}),
    "simplex": (lambda p: fl.Simplex(), {}),
    "l1 ball": (lambda p: fl.L1Ball(1.0), {}),
    "l2 ball": (lambda p: fl.L2Ball(0.4), {}),
    "idle l2 ball": (lambda p: fl.L2Ball(40.0), {}),
    "variation": (lambda p: fl.TotalVariation(p["weight"]), {"weight": 4 * UNEVEN[1:]}),
    "nuclear": (lambda p: fl.Nuclear((3, 4), p["weight"]), {"weight": 12.0}),
    "tall nuclear": (lambda p: fl.Nuclear((4, 3), p["weight"]), {"weight": 12.0}),
    "slope": (lambda p: fl.Slope(p["weight"]), {"weight": np.linspace(12, 1, N)}),
    "sparse groups": (
        lambda p: fl.L1(p["weight0"]) + fl.GroupL2(GROUPS, p["weight1"]),
        {"weight0": 3 * UNEVEN, "weight1": 4.0},
    ),
    "fused in a box": (
        lambda p: fl.L1(p["weight0"]) + fl.TotalVariation(p["weight1"]) + fl.Box(None, p["upper"]),
        {"weight0": 1.0, "weight1": 2.0, "upper": 0.1},
    ),
    "blocks": (
        lambda p: fl.Blocks(
            [(2, fl.Box(upper=p["upper"])), fl.Nuclear((2, 2), p["weight0"]), (3, fl.L2Ball(0.2))]
            + [(3, fl.L1(p["weight1"]))]
        ),
        {"upper": -0.3, "weight0": 5.0, "weight1": 1.0},
    ),
    "shifted l1": (
        lambda p: fl.Composed(fl.L1(p["weight"], upper=p["upper"]), center=CENTER),
        {"weight": 4.0, "upper": 0.1},
    ),
    "shifted groups": (
        lambda p: fl.Composed(fl.GroupL2(GROUPS, p["weight"]), center=CENTER),
        {"weight": 12.0},
    ),
    "trend": (lambda p: fl.Composed(fl.L1(p["weight"]), SECOND), {"weight": 2.0}),
    "ranges in a box": (
        lambda p: fl.Box(p["lower0"]) + fl.Composed(fl.Box(p["lower1"], p["upper"]), D, 0.01),
        {"lower0": -0.2, "lower1": -0.1 * UNEVEN[:7], "upper": 0.1},
    ),
    "lifted groups": (
        lambda p: fl.Composed(fl.GroupL2(np.arange(7) // 2, p["weight"]), D),
        {"weight": np.array([1.0, 30, 2, 1])},
    ),
    "lifted variation": (lambda p: fl.Composed(fl.TotalVariation(p["weight"]), D), {"weight": 1.0}),
    "lifted nuclear": (
        lambda p: fl.Composed(fl.Nuclear((2, 3), p["weight"]), D[:6]),
        {"weight": 3.0},
    ),
    "lifted slope": (
        lambda p: fl.Composed(fl.Slope(p["weight"]), D),
        {"weight": np.linspace(3, 1, 7)},
    ),
    "two centres": (
        lambda p: fl.L1(p["weight0"]) + fl.Composed(fl.L1(p["weight1"]), center=CENTER),
        {"weight0": 2.0, "weight1": 3 * UNEVEN},
    ),
    "capped simplex": (lambda p: fl.Simplex() + fl.Box(upper=p["upper"]), {"upper": 0.2}),
    "l1 in a ball": (lambda p: fl.L1(p["weight"]) + fl.L2Ball(0.3), {"weight": 3.0}),
    "l1 in an idle ball": (lambda p: fl.L1(p["weight"]) + fl.L2Ball(30.0), {"weight": 3.0}),
}


@pytest.fixture
def engine_only(monkeypatch):
    monkeypatch.setattr(vjp, "solve_adjoint", None)


@pytest.fixture(params=["dense system", "sparse system"])
def each_storage(request, monkeypatch):
    if request.param == "sparse system":
        monkeypatch.setattr(tangent, "Storage", lambda dense: Storage(False))


@pytest.mark.usefixtures("each_storage")
@pytest.mark.parametrize("rows", [{}, EQUATIONS | INEQUALITIES], ids=["free", "rows"])
@pytest.mark.parametrize("name", PENALTIES)
def test_each_penalty(name, rows):
    g, parameters = PENALTIES[name]
    data = {"W": W, "q": Q} | parameters | rows
    # Only the gap holds a lifted GroupL2, so at the default tol x itself has about five digits.
    options = {"tol": 1e-12} if name == "lifted groups" else {}
    _, slopes = check(lambda p: (fl.Quadratic(p["W"], p["q"]), g(p)), data, **options)
    assert all(abs(slopes[key]) > 1e-6 for key in (rows or data))


@pytest.mark.usefixtures("each_storage")
@pytest.mark.parametrize("matrix", [A, SPARSE], ids=["dense", "sparse"])
@pytest.mark.parametrize("options", [{}, {"intercept": True, "sample_weight": WEIGHTS}], ids=len)
@pytest.mark.parametrize("name", LOSSES)
def test_each_loss(name, options, matrix):
    def terms(p):
        return LOSSES[name](p, **options), fl.L1(p["weight"], upper=p["upper"])

    target = {"b": B} if name in ("squares", "huber") else {}
    data = {"A": matrix, "weight": 0.5 * UNEVEN, "upper": 0.02} | target | EQUATIONS
    _, slopes = check(terms, data)
    assert all(abs(slope) > 1e-6 for slope in slopes.values())


@pytest.mark.parametrize("options", [{"polish": False}, {"step": 0.005}])
def test_the_method_does_not_matter(options):
    data = {"W": W, "q": Q, "weight": 3.0} | EQUATIONS | INEQUALITIES
    check(lambda p: (fl.Quadratic(p["W"], p["q"]), fl.L1(p["weight"])), data, **options)


def test_sparse_matrices_and_a_factor_model():
    data = {"W": sp.csc_array(SECOND.T @ SECOND + sp.eye_array(N)), "q": 0.1 * Q, "lower": -0.2}
    data |= {
        "C": SECOND[:2],
        "d": EQUATIONS["d"],
        "G": sp.coo_array(SPARSE[:9]),
        "h": UNEVEN[:9] / 9,
    }
    check(lambda p: (fl.Quadratic(p["W"], p["q"], factors=D.T), fl.Box(p["lower"])), data)


@pytest.mark.parametrize("diagonal", [UNEVEN, np.diag(UNEVEN)], ids=["vector", "table"])
def test_a_diagonal_beside_factors_keeps_its_form(diagonal):
    data = {"W": diagonal, "q": 0.02 * Q}
    check(lambda p: (fl.Quadratic(p["W"], p["q"], factors=D.T), fl.Simplex()), data)


@pytest.mark.parametrize("form", [aslinearoperator, lambda M: fl.hstack([M[:, :5], M[:, 5:]])])
def test_other_forms_of_a_matrix(form):
    data = {"A": A, "b": B, "weight": 4.0} | EQUATIONS
    check(lambda p: (fl.LeastSquares(form(p["A"]), p["b"]), fl.L1(p["weight"])), data)


def test_linear_programs():
    C = np.random.default_rng(0).standard_normal((5, N))
    check(lambda p: (None, fl.L1(p["weight"])), {"weight": UNEVEN, "C": C, "d": B[:5]})
    quantiles = fl.Composed(fl.Pinball(0.3), A, center=B)
    check(lambda p: (None, quantiles), EQUATIONS)
    data = {"q": Q, "lower": -UNEVEN, "upper": 1.0} | INEQUALITIES
    check(lambda p: (fl.Quadratic(0 * W, p["q"]), fl.Box(p["lower"], p["upper"])), data)


def test_a_variable_between_equal_bounds_follows_the_one_that_it_presses_on():
    solver = fl.Solver(fl.Quadratic(np.eye(2), [3.0, -3.0]), fl.Box([1.0, 1.0], [1.0, 1.0]))
    solver.solve()
    gradient = solver.vjp([2.0, 5.0])
    assert gradient.lower.tolist() == [2, 0] and gradient.upper.tolist() == [0, 5]


def test_a_long_trend():
    n, random = 600, np.random.default_rng(0)
    y = np.abs(np.linspace(-1, 2, n)) + 0.1 * random.standard_normal(n)
    second = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))

    def terms(p):
        return fl.Quadratic(sp.eye_array(n), p["q"]), fl.Composed(fl.L1(p["weight"]), second)

    check(terms, {"q": -y, "weight": 30.0})


def test_differences_on_a_graph_with_cycles():
    line = np.diff(np.eye(6), axis=0)
    grid = sp.csr_array(np.vstack([np.kron(line, np.eye(6)), np.kron(np.eye(6), line)]))

    def terms(p):
        return fl.LeastSquares(np.eye(36), p["b"]), fl.Composed(fl.L1(p["weight"]), grid)

    result, _ = check(terms, {"b": B[:36], "weight": 1.1})
    tied = grid[np.abs(grid @ result.x) < 1e-9].toarray()
    assert np.linalg.matrix_rank(tied) < min(len(tied), 35)


@pytest.mark.parametrize("g", [fl.L1(0.1), fl.Composed(fl.L1(0.1), SECOND)], ids=type)
def test_row_generation(g):
    random = np.random.default_rng(0)
    data = {"q": Q, "G": random.standard_normal((6000, N)), "h": 0.5 + random.random(6000)}

    def terms(p):
        return fl.Quadratic(W, p["q"]), g

    solver = solver_for(terms, data | EQUATIONS)
    check(terms, data | EQUATIONS, solver=solver)
    assert solver._route.last_part()[0].size < 2000


def test_the_papers_lasso_needs_no_new_factor(engine_only):
    W, C, d = workloads.paper()
    data = {"W": W, "q": np.zeros(100), "weight": 1.0, "C": C, "d": d}
    check(lambda p: (fl.Quadratic(p["W"], p["q"]), fl.L1(p["weight"])), data)


WIDE = workloads.wide(60, 1500, 6, 3)
WIDE_PENALTIES = {
    "l1": lambda p: fl.L1(p["weight"], p["lower"]),
    "elastic net": lambda p: fl.ElasticNet(p["weight"], 40.0, p["lower"]),
    "groups": lambda p: fl.GroupL2(np.arange(1500) // 3, p["weight"]),
}


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("loss", ["squares", "logistic"])
@pytest.mark.parametrize("name", WIDE_PENALTIES)
def test_the_wide_route(name, loss, sparse):
    def terms(p):
        if loss == "squares":
            return fl.LeastSquares(p["A"], p["b"], intercept=True), WIDE_PENALTIES[name](p)
        return fl.Logistic(p["A"], np.sign(WIDE.b), intercept=True), WIDE_PENALTIES[name](p)

    X = sp.csc_array(WIDE.A * (np.abs(WIDE.A) > 1.0)) if sparse else WIDE.A
    data = {"A": X, "weight": 5.0, "C": WIDE.C, "d": np.full(3, 0.01)}
    data |= {"b": WIDE.b, "weight": WIDE.delta(0.1)} if loss == "squares" else {}
    result, _ = check(terms, data | ({} if name == "groups" else {"lower": -0.04}))
    assert result.route == "working_set"


def test_a_wide_lasso_needs_no_new_factor(engine_only):
    data = {"A": WIDE.A, "b": WIDE.b, "weight": WIDE.delta(0.1), "C": WIDE.C, "d": WIDE.d + 0.01}
    check(lambda p: (fl.LeastSquares(p["A"], p["b"]), fl.L1(p["weight"])), data)


@pytest.mark.usefixtures("each_storage")
@pytest.mark.parametrize("matrix", [WIDE.A[:20, :300], sp.csr_array(WIDE.A[:20, :300])], ids=type)
def test_a_ridge_with_more_free_variables_than_rows(matrix):
    def terms(p):
        f = fl.Huber(p["A"], p["b"], 1.0, intercept=True)
        return f, fl.ElasticNet(p["weight"], 5.0)

    result, _ = check(terms, {"A": matrix, "b": WIDE.b[:20], "weight": 0.02})
    assert np.count_nonzero(result.x) > 100


@pytest.mark.parametrize("columns", [12, 1500])
def test_offsets_that_the_presolve_takes_out(columns):
    X = WIDE.A[:, :columns] + 300 * WIDE.A[:, -1:]
    data = {"b": WIDE.b, "weight": 3.0, "C": np.ones((1, columns)), "d": np.zeros(1)}
    check(lambda p: (fl.LeastSquares(X, p["b"]), fl.L1(p["weight"])), data)
