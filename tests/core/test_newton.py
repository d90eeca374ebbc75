import cvxpy as cp
import numpy as np
import pytest

import flcmo_fast as fl


def _collinear(rows, n):
    random = np.random.default_rng(0)
    A = 5 + random.standard_normal((rows, 1)) + 0.05 * random.standard_normal((rows, n))
    return A, 20 * (A[:, 0] - A[:, 1]) + random.standard_normal(rows)


@pytest.mark.parametrize("loss", ["Huber", "Logistic", "SquaredHinge"])
def test_newton_finishes_an_ill_conditioned_loss(loss):
    (A, b), x = _collinear(60, 40), cp.Variable(40)
    margins = cp.multiply(np.sign(b), A @ x)
    f, model = {
        "Huber": (fl.Huber(A, b, 0.1), cp.huber(A @ x - b, 0.1) / 2),
        "Logistic": (fl.Logistic(A, np.sign(b)), cp.logistic(-margins)),
        "SquaredHinge": (fl.SquaredHinge(A, np.sign(b)), cp.pos(1 - margins) ** 2),
    }[loss]
    optimum = cp.Problem(cp.Minimize(cp.sum(model) + 1e-3 * cp.norm1(x))).solve("CLARABEL")
    result = fl.solve(f, fl.L1(1e-3), max_iter=9000)
    assert result.status == "solved" and result.objective == pytest.approx(optimum, rel=1e-5)
    with pytest.warns(fl.ConvergenceWarning):
        fl.solve(f, fl.L1(1e-3), max_iter=result.iterations, polish=False)
