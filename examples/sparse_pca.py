"""Sparse PCA: the orthonormal X that minimises −‖AX‖² + weight·‖X‖₁.

    python examples/sparse_pca.py [data.npz]

The file holds a table `X` with a row for each sample.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import flcmo_fast as fl

COMPONENTS, WEIGHT = 3, 1.5


def generated(samples=100, n=150):
    """Three hidden factors, each of which moves its own block of columns."""
    random = np.random.default_rng(0)
    table = random.standard_normal((samples, n))
    for first, last in ((10, 45), (60, 85), (110, 128)):
        table[:, first:last] += 1.2 * random.standard_normal((samples, 1))
    return table


def components(table, weight):
    """The ordinary principal components, and the result for the sparse ones."""
    A = table - table.mean(axis=0)
    A /= np.linalg.norm(A, axis=0)
    plain = np.linalg.svd(A, full_matrices=False)[2][:COMPONENTS].T
    f = fl.Smooth(
        lambda x: -np.sum((A @ x.reshape(plain.shape)) ** 2),
        lambda x: -2 * (A.T @ (A @ x.reshape(plain.shape))).ravel(),
    )
    return plain, fl.solve(
        f, fl.L1(weight), nonlinear=fl.Orthonormal(plain.shape), x0=plain.ravel()
    )


def main(arguments=None):
    """Returns the sparse components, and the figure."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", help="an .npz file; by default the data are generated")
    path = parser.parse_args(arguments).data
    data = {"X": generated()} if path is None else np.load(path)
    if "X" not in data:
        parser.error(f"{path} lacks X")
    plain, result = components(data["X"].astype(float), WEIGHT)
    X = result.x.reshape(plain.shape)
    print(f"{result.status}: {np.count_nonzero(X)} of {X.size} loadings are not zero")
    figure, panels = plt.subplots(2, figsize=(8, 4), sharex=True, sharey=True, layout="constrained")
    for axes, loadings, title in zip(panels, (plain, X), ("PCA", "sparse PCA"), strict=True):
        axes.plot(loadings, ".", markersize=4)
        axes.set(title=title, ylabel="loading")
    panels[1].set(xlabel="column")
    return X, figure


if __name__ == "__main__":
    main()
    plt.show()
