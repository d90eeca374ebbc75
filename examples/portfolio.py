"""Track an index with a few assets, whose weights sum to one.

With a budget Σw = 1, ‖w‖₁ is one plus twice the short positions, so the Lasso penalises short
sales and does nothing to a long-only portfolio. To hold fewer assets, weight each one's penalty
by the inverse of its last weight and solve again. Then refit on the assets that are left.

    python examples/portfolio.py [data.npz]

The file holds `X` (days by assets, returns), `y` (the index's returns) and optionally `names`.
"""

import argparse

import numpy as np

import flcmo_fast as fl

CAP = 0.25  # the most that one asset may weigh
DAYS_A_YEAR = 252


def generated(days=504, assets=300):
    """A market, ten sectors and each asset's own noise; the index favours the large assets."""
    random = np.random.default_rng(0)
    market = random.normal(scale=0.01, size=(days, 1)) * random.uniform(0.6, 1.4, assets)
    sectors = random.normal(scale=0.006, size=(days, 10))[:, np.arange(assets) % 10]
    X = market + sectors + random.normal(scale=0.012, size=(days, assets))
    sizes = random.lognormal(sigma=1.2, size=assets)
    return {"X": X, "y": X @ (sizes / sizes.sum())}


def track(X, y, strength):
    """Long-only weights; a greater `strength` leaves fewer assets."""
    n, limits = X.shape[1], {"lower": 0.0, "upper": CAP}
    budget, delta = fl.Affine.sum_to(n, 1.0), strength * (y @ y)
    weights = fl.lasso(X, y, 0.0, budget, **limits).x
    for _ in range(8):
        penalties = 1.0 / (weights + 0.005)
        weights = fl.lasso(X, y, delta, budget, weights=penalties, x0=weights, **limits).x
    held = weights.nonzero()[0]
    weights[held] = fl.lasso(X[:, held], y, 0.0, fl.Affine.sum_to(held.size, 1.0), **limits).x
    return weights


def tracking_error(X, y, weights):
    """Annualised."""
    return np.sqrt(DAYS_A_YEAR * np.mean((X @ weights - y) ** 2))


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", help="an .npz file; by default the data are generated")
    path = parser.parse_args(arguments).data
    data = generated() if path is None else dict(np.load(path))
    if missing := {"X", "y"} - set(data):
        parser.error(f"{path} lacks {', '.join(sorted(missing))}")

    X, y = data["X"].astype(float), data["y"].astype(float)
    names = data.get("names", [f"asset {j}" for j in range(X.shape[1])])
    past, future = slice(len(y) // 2), slice(len(y) // 2, None)
    portfolios = [track(X[past], y[past], strength) for strength in (1e-6, 1e-5, 1e-4, 1e-3)]
    print("tracking error a year, on the first half of the days (fitted) and on the second")
    print("assets   first  second")
    for weights in portfolios:
        first, second = (tracking_error(X[days], y[days], weights) for days in (past, future))
        print(f"{np.count_nonzero(weights):6d} {first:7.2%} {second:7.2%}")
    print("the smallest portfolio:")
    for j in np.argsort(-portfolios[-1])[: np.count_nonzero(portfolios[-1])]:
        print(f"{portfolios[-1][j]:7.1%}  {names[j]}")
    return portfolios


if __name__ == "__main__":
    main()
