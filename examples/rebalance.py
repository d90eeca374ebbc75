"""Rebalance a portfolio every month, with a factor model, trading costs and sector ranges.

Each month minimises  ½·aversion·xᵀ(S + FFᵀ)x − forecastᵀx + cost·‖x − holdings‖₁  with a budget,
a cap on each asset and a range for each sector. Only the forecast and the holdings change, so one
`Solver` serves all months.

    python examples/rebalance.py [data.npz]

The file holds `X`, the returns by day and asset.
"""

import argparse

import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl

AVERSION, CAP, FACTORS, SECTORS = 20.0, 0.03, 10, 8
BAND = 0.02  # how far a sector's share may stray from that of equal weights
MONTH, YEAR = 21, 252  # trading days


def generated(days=504, assets=300):
    """A market, sectors and each asset's own noise."""
    random = np.random.default_rng(0)
    market = random.normal(scale=0.01, size=(days, 1)) * random.uniform(0.6, 1.4, assets)
    sectors = random.normal(scale=0.006, size=(days, SECTORS))[:, np.arange(assets) % SECTORS]
    return market + sectors + random.normal(scale=0.012, size=(days, assets))


def risk_model(X):
    """The yearly variance of each asset on its own, and the loadings on the main components."""
    centred = (X - X.mean(axis=0)) * np.sqrt(YEAR / len(X))
    _, values, vectors = np.linalg.svd(centred, full_matrices=False)
    F = vectors[:FACTORS].T * values[:FACTORS]
    return (centred**2).sum(axis=0) - (F**2).sum(axis=1), F


def sector_rows(F):
    """Assets go to the component, after the market, on which they load most."""
    sector = np.abs(F[:, 1 : SECTORS + 1]).argmax(axis=1)
    return sp.csr_array((np.ones(len(F)), (sector, np.arange(len(F)))))


def backtest(X, cost):
    """The holdings before and after each month's trades, over the second half of the days."""
    n, start = X.shape[1], len(X) // 2
    own, F = risk_model(X[:start])
    S, holdings = sector_rows(F), np.full(n, 1 / n)
    limits = fl.Box(0, CAP) + fl.Composed(fl.Box(-BAND, BAND), S, center=S @ holdings)
    risk = fl.Quadratic(sp.diags_array(AVERSION * own), factors=np.sqrt(AVERSION) * F)
    solver = fl.Solver(risk, limits, fl.Affine.sum_to(n, 1.0))
    months = []
    for day in range(start, len(X), MONTH):
        forecast = 0.05 * YEAR * X[day - start : day].mean(axis=0)  # a twentieth of the momentum
        solver.update(q=-forecast, g=limits + fl.Composed(fl.L1(cost), center=holdings))
        months.append((holdings, solver.solve().x))
        holdings = months[-1][1] * (1 + X[day : day + MONTH]).prod(axis=0)
        holdings /= holdings.sum()
    return np.array(months)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", help="an .npz file; by default the data are generated")
    path = parser.parse_args(arguments).data
    data = {"X": generated()} if path is None else np.load(path)
    if "X" not in data:
        parser.error(f"{path} lacks X")
    runs = {cost: backtest(data["X"].astype(float), cost) for cost in (0.0, 0.002, 0.01, 0.05)}
    print("each month after the first, on average:\n cost  trades  turnover  assets held")
    for cost, months in runs.items():
        before, after = months[1:, 0], months[1:, 1]
        trades, turnover = (before != after).sum(1).mean(), np.abs(after - before).sum(1).mean()
        print(f"{cost:5.1%} {trades:7.1f} {turnover:9.1%} {(after > 0).sum(1).mean():12.1f}")
    return runs


if __name__ == "__main__":
    main()
