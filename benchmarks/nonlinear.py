"""The four problems with nonlinear rows, and their asv cases."""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numba import njit

import flcmo_fast as fl
from benchmarks import public_data, require
from benchmarks.workloads import SHARED

LENGTH, MODES = 512, 4
SPACING = 50 / LENGTH


class Workload(NamedTuple):
    f: Any
    g: Any
    arguments: dict[str, Any]

    def solve(self) -> Any:
        return fl.solve(self.f, self.g, **self.arguments)


@functools.cache
def returns() -> np.ndarray:
    X = np.load(SHARED / "sp500_2010.npz")["X"].astype(float)
    return X - X.mean(axis=0)


def unit_returns() -> np.ndarray:
    return returns() / np.linalg.norm(returns(), axis=0)


def leading_vectors() -> np.ndarray:
    return np.linalg.svd(unit_returns(), full_matrices=False)[2][:5].T.ravel()


def sparse_pca() -> Workload:
    """min −‖AX‖² + ‖X‖₁ subject to XᵀX = I."""
    A = unit_returns()
    shape, gram = (A.shape[1], 5), A.T @ A
    f = fl.Smooth(
        lambda x: -x @ (gram @ x.reshape(shape)).ravel(),
        lambda x: -2 * (gram @ x.reshape(shape)).ravel(),
    )
    return Workload(f, fl.L1(1.0), {"nonlinear": fl.Orthonormal(shape), "x0": leading_vectors()})


def modes_hessian() -> sp.csr_array:
    differences = sp.eye_array(LENGTH, k=1) + sp.eye_array(LENGTH, k=1 - LENGTH)
    differences -= sp.eye_array(LENGTH)
    return sp.csr_array(sp.kron(differences.T @ differences, sp.eye_array(MODES))) / SPACING**2


def modes_start(seed: int) -> np.ndarray:
    return np.linalg.qr(np.random.default_rng(seed).standard_normal((LENGTH, MODES)))[0].ravel()


def compressed_modes(seed: int = 0) -> Workload:
    """Orthonormal functions on a circle, with little kinetic energy and a small ℓ1 norm."""
    arguments = {"nonlinear": fl.Orthonormal((LENGTH, MODES)), "x0": modes_start(seed)}
    return Workload(fl.Quadratic(modes_hessian()), fl.L1(0.1), arguments)


def risk_groups() -> np.ndarray:
    """A row of ones for each tenth of the assets, by their volatility."""
    ranks = np.linalg.norm(returns(), axis=0).argsort().argsort()
    return (10 * ranks // ranks.size == np.arange(10)[:, None]).astype(float)


def risk_budgets() -> Workload:
    """A portfolio of least variance in which each group bears a tenth of it."""
    gram, shares, n = returns().T @ returns(), risk_groups() - 0.1, returns().shape[1]
    rows = fl.Nonlinear(
        lambda x: shares @ (x * (gram @ x)), lambda x: shares * (gram @ x) + (shares * x) @ gram
    )
    g = fl.Box(0, 10 / n) + fl.Composed(fl.L1(0.002), center=1 / n)
    arguments = {"C": np.ones(n), "d": -1, "nonlinear": rows, "x0": np.full(n, 1 / n)}
    return Workload(fl.Quadratic(2 * gram), g, arguments)


@njit
def _swing(x):
    """x holds (u, ω, θ) for each step."""
    steps = x.size // 3
    h, out, speed, angle = 10 / steps, np.empty(steps), 0.0, 0.0
    for k in range(steps):
        out[k] = x[3 * k + 1] - speed - h * (x[3 * k] - np.sin(angle) - 0.1 * speed)
        speed, angle = x[3 * k + 1], x[3 * k + 2]
    return out


@njit
def _swing_jacobian(x):
    steps = x.size // 3
    h, values = 10 / steps, np.empty(4 * steps)
    rows, columns = np.empty(4 * steps, np.int64), np.empty(4 * steps, np.int64)
    for k in range(steps):
        slope = h * np.cos(x[3 * k - 1])
        for i, value in enumerate((0.1 * h - 1, slope, -h, 1.0)):
            values[4 * k + i], rows[4 * k + i], columns[4 * k + i] = value, k, 3 * k - 2 + i
    return values[2:], (rows[2:], columns[2:])


def pendulum_start(steps: int) -> np.ndarray:
    angles = np.pi * np.arange(1, steps + 1) / steps
    return np.column_stack([np.zeros(steps), np.full(steps, np.pi / 10), angles]).ravel()


def pendulum(steps: int = 400) -> Workload:
    """Swing up with the least fuel. The angle's rows are linear, and the end is a bound."""
    h, torque = 10 / steps, np.tile([1.0, 0.0, 0.0], steps)
    upper = np.where(torque > 0, 1.0, np.inf)
    lower = -upper
    lower[-2:] = upper[-2:] = 0.0, np.pi
    C = sp.kron(sp.eye_array(steps), [[0, -h, 1]]) - sp.kron(sp.eye_array(steps, k=-1), [[0, 0, 1]])
    f = fl.Quadratic(sp.diags_array(0.1 * h * torque, format="csr"))
    rows = fl.Nonlinear(_swing, _swing_jacobian)
    arguments = {"C": sp.csr_array(C), "nonlinear": rows, "x0": pendulum_start(steps)}
    return Workload(f, fl.L1(h * torque, lower=lower, upper=upper), arguments)


class NonlinearRows:
    params = ["sparse_pca", "compressed_modes", "risk_budgets", "pendulum"]
    param_names = ["workload"]

    def setup(self, workload):
        require("Nonlinear")
        with public_data():
            self.workload = globals()[workload]()
        self.workload.solve()

    def time_solve(self, workload):
        self.workload.solve()
