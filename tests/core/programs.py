"""Published quadratic programs, and the field's absolute test of an answer."""

import csv
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl
from flcmo_fast.cli.files import load_mat

ABSOLUTE = 1e-6


class Program(NamedTuple):
    """min ½xᵀWx + qᵀx + constant with Cx + d = 0, low ≤ Ax ≤ high and lower ≤ x ≤ upper."""

    W: Any
    q: np.ndarray
    constant: float
    C: Any
    d: np.ndarray
    A: Any
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def inequalities(self):
        """G and h, with two rows for a range."""
        above, below = self.high < np.inf, self.low > -np.inf
        G = sp.vstack([self.A[above], -self.A[below]], format="csr")
        return G, np.append(self.high[above], -self.low[below])

    def solve(self, inequalities=None, **options):
        G, h = inequalities or self.inequalities()
        f, g = fl.Quadratic(self.W, self.q), fl.Box(self.lower, self.upper)
        return fl.solve(f, g, self.C, self.d, G=G, h=h, **options)

    def objective(self, x):
        return 0.5 * x @ (self.W @ x) + self.q @ x + self.constant

    def violation(self, x):
        """The worst breach of a row, relative to its terms or to one."""
        G, h = self.inequalities()
        equal = np.abs(self.C @ x + self.d) / np.maximum(abs(self.C) @ np.abs(x), 1.0)
        below = (G @ x - h) / np.maximum(abs(G) @ np.abs(x), 1.0)
        return np.concatenate([equal, below, self.lower - x, x - self.upper, [0.0]]).max()

    def error(self, x, on_C, on_A, on_bounds):
        """The largest of the primal residual, the dual residual and the duality gap.

        A multiplier is positive on an upper side and negative on a lower one.
        """
        values, weights = np.append(self.A @ x, x), np.append(on_A, on_bounds)
        low, high = np.append(self.low, self.lower), np.append(self.high, self.upper)
        primal = np.concatenate([np.abs(self.C @ x + self.d), low - values, values - high]).max()
        gradient = self.W @ x + self.q
        dual = np.abs(gradient + self.C.T @ on_C + self.A.T @ on_A + on_bounds).max()
        sides = np.where(weights > 0.0, high, np.where(weights < 0.0, low, 0.0))
        return np.max([primal, dual, abs(gradient @ x - self.d @ on_C + sides @ weights)])

    def error_of(self, result):
        """A result has no multipliers for the bounds, so each active one takes what it can."""
        x, above, on_A = result.x, self.high < np.inf, np.zeros(self.high.size)
        on_A[above] = result.inequality_multipliers[: above.sum()]
        on_A[self.low > -np.inf] -= result.inequality_multipliers[above.sum() :]
        rest = -(self.W @ x + self.q + self.C.T @ result.multipliers + self.A.T @ on_A)
        active = np.where(rest > 0.0, x == self.upper, x == self.lower)
        return self.error(x, result.multipliers, on_A, rest * active)


def published(shared):
    with open(shared / "maros_meszaros" / "optima.csv") as file:
        return {row["name"]: float(row["optimum"]) for row in csv.DictReader(file)}


def load(shared, name):
    """A Maros–Mészáros program, or "quadruped"."""
    if name == "quadruped":
        data = np.load(shared / "quadruped.npz")
        W, C, G = (sp.csr_array(data[key], dtype=float) for key in "WCG")
        q, d, h, lower, upper = (data[key].astype(float) for key in [*"qdh", "lower", "upper"])
        return Program(W, q, 0.0, C, d, G, np.full(h.size, -np.inf), h, lower, upper)
    data = load_mat(shared / "maros_meszaros" / f"{name}.mat")
    q, low, high = (data[key].ravel().astype(float) for key in "qlu")
    low[low <= -1e20], high[high >= 1e20], n = -np.inf, np.inf, q.size
    W, A = sp.csc_array(data["P"], dtype=float), sp.csr_array(data["A"], dtype=float)
    equal = np.flatnonzero(low[:-n] == high[:-n])
    rest = np.flatnonzero(low[:-n] != high[:-n])
    rows = A[equal], -low[equal], A[rest], low[rest], high[rest]
    return Program(W, q, float(data["r"].item()), *rows, low[-n:], high[-n:])
