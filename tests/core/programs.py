"""Maros–Mészáros programs as arguments of `solve`."""

import csv

import numpy as np
import scipy.io
import scipy.sparse as sp

import flcmo_fast as fl


def published(shared):
    with open(shared / "maros_meszaros" / "optima.csv") as file:
        return {row["name"]: float(row["optimum"]) for row in csv.DictReader(file)}


def load(shared, name):
    """The arguments, and the objective's constant."""
    data = scipy.io.loadmat(shared / "maros_meszaros" / f"{name}.mat")
    q, low, high = (data[key].ravel().astype(float) for key in "qlu")
    low[low <= -1e20], high[high >= 1e20], n = -np.inf, np.inf, q.size
    box = fl.Box(low[-n:], high[-n:])
    A, low, high = sp.csr_array(data["A"], dtype=float)[:-n], low[:-n], high[:-n]
    equal = low == high
    above, below = ~equal & (high < np.inf), ~equal & (low > -np.inf)
    problem = {"f": fl.Quadratic(data["P"], q), "g": box, "C": A[equal], "d": -low[equal]}
    problem |= {"G": sp.vstack([A[above], -A[below]]), "h": np.append(high[above], -low[below])}
    return problem, float(data["r"].item())


def violation(problem, x):
    """The worst breach of a row, relative to its terms or to one."""
    C, d, G, h = (problem[key] for key in "CdGh")
    equal = np.abs(C @ x + d) / np.maximum(abs(C) @ np.abs(x), 1.0)
    below = (G @ x - h) / np.maximum(abs(G) @ np.abs(x), 1.0)
    return np.concatenate([equal, below, [0.0]]).max()
