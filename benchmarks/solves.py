"""Whole solves, paths and re-solves: their time, iterations and memory."""

import functools
import itertools
import tracemalloc

import numpy as np

import flcmo_fast as fl
from benchmarks import workloads


@functools.cache
def _solve(name):
    if name == "paper":
        W, C, d = workloads.paper()
        return lambda: fl.solve(fl.Quadratic(W), fl.L1(1.0), C, d)
    if name == "pursuit":
        return functools.partial(fl.basis_pursuit, *workloads.pursuit()[:2])
    kind, fraction = name.split(", ")
    if kind == "sparse":
        w = workloads.sparse(4_000, 100_000, 100, 20)
    else:
        w = workloads.wide(*workloads.WIDE[kind])
    return functools.partial(fl.lasso, w.A, w.b, w.delta(float(fraction)), w.C)


class Solves:
    params = ["paper", "pursuit", "wide-S, 0.02", "wide-M, 0.1", "wide-M, 0.02", "sparse, 0.03"]
    param_names = ["problem"]

    def setup(self, name):
        self.solve = _solve(name)
        self.result = self.solve()
        if self.result.status != "solved":
            raise RuntimeError(self.result.message)

    def time_solve(self, name):
        self.solve()

    def track_steps_taken(self, name):
        return self.result.iterations

    track_steps_taken.unit = "iterations"

    def track_peak_extra_memory(self, name):
        tracemalloc.start()
        self.solve()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    track_peak_extra_memory.unit = "bytes"

    def peakmem_process(self, name):
        self.solve()


class Path:
    def setup(self):
        self.problem = workloads.wide(*workloads.WIDE["wide-S"])[:3]
        fl.lasso_path(*self.problem, n_deltas=5)

    def time_path(self):
        fl.lasso_path(*self.problem)


class Resolves:
    def setup(self):
        W, C, d = workloads.paper(20, 5)
        drift = d + 0.02 * np.random.default_rng(0).standard_normal((100, 5)).cumsum(axis=0)
        self.solver = fl.Solver(fl.Quadratic(W), fl.L1(1.0), C, d)
        self.sides = itertools.cycle([*drift, *drift[::-1]])
        self.time_100_resolves()

    def time_100_resolves(self):
        for d in itertools.islice(self.sides, 100):
            self.solver.update(d=d)
            self.solver.solve()
