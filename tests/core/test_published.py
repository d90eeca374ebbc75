import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import flcmo_fast as fl
from flcmo_fast.core.stage import NEVER
from flcmo_fast.prepare import schedule
from tests.core.programs import ABSOLUTE, load, published

QUICK = "CVXQP3_S DUAL1 DUALC1 GOULDQP3 HS118 HS268 KSIP QAFIRO QGROW7 QPCBLEND QSCSD6 QSHARE2B"


def check(shared, name):
    program = load(shared, name)
    result = program.solve()
    assert result.status == "solved"
    assert result.objective + program.constant == pytest.approx(published(shared)[name], 1e-6, 1e-6)
    assert program.error_of(result) <= ABSOLUTE


@pytest.mark.parametrize("name", QUICK.split())
def test_maros_meszaros_optimum(shared, name):
    check(shared, name)


@pytest.mark.parametrize("name", ["CONT-050", "QGROW15", "QSHARE2B"])
def test_interior_point_alone_reaches_the_optimum(shared, name, monkeypatch):
    monkeypatch.setattr(schedule, "polish_turn", lambda setup: NEVER)
    check(shared, name)


def test_interior_point_splits_the_kinks_of_an_l1_norm():
    """Trend filtering in 4,000 variables, which the loop alone does not finish."""
    n, rng = 2000, np.random.default_rng(0)
    y = np.abs(np.linspace(-1, 1, n)) + 0.1 * rng.normal(size=n)
    D = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    fitted = np.arange(2 * n - 2) < n
    f = fl.Quadratic(sp.diags_array(1.0 * fitted), np.append(-y, np.zeros(n - 2)))
    result = fl.solve(f, fl.L1(200.0 * ~fitted), sp.hstack([D, -sp.eye_array(n - 2)]))
    dual = result.multipliers.clip(-200, 200)
    bound = y @ (D.T @ dual) - 0.5 * np.sum((D.T @ dual) ** 2)
    value = 0.5 * np.sum((result.x[:n] - y) ** 2) + 200 * np.abs(D @ result.x[:n]).sum()
    assert result.status == "solved"
    assert value == pytest.approx(bound, 1e-6)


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
