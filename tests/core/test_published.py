import numpy as np
import pytest
from numpy.testing import assert_allclose

import flcmo_fast as fl
from tests.core.programs import ABSOLUTE, load, published

QUICK = "CVXQP3_S DUAL1 DUALC1 GOULDQP3 HS118 HS268 KSIP QAFIRO QGROW7 QPCBLEND QSCSD6 QSHARE2B"


@pytest.mark.parametrize("name", QUICK.split())
def test_maros_meszaros_optimum(shared, name):
    program = load(shared, name)
    result = program.solve()
    assert result.status == "solved"
    assert result.objective + program.constant == pytest.approx(published(shared)[name], 1e-6, 1e-6)
    assert program.error_of(result) <= ABSOLUTE


def test_port2_frontier(shared):
    data = np.load(shared / "port2.npz")
    mean, covariance, frontier = (data[k].astype(float) for k in ("mean", "covariance", "frontier"))
    solver = fl.Solver(fl.Quadratic(2 * covariance), fl.Box(0), [np.ones(mean.size), mean])
    variances = []
    for target in frontier[:, 0]:
        solver.update(d=[-1, -target])
        variances.append(solver.solve().objective)
    assert_allclose(variances, frontier[:, 1], 2e-6)


def test_monotone_fit_of_warming(shared):
    data = np.load(shared / "warming.npz")
    y, identity = data["y"].astype(float), np.eye(data["y"].size)
    result = fl.lasso(identity, y, 0.0, G=identity[:-1] - identity[1:])
    assert_allclose(result.x, data["isotonic"], atol=1e-6)
