"""ℓ1 trend filtering: the piecewise linear x that minimises ½‖x − y‖² + weight·‖D₂x‖₁.

    python examples/trend_filter.py [data.npz]

The file holds the series `y`.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl

WEIGHTS = 50.0, 2000.0


def generated(n=2000):
    """A random walk whose drift changes now and then."""
    random = np.random.default_rng(1)
    drift = random.normal(scale=0.001, size=n)[np.cumsum(random.random(n) < 0.004)]
    return 7.0 + np.cumsum(drift + random.normal(scale=0.008, size=n))


def trend(y, weight):
    """The result, and the points at which the trend bends."""
    D = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(y.size - 2, y.size))
    result = fl.solve(fl.LeastSquares(sp.eye_array(y.size), y), fl.Composed(fl.L1(weight), D))
    return result, 1 + np.flatnonzero(np.abs(D @ result.x) > 1e-9 * np.abs(y).max())


def main(arguments=None):
    """Returns the results and their bends, and the figure."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", help="an .npz file; by default the data are generated")
    path = parser.parse_args(arguments).data
    data = {"y": generated()} if path is None else np.load(path)
    if "y" not in data:
        parser.error(f"{path} lacks y")
    y = data["y"].astype(float)
    fits = [trend(y, weight) for weight in WEIGHTS]
    figure, axes = plt.subplots(figsize=(8, 3.6), layout="constrained")
    axes.plot(y, color="0.7", linewidth=0.7, label="data")
    for weight, (result, bends) in zip(WEIGHTS, fits, strict=True):
        label = f"weight {weight:g}: {bends.size} bends"
        print(f"{label}, objective {result.objective:.8f}")
        axes.plot(result.x, marker="o", markersize=4, markevery=list(bends), label=label)
    axes.set(xlabel="time", ylabel="y")
    axes.legend()
    return fits, figure


if __name__ == "__main__":
    main()
    plt.show()
