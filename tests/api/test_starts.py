"""A start saves work, and never changes the answer."""

import numpy as np
import pytest
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks.changing import unicycle


def _controller():
    problem = unicycle(100)
    g = fl.Box(-problem.limit, problem.limit)
    return {"f": fl.Quadratic(problem.W), "g": g, "C": problem.C[0], "d": problem.d[0]}


def _polyhedron():
    normal = np.random.default_rng(0).standard_normal
    B = normal((60, 60))
    f = fl.Quadratic(B.T @ B + np.eye(60), 50.0 * normal(60))
    return {"f": f, "g": None, "C": normal((5, 60)), "G": normal((55, 60)), "h": 1.0}


def _lasso():
    normal = np.random.default_rng(0).standard_normal
    return {"f": fl.LeastSquares(normal((80, 60)), normal(80)), "g": fl.L1(1.0), "C": np.ones(60)}


def _groups():
    normal = np.random.default_rng(0).standard_normal
    f = fl.Logistic(normal((80, 30)), np.sign(normal(80)))
    return {"f": f, "g": fl.GroupL2(np.arange(30) // 3, 0.5), "C": sp.eye_array(3, 30), "d": 0.2}


def _work(problem, **start):
    solver = fl.Solver(**problem, **start)
    result = solver.solve()
    assert result.status == "solved"
    return result, solver._route.run.context.work


@pytest.mark.parametrize("make", [_controller, _polyhedron, _lasso, _groups])
def test_the_solution_is_a_cheap_start_and_any_other_is_harmless(make):
    cold, work = _work(problem := make())
    multipliers = np.append(cold.multipliers, cold.inequality_multipliers)
    warm, less = _work(problem, x0=cold.x, multipliers0=multipliers)
    assert less < 0.9 * work
    far = fl.solve(**problem, x0=5.0 - cold.x, multipliers0=1e3 - multipliers)
    assert [warm.objective, far.objective] == pytest.approx([cold.objective] * 2, rel=2e-6)


def test_the_multipliers_are_those_of_C_then_of_G():
    solver = fl.Solver(fl.Quadratic(np.eye(2)), None, [1, 1], G=[1, 0], h=1, multipliers0=[2, 3])
    assert (*solver.state.multipliers, *solver.state.inequality_multipliers) == (2, 3)
    with pytest.raises(ValueError, match="multipliers0 .* row of C and of G"):
        fl.solve(fl.Quadratic(np.eye(2)), None, [1, 1], G=[1, 0], h=1, multipliers0=[2])
