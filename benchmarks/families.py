"""Families of problems in which one number sets the size. A larger one extends a smaller one."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks.composites import differences


class Member(NamedTuple):
    """f is `loss(matrix, vector)`. `moves` lists new data, if the time is that of a warm step."""

    loss: Any
    matrix: Any
    vector: Any
    g: Any
    rows: dict[str, Any] = {}
    moves: list[dict[str, Any]] = []


class Family(NamedTuple):
    member: Callable[[int], Member]
    first: int
    last: int


def normal(seed: int, rows: int, columns: int | None = None) -> np.ndarray:
    """Each entry is the same whatever the shape."""
    if columns is None:
        return np.random.default_rng(seed).standard_normal(rows)
    return np.array(
        [np.random.default_rng([seed, i]).standard_normal(columns) for i in range(rows)]
    )


def _regression(rows: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    A = normal(0, rows, n)
    return A, A[:, :10] @ (-1.0) ** np.arange(10) + normal(1, rows)


def paper(n: int) -> Member:
    A = normal(0, n, n)
    rows = {"C": normal(1, n // 2, n), "d": normal(2, n // 2)}
    return Member(fl.Quadratic, A.T @ A, None, fl.L1(1.0), rows)


def lasso(rows: int, n: int, equations: int = 1) -> Member:
    A, b = _regression(rows, n)
    C = np.ones((1, n)) if equations == 1 else normal(2, equations, n)
    return Member(fl.LeastSquares, A, b, fl.L1(0.05 * np.abs(b @ A).max()), {"C": C})


def logistic(n: int) -> Member:
    A, b = _regression(200, n)
    return Member(fl.Logistic, A, np.sign(b), fl.L1(5.0), {"C": np.ones((1, n))})


def groups(n: int) -> Member:
    g = fl.GroupL2(np.arange(n) // 4, 40.0)
    return Member(fl.LeastSquares, *_regression(100, n), g, {"C": np.ones((1, n))})


def nonnegative(rows: int, n: int, g: Any) -> Member:
    A = np.abs(normal(0, rows, n))
    return Member(fl.LeastSquares, A, A[:, :10].mean(axis=1) + 0.1 * normal(1, rows), g)


def pursuit(m: int) -> Member:
    C, k = normal(0, m, 10 * m), m // 10
    return Member(None, None, None, fl.L1(1.0), {"C": C, "d": C[:, :k] @ normal(1, k)})


def program(n: int, inequalities: int, g: Any = None) -> Member:
    A = normal(0, 2 * n, n)
    rows = {"G": normal(1, inequalities, n), "h": np.ones(inequalities)} if inequalities else {}
    return Member(fl.Quadratic, A.T @ A / n, 2.0 * normal(2, n), g, rows)


def portfolio(n: int) -> Member:
    F = normal(0, n, 5)
    W = F @ F.T + np.diag(1.0 + normal(1, n) ** 2)
    return Member(fl.Quadratic, W, 0.1 * normal(2, n), fl.Box(0.0), {"C": np.ones(n), "d": -1.0})


def controller(horizon: int, warm: bool = False) -> Member:
    """Three masses on springs. Each stage has two inputs and then six states."""
    eye, springs = np.eye(3), np.eye(3, k=1) + np.eye(3, k=-1) - 2.0 * np.eye(3)
    A = np.block([[eye + 0.04 * springs, 0.2 * eye], [0.2 * springs, eye]])
    B = 0.2 * np.eye(6)[:, [3, 5]]
    C = sp.kron(sp.eye_array(horizon), np.hstack([B, -np.eye(6)]))
    C = sp.csr_array(C + sp.kron(sp.eye_array(horizon, k=-1), np.hstack([0.0 * B, A])))
    C.eliminate_zeros()
    limits = np.tile([0.5] * 2 + [4.0] * 6, horizon)
    W = sp.diags_array(np.tile([0.1] * 2 + [1.0] * 6, horizon), format="csc")
    sides = [
        np.pad(A @ (0.5 * np.cos(0.1 * k + np.arange(6))), (0, 6 * horizon - 6)) for k in range(9)
    ]
    moves = [{"d": d} for d in sides + sides[::-1]] if warm else []
    return Member(fl.Quadratic, W, None, fl.Box(-limits, limits), {"C": C, "d": sides[0]}, moves)


def isotonic(n: int) -> Member:
    y = np.linspace(0.0, 3.0, n) + normal(0, n)
    return Member(fl.LeastSquares, sp.eye_array(n, format="csc"), y, None, {"G": -differences(n)})


def banded(n: int) -> Member:
    D = differences(n)
    W = sp.csc_array(10.0 * D.T @ D + sp.eye_array(n))
    return Member(fl.Quadratic, W, 3.0 * normal(0, n), fl.Box(-0.5, 0.5))


def sparse_lasso(n: int) -> Member:
    A = sp.csc_array(normal(0, 300, n) * (normal(1, 300, n) > 2.0))
    b = A[:, :20] @ normal(2, 20) + 0.1 * normal(3, 300)
    return Member(fl.LeastSquares, A, b, fl.L1(0.3), {"C": np.ones((1, n))})


FAMILIES = {
    "the paper's Lasso": Family(paper, 20, 500),
    "Lasso, 100 rows": Family(lambda n: lasso(100, n), 20, 6000),
    "Lasso, twice as many rows": Family(lambda n: lasso(2 * n, n), 20, 1000),
    "Lasso, 200×1,000, by equations": Family(lambda m: lasso(200, 1000, m), 10, 400),
    "Lasso, sparse": Family(sparse_lasso, 100, 4000),
    "logistic Lasso": Family(logistic, 20, 3000),
    "group Lasso": Family(groups, 40, 3000),
    "nonnegative, square": Family(lambda n: nonnegative(n, n, fl.Box(0.0)), 20, 1200),
    "simplex, 100 rows": Family(lambda n: nonnegative(100, n, fl.Simplex()), 20, 60_000),
    "basis pursuit": Family(pursuit, 20, 450),
    "dense box": Family(lambda n: program(n, 0, fl.Box(-1.0, 1.0)), 20, 1200),
    "dense inequalities": Family(lambda n: program(n, 2 * n), 20, 900),
    "20 variables, by inequalities": Family(lambda m: program(20, m), 20, 300_000),
    "ℓ1 and 20 variables, by inequalities": Family(lambda m: program(20, m, fl.L1(0.1)), 20, 3000),
    "portfolio": Family(portfolio, 20, 1500),
    "controller, cold": Family(controller, 5, 200),
    "controller, warm": Family(lambda horizon: controller(horizon, True), 5, 200),
    "isotonic": Family(isotonic, 30, 1500),
    "banded box": Family(banded, 30, 1500),
}
