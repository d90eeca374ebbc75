"""Whole solves, paths and re-solves: their time, iterations and memory."""

import functools
import itertools

import numpy as np

import flcmo_fast as fl
from benchmarks import extra_bytes, inner_loops, public_data, require, workloads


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
        return extra_bytes(self.solve)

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


class Controllers:
    params = ["walking", "condensed, horizon 10", "dynamics, horizon 10", "tall"]
    param_names = ["controller"]

    def setup(self, name):
        require("Composed")  # 0.1.0 calls some steps infeasible, and takes seconds on others
        with public_data():
            self.problem = inner_loops.CONTROLLERS[name]()
        self.solver = self.problem.solver()
        self.steps = [self.problem.step(k) for k in range(inner_loops.STEPS)]
        self.time_30_warm_steps(name)
        self.time_30_cold_steps(name)

    def time_30_warm_steps(self, name):
        for step in self.steps:
            self.solver.update(**step)
            self.solver.solve()

    def time_30_cold_steps(self, name):
        self.problem.solve_each(self.steps)


class Quadruped:
    def setup(self):
        with public_data():
            self.problem = inner_loops.quadruped()
        self.time_solve()

    def time_solve(self):
        self.problem.solve_each([self.problem.step(0)])


class Unmixing:
    params = ["Simplex", "Box with a sum"]
    param_names = ["form"]

    def setup(self, form):
        require("Composed")  # 0.1.0 leaves pixels unsolved, after minutes
        with public_data():
            library, pixels = inner_loops.jasper()
        box = fl.Box(0.0), fl.Affine.sum_to(library.shape[1])
        terms = (fl.Simplex(),) if form == "Simplex" else box
        self.solver = fl.Solver(fl.LeastSquares(library, pixels[0]), *terms)
        self.pixels = pixels[::10]
        self.time_200_pixels(form)

    def time_200_pixels(self, form):
        self.solver.solve_many(b=self.pixels)
