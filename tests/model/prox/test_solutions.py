import cvxpy as cp
import numpy as np
import pytest

import flcmo_fast as fl
from tests.model.prox.cases import CASES, N, each_convex_penalty, modelled

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((20, N)), 3 * RNG.standard_normal(20)
C = RNG.standard_normal((3, N))
D = -C @ np.full(N, 2 / N)
UNITS = 10 ** RNG.uniform(-1.5, 1.5, N)


@each_convex_penalty
@pytest.mark.parametrize("data", [A, A * UNITS, None], ids=["even", "badly scaled", "f=0"])
def test_constrained_solution_agrees_with_cvxpy(case, data):
    d = -C @ case.twin(np.full(N, 2 / N), 1e-12)  # that of a point in the domain
    result = fl.solve(None if data is None else fl.LeastSquares(data, B), case.g, C, d)
    x, penalty, constraints = modelled(case)
    loss = 0 if data is None else cp.sum_squares(data @ x - B) / 2
    problem = cp.Problem(cp.Minimize(loss + penalty), [C @ x + d == 0, *constraints])
    best = problem.solve(cp.CLARABEL)
    assert result.status == "solved"
    assert result.objective == pytest.approx(best, rel=1e-6, abs=1e-7)
    assert case.g.value(result.x) < np.inf
    np.testing.assert_allclose(C @ result.x, -d, atol=1e-7)
    if data is A:
        np.testing.assert_allclose(result.x, x.value, atol=5e-4)


@pytest.mark.parametrize("name", ["MCP", "SCAD", "ReluGraph"])
def test_nonconvex_solution_is_stationary_and_claims_no_more(name):
    case = CASES[name]
    result = fl.solve(fl.LeastSquares(A, B), case.g, C[:1], D[:1])
    assert result.status == "solved"
    assert "stationary point" in result.message and "need not be a minimum" in result.message
    pull = A.T @ (A @ result.x - B) + C[:1].T @ result.multipliers
    np.testing.assert_allclose(case.twin(result.x - 1e-3 * pull, 1e-3), result.x, atol=1e-7)
    np.testing.assert_allclose(C[:1] @ result.x, -D[:1], atol=1e-7)
