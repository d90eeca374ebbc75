"""Ill-conditioned least squares, which the iteration alone is slow on and a finish must end."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

import flcmo_fast as fl
from benchmarks import require
from benchmarks.workloads import SHARED


class Fit(NamedTuple):
    """Least squares with a penalty, and perhaps Σx = total."""

    A: np.ndarray
    b: np.ndarray
    g: Any
    total: float | None = None

    def solve(self) -> fl.Result:
        rows = () if self.total is None else (np.ones(self.A.shape[1]), -self.total)
        return fl.solve(fl.LeastSquares(self.A, self.b), self.g, *rows)


def donors(g: Any, seed: int = 0) -> Fit:
    random = np.random.default_rng(seed)
    walks = random.standard_normal((40, 4)).cumsum(0)
    series = 50.0 + walks @ random.standard_normal((4, 2001)) + random.standard_normal((40, 2001))
    return Fit(series[:, 1:].copy(), series[:, 0].copy(), g)


def units(g: Any, seed: int = 0) -> Fit:
    random = np.random.default_rng(seed)
    scales = 10.0 ** random.uniform(-2, 3, 60)
    A = (random.standard_normal((300, 60)) + 2.0) * scales
    return Fit(A, A @ (random.standard_normal(60) / scales) + random.standard_normal(300), g, 0.0)


def nonnegative(seed: int = 0) -> Fit:
    random = np.random.default_rng(seed)
    A = random.lognormal(size=(400, 4000))
    return Fit(A, A @ (random.random(4000) * (random.random(4000) < 0.05)), fl.Box(0.0))


def prop99(g: Any, total: float | None = None) -> Fit:
    data = np.load(SHARED / "prop99.npz")
    A, b = (data[name][data["years"] <= 1988].astype(float) for name in "Xy")
    return Fit(A, b, g, total)


# Each takes a seed.
FITS = {
    "donors, Simplex": partial(donors, fl.Simplex()),
    "donors, L1Ball": partial(donors, fl.L1Ball(1.2)),
    "units, TotalVariation": partial(units, fl.TotalVariation(0.5)),
    "units, Slope": partial(units, fl.Slope(np.linspace(0.75, 0.25, 60))),
    "units, GroupL2": partial(units, fl.GroupL2(np.arange(60) // 5, 0.5)),
    "nonnegative least squares": nonnegative,
}


class Finishes:
    params = list(FITS)
    param_names = ["problem"]

    def setup(self, name):
        require("Composed")  # which came with the finishes; earlier releases solve few of these
        self.fit = FITS[name]()
        if (result := self.fit.solve()).status != "solved":
            raise RuntimeError(result.message)

    def time_solve(self, name):
        self.fit.solve()
