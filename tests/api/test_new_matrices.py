"""Matrices that change: a `Solver`, a handle and a fresh solve must agree."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import flcmo_fast as fl
from flcmo_fast import compiled
from flcmo_fast.api.handles.sessions import handle_sessions
from flcmo_fast.api.handles.solver_calls import new_solver_handle
from flcmo_fast.api.state import iterate_of
from flcmo_fast.model.options import Options
from flcmo_fast.runtime.interrupt import Interrupt
from flcmo_fast.runtime.record import Record

pytestmark = pytest.mark.filterwarnings("ignore::flcmo_fast.ConvergenceWarning")
CODES = {
    "solved": compiled.SOLVED,
    "infeasible": compiled.INFEASIBLE,
    "unbounded": compiled.UNBOUNDED,
}


class Family:
    """Problems of one shape and pattern. Some values are degenerate: zero, repeated or rescaled."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng([23, seed])
        n = self.n = int(random.integers(3, 25))
        self.loss = random.choice(["Quadratic", "Quadratic", "LeastSquares", "Huber", "Logistic"])
        self.cost = "W" if self.loss == "Quadratic" else "A"
        self.intercept = self.cost == "A" and random.random() < 0.4
        heights = {self.cost: n if self.cost == "W" else int(random.integers(4, 3 * n))}
        heights |= {"C": int(random.integers(0, n // 2 + 1)), "G": int(random.integers(0, 2 * n))}
        heights["G"] *= random.random() < 0.5
        self.masks, self.forms = {}, {}
        for name, height in ((name, height) for name, height in heights.items() if height):
            self.forms[name] = random.choice(["dense", "csr", "csc"])
            mask = random.random((height, n)) < (1.0 if self.forms[name] == "dense" else 0.4)
            self.masks[name] = mask | mask.T | np.eye(n, dtype=bool) if name == "W" else mask
        self.g = [
            fl.Box(-2.0, 2.0),
            fl.Box(-2.0, 2.0),
            fl.L1(0.3, lower=-3.0, upper=3.0),
            fl.ElasticNet(0.1, 0.2),
            fl.GroupL2(np.arange(n) // 2, 0.4) + fl.Box(-4.0, 4.0),
            fl.L2Ball(9.0) + fl.TotalVariation(0.2),
        ][random.integers(6)]
        self.y = np.resize([-1, 1], heights[self.cost])
        self.weights = random.random(self.y.size) + 0.1 if random.random() < 0.3 else None
        self.tables = {name: self.table(name) for name in self.masks}
        self.vectors = self.sides()

    def table(self, name):
        random, mask = self.random, self.masks[name]
        M, kind = random.standard_normal(mask.shape) * mask, random.integers(8)
        if name == "W":
            if mask.all():
                root = M[: self.n // 2] if kind < 3 else M
                return root.T @ root * (kind != 0)
            M = (M + M.T) * (kind != 0)
            np.fill_diagonal(M, 0.0)
            return M + np.diag(np.abs(M).sum(1) + random.random(self.n) * (kind > 2))
        if kind == 0:
            M[0] = 0.0
        elif kind == 1:
            M[:, 0] = 0.0
        elif kind == 2 and len(M) > 1:
            M[0] = M[1] = M[0] * mask[1]
        elif kind == 3:
            M *= 10.0 ** random.integers(-2, 3, self.n)
        return M

    def sides(self):
        random, tables = self.random, self.tables
        point, sides = random.uniform(-1.0, 1.0, self.n), {}
        if self.loss != "Logistic":
            sides["q" if self.cost == "W" else "b"] = random.standard_normal(self.y.size)
        if "C" in tables:
            sides["d"] = -tables["C"] @ point + 100.0 * (random.random() < 0.1)
        if "G" in tables:
            sides["h"] = tables["G"] @ point + random.random(len(tables["G"])) * tables["G"].any(1)
        return sides

    def matrix(self, name):
        if self.forms[name] == "dense":
            return self.tables[name].copy()
        places = self.masks[name].nonzero()
        entries = sp.coo_array((self.tables[name][places], places), self.masks[name].shape)
        return entries.asformat(self.forms[name])

    def arguments(self):
        given = {name: self.matrix(name) for name in self.tables} | self.vectors
        if self.cost == "W":
            return {"f": fl.Quadratic(given.pop("W"), given.pop("q")), "g": self.g, **given}
        more = {"sample_weight": self.weights, "intercept": self.intercept}
        more |= {"threshold": 0.5} if self.loss == "Huber" else {}
        f = getattr(fl, self.loss)(given.pop("A"), given.pop("b", self.y), **more)
        return {"f": f, "g": self.g, **given}


def check_sequence(seed, rounds=6):
    family = Family(seed)
    solver = fl.Solver(**family.arguments())
    handle, x = solver.compiled(), np.empty(family.n)
    for turn in range(rounds):
        names = [name for name in family.tables if turn and family.random.random() < 0.6]
        family.tables |= {name: family.table(name) for name in names}
        family.vectors = family.sides()
        solver.update(**{name: family.matrix(name) for name in names}, **family.vectors)
        flat = {name: family.tables[name][family.masks[name]] for name in names}
        for name, values in (family.vectors | flat).items():
            assert getattr(handle, f"set_{name}")(values) == compiled.OK
        if turn == 3 and seed % 3 == 0:
            solver = pickle.loads(pickle.dumps(solver))
            handle = solver.compiled()
        arguments = family.arguments()
        fresh, updated, code = fl.solve(**arguments), solver.solve(), handle.solve(x)
        assert (updated.status, code) == (fresh.status, CODES[fresh.status]), turn
        if fresh.status == "solved":
            wanted = pytest.approx(fresh.objective, rel=3e-6, abs=1e-12)
            assert updated.objective == wanted, turn
            assert arguments["f"].value(x) + family.g.value(x) == wanted, turn
            if "C" in arguments:
                assert np.abs(arguments["C"] @ x + arguments["d"]).max() < 1e-5


@pytest.mark.parametrize("seed", range(60))
def test_a_solver_a_handle_and_a_fresh_solve_agree(seed):
    check_sequence(seed)


def _small(form=np.array):
    W, C, G = form(np.diag([1.0, 2, 3])), form(np.ones((1, 3))), form(np.eye(2, 3))
    return fl.Solver(fl.Quadratic(W, [1.0, 0, -1]), None, C, -1.0, G=G, h=0.1), (W, C, G)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("C", np.ones((2, 3)), "C must keep its shape"),
        ("G", np.eye(3, 2), "transposed"),
        ("W", np.eye(2), "W must keep its shape"),
        ("C", [[1, np.nan, 1]], r"C\[0, 1\] is nan"),
        ("W", np.diag([1, np.inf, 1]), "W must be finite"),
        ("W", np.triu(np.ones((3, 3))), "symmetric"),
        ("A", np.eye(3), "A can be updated only for a loss"),
    ],
)
def test_a_refused_update_changes_nothing(form, name, value, cause):
    solver, (W, C, G) = _small(form)
    solver.update(W=W, C=C, G=G)
    before = solver.solve().x
    with pytest.raises(ValueError, match=cause):
        solver.update(**{"W": 2 * W, "C": 3 * C, name: form(np.array(value, float))}, d=np.ones(1))
    with pytest.raises(ValueError, match="d"):
        solver.update(C=3 * C, d=np.array([np.nan]))
    assert solver.solve().x == pytest.approx(before, abs=1e-12)
    assert pickle.loads(pickle.dumps(solver)).solve().x == pytest.approx(before, abs=1e-12)


def test_a_handle_refuses_as_well():
    handle, x, again = _small()[0].compiled(), np.empty(3), np.empty(3)
    handle.solve(x)
    assert handle.set_A(np.ones(9)) == compiled.UNSUPPORTED
    assert handle.set_C(np.ones(4)) == compiled.BAD_SIZE
    assert handle.set_G(np.full(6, np.nan)) == handle.set_W(np.arange(9.0)) == compiled.BAD_VALUE
    assert handle.solve(again) == compiled.SOLVED and again == pytest.approx(x, abs=1e-12)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_no_array_of_the_caller_is_written(form):
    solver, first = _small(form)
    second = [2 * M for M in first]
    for matrices in (second, [3 * M for M in first], [4 * M for M in first]):
        solver.update(**dict(zip("WCG", matrices, strict=True)))
        solver.solve()
    for original, old, new in zip(_small(form)[1], first, second, strict=True):
        assert abs(old - original).max() == abs(new - 2 * original).max() == 0.0


def test_another_pattern_and_another_form_are_taken():
    solver = fl.Solver(fl.Quadratic(sp.eye_array(3)), None, sp.csr_array([[1.0, 0, 0]]), -1.0)
    for row, form in [([2, 0, 0], sp.csr_array), ([0, 1, 1], sp.coo_array), ([0, 0, 4], list)] * 2:
        solver.update(C=form([row]))
        assert solver.solve().x == pytest.approx(np.array(row) / np.dot(row, row))


def test_labels_are_matched():
    W = pd.DataFrame(np.diag([1.0, 2, 4]), index=list("abc"), columns=list("abc"))
    solver = fl.Solver(fl.Quadratic(W), None, [1, 1, 1], -7.0)
    C = pd.DataFrame([[0.0, 2, 1]], columns=list("cba"))
    for _ in range(2):
        solver.update(W=W.iloc[::-1, [1, 2, 0]], C=C)
        assert solver.solve().x == pytest.approx([7 / 3, 7 / 3, 0])
    with pytest.raises(ValueError, match="labels"):
        solver.update(C=C.rename(columns={"a": "z"}))


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("n", [4, 400])
def test_a_W_that_turns_indefinite_does_not_stay_at_its_saddle(form, n):
    solver = fl.Solver(fl.Quadratic(form(np.eye(n))), fl.Box(-1.0, 1.0))
    handle, x = solver.compiled(), np.empty(n)
    for last, optimum in ((2.0, 0.0), (-1.0, 1.0), (3.0, 0.0)):
        W = form(np.diag(np.append(np.ones(n - 1), last)))
        solver.update(W=W)
        assert handle.set_W(W.data if sp.issparse(W) else W.ravel()) == compiled.OK
        assert handle.solve(x) == compiled.SOLVED
        assert abs(x[-1]) == pytest.approx(optimum) == abs(solver.solve().x[-1])


def test_a_zero_row_of_G_gets_its_bound_back():
    solver = fl.Solver(fl.Quadratic(np.eye(2), [-1.0, -1]), None, G=np.zeros((1, 2)), h=0.0)
    solver.update(q=np.array([-2.0, -2]))
    solver.update(G=np.array([[1.0, 0]]))
    assert solver.solve().x == pytest.approx([0, 2])


def test_single_steps_follow_a_matrix_that_changes_at_each():
    random = np.random.default_rng(0)
    A, b = random.standard_normal((30, 10)) + 2.0, random.standard_normal(30)
    solver = fl.Solver(fl.LeastSquares(A, b), fl.L1(0.1), np.ones(10), polish=False)
    for _ in range(1000):
        solver.update(A=A, C=np.ones((1, 10)))
        x = solver.step().x
    assert x == pytest.approx(fl.lasso(A, b, 0.1, np.ones(10)).x, abs=1e-3)


@pytest.mark.parametrize("form", [np.array, np.diag])
def test_the_diagonal_of_a_factor_model_may_change(form):
    factors, x = [[1.0], [0.0]], np.empty(2)
    solver = fl.Solver(fl.Quadratic(form([0.0, 1.0]), factors=factors), None, [1, 1], -3.0)
    handle = solver.compiled()
    for first in (1.0, 4.0, 0.0):
        solver.update(W=(W := form([first, 1.0])))
        assert handle.set_W(W.ravel()) == handle.solve(x) == compiled.OK
        assert solver.solve().x[0] == pytest.approx(3 / (first + 2)) == x[0]


def test_a_buffer_that_is_refused_leaves_no_trace():
    A = np.eye(2)
    solver = fl.Solver(fl.LeastSquares(A.copy(), [2.0, 2.0]), None)
    solver.update(A=A)
    A[0, 0] = np.nan
    with pytest.raises(ValueError, match="A must be finite"):
        solver.update(A=A)
    solver.reset()
    assert solver.solve().x == pytest.approx([2, 2])


def test_a_handle_keeps_its_matrix_when_the_buffer_is_used_again():
    A, x = np.eye(2), np.empty(2)
    handle = fl.Solver(fl.LeastSquares(A, [2.0, 2.0]), None).compiled()
    A *= 2.0
    assert handle.solve(x) == compiled.SOLVED and x == pytest.approx([2, 2])


@pytest.mark.parametrize("labelled", [False, True])
def test_a_window_may_bring_other_samples(labelled):
    A, b = (
        pd.DataFrame(np.diag([1.0, 2.0]), list("st"), list("xy")),
        pd.Series([1.0, 1], list("st")),
    )
    first = (A, b) if labelled else (A.to_numpy(), b.to_numpy())
    solver = fl.Solver(fl.LeastSquares(*first), None)
    solver.update(A=A.set_axis(list("tu")), b=pd.Series([8.0, 3.0], list("ut")))
    assert solver.solve().x == pytest.approx([3, 4])
    solver.update(b=pd.Series([2.0, 5.0], list("ut")) if labelled else [5.0, 2.0])
    assert solver.solve().x == pytest.approx([5, 1])


def test_the_multipliers_follow_rows_that_change_their_units():
    normal = np.random.default_rng(0).standard_normal
    f, G = fl.LeastSquares(normal((30, 8)), 3 * normal(30)), normal((4, 8))
    solver = fl.Solver(f, fl.MCP(0.5, 3.0), G=G, h=-0.5, max_iter=2000)
    first = solver.solve()
    for factor in (1e3, 1.0, 1e3):
        solver.update(G=factor * G, h=np.full(4, -0.5 * factor))
        result = solver.solve()
        assert result.status == "solved" and result.x == pytest.approx(first.x, abs=1e-6)
    solver.update(G=(G := 1e3 * normal((4, 8))), h=np.full(4, -500.0))
    assert solver.solve().status == "solved"


@pytest.mark.parametrize("g", [fl.MCP(0.5, 3.0), fl.L1(0.5), fl.Nuclear((2, 4), 0.5)])
def test_an_update_takes_the_steps_of_a_first_solve(g):
    """Both load the units, the metric and the first step by the same rules."""
    normal = np.random.default_rng(0).standard_normal
    A, b, C = normal((30, 8)) * np.geomspace(0.01, 10, 8), normal(30), normal((2, 8))
    first, updated = (
        fl.Solver(fl.LeastSquares(M, b), g, C, 1.0, polish=False) for M in (A, A[:, ::-1])
    )
    updated.update(A=A)
    assert updated.step(3).x == pytest.approx(first.step(3).x, rel=1e-9)


def test_the_records_of_a_handle_hold_nothing_of_python():
    solver, seen = fl.Solver(**Family(1).arguments()), {}
    point = iterate_of(solver._route)
    waiting = [new_solver_handle(*handle_sessions(solver._problem, Options(), point, {}))]
    while waiting:
        for value in vars(waiting.pop()).values():
            assert value is ... or isinstance(value, np.ndarray | Record)
            if isinstance(value, Record) and id(value) not in seen:
                waiting.append(seen.setdefault(id(value), value))
    assert any(isinstance(record, Interrupt) for record in seen.values())
