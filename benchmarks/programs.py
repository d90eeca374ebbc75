"""Sparse programs, and penalties on Dx − c: their time and memory."""

import functools
import tracemalloc

import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks import composites, require


def heating(side=50):
    """Steer Poisson's equation on a grid towards a bump, with bounded sources and temperatures."""
    n, eye = side * side, sp.eye_array
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    wave = np.sin(np.linspace(0.0, np.pi, side))
    W = sp.diags_array(np.repeat([1.0, 1e-3], n), format="csc")
    q = np.append(-np.outer(wave, wave), np.zeros(n))
    C = sp.hstack([sp.kronsum(line, line), -eye(n) / side**2], format="csr")
    return {"f": fl.Quadratic(W, q), "g": fl.Box(0.0, np.repeat([0.7, 14.0], n)), "C": C}


class Programs:
    params = ["heating", "rebalance", "trend", "image", "quantile", "counts"]
    param_names = ["problem"]

    def setup(self, name):
        require("Composed")
        if name == "heating":
            self.solve = functools.partial(fl.solve, **heating())
        else:
            arguments = getattr(composites, name)().arguments
            self.solve = lambda: fl.solve(**arguments())
        if (result := self.solve()).status != "solved":
            raise RuntimeError(result.message)

    def time_solve(self, name):
        self.solve()

    def track_peak_extra_memory(self, name):
        tracemalloc.start()
        self.solve()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    track_peak_extra_memory.unit = "bytes"
