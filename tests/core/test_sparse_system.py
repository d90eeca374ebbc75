"""The sparse Newton system, beside the dense one and beside Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks.composites import differences
from flcmo_fast.core.face_system import find_face, set_metric, set_row_curvatures
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import checked_problem
from flcmo_fast.prepare.newton_system import face_system, hessian_root
from flcmo_fast.prepare.roots import sparse_root
from flcmo_fast.prepare.setup import Setup
from flcmo_fast.runtime.interrupt import Interrupt
from flcmo_fast.runtime.jit import entry

N = 600
TERMS = {
    "l1": fl.L1(0.3),
    "groups": fl.GroupL2(np.arange(N) % 200, 0.9),
    "sparse groups": fl.GroupL2(np.arange(N) // 4, 0.5) + fl.L1(0.2),
    "simplex": fl.Simplex(200.0),
    "l1 ball": fl.L1Ball(200.0),
    "l2 ball": fl.Composed(fl.L2Ball(5.0), center=1.0),
    "tv": fl.TotalVariation(0.2),
    "fused": fl.TotalVariation(0.2) + fl.L1(0.1),
    "nuclear": fl.Blocks([(6, fl.Nuclear((2, 3), 0.9))] * (N // 6)),
    "slope": fl.Blocks([(5, fl.Slope([0.9, 0.7, 0.4, 0.2, 0.1]))] * (N // 5)),
    "lifted": fl.Composed(fl.L2Ball(3.0), differences(N)) + fl.L1(0.1),
}


@entry
def _solve(system, steps, e, r, move, change):
    factored = system.factor(steps)
    system.solve(e, r, move, change)
    return factored


@entry
def _prox(g, point, steps, out):
    g.prox(point, steps, out)


def _banded(random, rows):
    return sp.diags_array(random.standard_normal((3, N)), offsets=(0, 1, 2), shape=(N, N)).tocsr()[
        :rows
    ]


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("name", TERMS)
def test_both_factors_give_the_same_step(name, intercept):
    random = np.random.default_rng(0)
    f = fl.Huber(_banded(random, N), random.standard_normal(N), 1.0, intercept=intercept)
    setup = Setup(checked_problem(f, TERMS[name], _banded(random, 40), None), Options())
    n, root, found = setup.size, hessian_root(setup, True), []
    steps = setup.g.admissible_metric(random.uniform(0.5, 2.0, n))
    point, e, x = random.standard_normal((3, n))
    r, penalties = random.standard_normal(N + setup.context.d.size), 30.0
    _prox(setup.context.g, point, steps, x)
    for dense in (True, False):
        system, move, change = face_system(setup, root, dense), np.empty(n), np.empty(r.size)
        set_metric(system, setup.context.scales)
        set_row_curvatures(system, x, 0.01, 0.0)
        system.roots[N:] = penalties
        assert find_face(system, point, steps, x) and _solve(system, steps, e, r, move, change)
        found.append(np.r_[move, change, system.squared_decrement])
    assert system.sparse
    np.testing.assert_allclose(found[1], found[0], rtol=1e-7, atol=1e-8)


def test_a_face_too_large_for_a_dense_factor_gets_newton_steps():
    n, random = 8000, np.random.default_rng(0)
    D, y = differences(n, 2), np.sin(np.linspace(0, 60, n)) + 0.1 * random.standard_normal(n)
    result = fl.solve(fl.LeastSquares(sp.eye_array(n), y), fl.Composed(fl.L2Ball(0.02), D))
    x = cp.Variable(n)
    best = cp.Problem(cp.Minimize(cp.sum_squares(x - y) / 2), [cp.norm(D @ x) <= 0.02]).solve(
        "CLARABEL"
    )
    assert (result.status, result.finish) == ("solved", "newton")
    assert result.objective == pytest.approx(best, rel=1e-6)


def test_a_large_sparse_quadratic_gets_newton_steps():
    n, random = 4000, np.random.default_rng(1)
    D, q = differences(n, 2), 1e-3 * random.standard_normal(n)
    g = fl.GroupL2(np.arange(n) // 4, 2e-3)
    result = fl.solve(fl.Quadratic(D.T @ D + 1e-6 * sp.eye_array(n), q), g)
    x = cp.Variable(n)
    norms = cp.sum(cp.norm(cp.reshape(x, (n // 4, 4), order="C"), axis=1))
    cost = (cp.sum_squares(D @ x) + 1e-6 * cp.sum_squares(x)) / 2 + q @ x + 2e-3 * norms
    assert (result.status, result.finish) == ("solved", "newton")
    assert result.objective == pytest.approx(
        cp.Problem(cp.Minimize(cost)).solve("CLARABEL"), rel=1e-5
    )


def test_the_root_of_a_sparse_matrix_exists_only_if_it_is_semidefinite():
    D = differences(50) @ sp.diags_array(np.logspace(-3, 3, 50))
    W = sp.csr_array(D.T @ D)
    R = sparse_root(W, Interrupt())
    assert R.shape == (49, 50)
    np.testing.assert_allclose((R.T @ R).toarray(), W.toarray(), rtol=1e-9, atol=1e-12)
    assert sparse_root(W - 1e-3 * sp.diags_array(W.diagonal()), Interrupt()) is None
    assert sparse_root(sp.csr_array([[0.0, 1.0], [1.0, 0.0]]), Interrupt()) is None


def test_no_pattern_is_made_for_what_is_dense(monkeypatch):
    monkeypatch.setattr("flcmo_fast.prepare.sparse_system._symmetric", None)
    normal = np.random.default_rng(0).standard_normal
    dense = fl.Logistic(normal((3000, 1500)), np.sign(normal(3000))), None
    sorted_l1 = fl.LeastSquares(differences(4000), normal(3999)), fl.Slope(np.linspace(2, 1, 4000))
    for f, g in (dense, sorted_l1):
        setup = Setup(checked_problem(f, g, None, None), Options())
        assert not hasattr(face_system(setup, hessian_root(setup, False)), "kkt")
