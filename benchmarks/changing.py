"""Workloads whose matrices change at every step, and their timings for asv."""

from typing import NamedTuple

import numba
import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks import public_data
from benchmarks.workloads import SHARED, paper

STEPS, WINDOW = 100, 100


class Unicycle(NamedTuple):
    """min ½xᵀWx subject to Cx + d = 0 and |x| ≤ limit, with a C and a d for each step."""

    W: sp.csr_array
    limit: np.ndarray
    C: list[sp.csr_array]
    d: np.ndarray

    def solver(self) -> fl.Solver:
        return fl.Solver(
            fl.Quadratic(self.W), fl.Box(-self.limit, self.limit), self.C[0], self.d[0]
        )


def unicycle(stages: int) -> Unicycle:
    """Each stage has the input u ∈ ℝ² and the next state s ∈ ℝ³, with s⁺ = As + Bu."""
    start = np.cumsum(0.05 * np.random.default_rng(0).standard_normal((STEPS, 3)), axis=0)
    start += [0.7, -0.6, 0.4]
    matrices, sides = [], np.zeros((STEPS, 3 * stages))
    for step in range(STEPS):
        C = np.zeros((3 * stages, 5 * stages))
        for k in range(stages):
            heading, speed = 0.3 + 0.05 * (step + k), 1 + 0.3 * np.sin(0.1 * (step + k))
            cos, sin, rows = 0.1 * np.cos(heading), 0.1 * np.sin(heading), slice(3 * k, 3 * k + 3)
            A = np.array([[1, 0, -speed * sin], [0, 1, speed * cos], [0, 0, 1]])
            C[rows, 5 * k : 5 * k + 5] = np.c_[[[cos, 0], [sin, 0], [0, 0.1]], -np.eye(3)]
            if k:
                C[rows, 5 * k - 3 : 5 * k] = A
            else:
                sides[step, :3] = A @ start[step]
        matrices.append(sp.csr_array(C))
    W = sp.diags_array(np.tile([0.1, 0.1, 10, 10, 1], stages), format="csr")
    return Unicycle(W, np.tile([1, 0.6, 50, 50, 50], stages), matrices, sides)


def tracker() -> list[tuple[np.ndarray, np.ndarray]]:
    """The returns of the stocks and of their index, over a window that moves a day at a time."""
    data = np.load(SHARED / "sp500_2010.npz")
    A, b = data["X"].astype(float), data["y"].astype(float)
    return [(A[day : day + WINDOW].copy(), b[day : day + WINDOW]) for day in range(STEPS)]


def through_solver(solver: fl.Solver, matrices: list, sides: np.ndarray) -> list[fl.Result]:
    results = []
    for C, d in zip(matrices, sides, strict=True):
        solver.update(C=C, d=d)
        results.append(solver.solve())
    return results


def through_windows(solver: fl.Solver, windows: list) -> list[fl.Result]:
    results = []
    for A, b in windows:
        solver.update(A=A, b=b)
        results.append(solver.solve())
    return results


@numba.njit
def through_handle(handle, values, sides, X, count):
    """Returns how many calls failed."""
    failures = 0
    for k in range(count):
        step = k % len(X)
        failures += handle.set_C(values[step]) != 0
        failures += handle.set_d(sides[step]) != 0
        failures += handle.solve(X[step]) != 0
    return failures


@numba.njit
def _new_sides(handle, sides, x):
    for k in range(len(sides)):
        handle.set_d(sides[k])
        handle.solve(x)


def _require_new_matrices() -> None:
    if not hasattr(getattr(getattr(fl, "compiled", None), "CompiledSolver", None), "set_C"):
        raise NotImplementedError("this release takes no new matrices")


class UnicycleSteps:
    params = [10, 30, 100]
    param_names = ["stages"]

    def setup(self, stages):
        _require_new_matrices()
        self.problem = problem = unicycle(stages)
        self.solver, self.handle = problem.solver(), problem.solver().compiled()
        self.values, self.X = np.array([C.data for C in problem.C]), np.empty((STEPS, 5 * stages))
        self.time_solver(stages)
        self.time_handle(stages)

    def time_solver(self, stages):
        through_solver(self.solver, self.problem.C, self.problem.d)

    def time_handle(self, stages):
        through_handle(self.handle, self.values, self.problem.d, self.X, STEPS)


class Tracker:
    def setup(self):
        _require_new_matrices()
        with public_data():
            self.windows = tracker()[:20]
        self.solver = fl.Solver(fl.LeastSquares(*self.windows[0]), fl.Simplex())
        self.time_20_days()

    def time_20_days(self):
        through_windows(self.solver, self.windows)


class Handle:
    """The paper's Lasso with a d that drifts, and matrices that stay."""

    def setup(self):
        if not hasattr(getattr(fl, "Solver", None), "compiled"):
            raise NotImplementedError("this release has no handles")
        W, C, d = paper(20, 5)
        self.handle, self.x = fl.Solver(fl.Quadratic(W), fl.L1(1.0), C, d).compiled(), np.empty(20)
        self.sides = d + np.cumsum(0.02 * np.random.default_rng(1).standard_normal((STEPS, 5)), 0)
        self.time_100_solves()

    def time_100_solves(self):
        _new_sides(self.handle, self.sides, self.x)
