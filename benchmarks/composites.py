"""Seeded problems with penalties on Dx − c, sums, factor models and counts.

Each gives the arguments of `solve`, and the same problem as Clarabel likes it best.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl


class Conic(NamedTuple):
    """min ½uᵀPu + qᵀu, where b − Au is zero, then nonnegative, then in cones of three.

    Those are exponential or second-order. The first entries of u are x.
    """

    P: Any
    q: np.ndarray
    A: Any
    b: np.ndarray
    equations: int
    exponentials: int = 0
    second_orders: int = 0


class Workload(NamedTuple):
    arguments: Callable[[], dict[str, Any]]  # makes the terms anew, which is part of a solve
    conic: Callable[[], Conic]


def differences(n: int, order: int = 1) -> Any:
    D = sp.eye_array(n, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    return D


def denoising(y: np.ndarray, D: Any, weight: float) -> Workload:
    """½‖x − y‖² + weight·‖Dx‖₁."""
    (m, n), eye = D.shape, sp.eye_array

    def arguments() -> dict[str, Any]:
        return {"f": fl.LeastSquares(eye(n, format="csc"), y), "g": fl.Composed(fl.L1(weight), D)}

    def conic() -> Conic:  # in x − y, or the constant ½‖y‖² would swamp Clarabel's gap
        P = sp.diags_array(np.r_[np.ones(n), np.zeros(m)])
        A = sp.block_array([[D, -eye(m)], [-D, -eye(m)]])
        return Conic(P, np.r_[np.zeros(n), np.full(m, weight)], A, np.r_[-D @ y, D @ y], 0)

    return Workload(arguments, conic)


def trend(n: int = 20_000, seed: int = 0) -> Workload:
    """A line that bends about every 200 points, in noise."""
    random = np.random.default_rng(seed)
    slopes = random.uniform(-0.05, 0.05, n)[np.cumsum(random.random(n) < 0.005)]
    return denoising(slopes.cumsum() + random.standard_normal(n), differences(n, 2), 50.0)


def image(side: int = 100, seed: int = 0) -> Workload:
    """Overlapping rectangles, in noise."""
    random, picture = np.random.default_rng(seed), np.zeros((side, side))
    for (top, bottom), (left, right) in np.sort(random.integers(0, side, (8, 2, 2))):
        picture[top:bottom, left:right] += random.standard_normal()
    along, eye = differences(side), sp.eye_array(side)
    D = sp.vstack([sp.kron(along, eye), sp.kron(eye, along)], format="csr")
    return denoising(picture.ravel() + 0.3 * random.standard_normal(side**2), D, 0.5)


def isotropic(side: int = 100, weight: float = 0.3, seed: int = 0) -> Workload:
    """A square in noise, under isotropic total variation."""
    y, n, eye = (
        0.3 * np.random.default_rng(seed).standard_normal((side, side)),
        side**2,
        sp.eye_array,
    )
    y[side // 4 : 3 * side // 4, side // 4 : 3 * side // 4] += 1.0
    along, y = sp.vstack([differences(side), sp.csr_array((1, side))]), y.ravel()
    D = sp.vstack([sp.kron(along, eye(side)), sp.kron(eye(side), along)], format="csr")

    def arguments() -> dict[str, Any]:
        g = fl.Composed(fl.GroupL2(np.tile(np.arange(n), 2), weight), D)
        return {"f": fl.LeastSquares(eye(n, format="csc"), y), "g": g}

    def conic() -> Conic:  # in x − y, and the norm at each pixel
        by_pixel = np.arange(3 * n).reshape(3, n).T.ravel()
        A = sp.block_array([[None, -eye(n)], [-D, None]], format="csr")[by_pixel]
        P, q = sp.diags_array(np.repeat([1.0, 0.0], n)), np.repeat([0.0, weight], n)
        return Conic(P, q, A, np.r_[np.zeros(n), D @ y][by_pixel], 0, 0, n)

    return Workload(arguments, conic)


def turnover(n: int = 2_000, factors: int = 10, seed: int = 0) -> Workload:
    """A long-only portfolio with caps, and a limit on the total of its trades."""
    random, eye, cap, limit = np.random.default_rng(seed), sp.eye_array, 10 / n, 0.5
    F, held = 0.1 * random.standard_normal((n, factors)), random.dirichlet(np.full(n, 5.0))
    own, q = random.uniform(0.01, 0.1, n), -0.05 * random.standard_normal(n)

    def arguments() -> dict[str, Any]:
        g = fl.Box(0.0, cap) + fl.Composed(fl.L1Ball(limit), center=held)
        return {"f": fl.Quadratic(own, q, factors=F), "g": g, "C": fl.Affine.sum_to(n)}

    def conic() -> Conic:  # in x, Fᵀx and the sizes of the trades
        both, ones = sp.vstack([eye(n), -eye(n)]), np.ones((1, n))
        A = sp.block_array(
            [
                [ones, None, None],
                [sp.csr_array(F.T), -eye(factors), None],
                [both, None, -abs(both)],
                [both, None, None],
                [None, None, ones],
            ]
        )
        b = np.r_[1, np.zeros(factors), held, -held, np.full(n, cap), np.zeros(n), limit]
        P = sp.diags_array(np.r_[own, np.ones(factors), np.zeros(n)])
        return Conic(P, np.r_[q, np.zeros(factors + n)], A, b, 1 + factors)

    return Workload(arguments, conic)


def rebalance(n: int = 3_000, factors: int = 50, sectors: int = 12, seed: int = 0) -> Workload:
    """Risk less return plus the cost of trades, with caps, a budget and a range for each sector."""
    random, eye, cap, cost = np.random.default_rng(seed), sp.eye_array, 0.02, 0.002
    F = 0.03 * random.standard_normal((n, factors))
    F[:, 0] += 0.15
    F, own = 5**0.5 * F, 5 * random.uniform(0.1, 0.4, n) ** 2
    returns, holdings = 0.05 + 0.01 * random.standard_normal(n), random.dirichlet(np.ones(n))
    S = sp.csr_array((np.ones(n), (random.integers(sectors, size=n), np.arange(n))))
    low, high = 0.9 * (S @ holdings), 1.1 * (S @ holdings)

    def arguments() -> dict[str, Any]:
        trades = fl.Composed(fl.L1(cost), center=holdings)
        return {
            "f": fl.Quadratic(sp.diags_array(own, format="csc"), -returns, factors=F),
            "g": trades + fl.Box(0.0, cap) + fl.Composed(fl.Box(low, high), S),
            "C": fl.Affine.sum_to(n),
        }

    def conic() -> Conic:  # in x, Fᵀx and the sizes of the trades
        A = sp.block_array(
            [
                [np.ones((1, n)), None, None],
                [sp.csr_array(F.T), -eye(factors), None],
                [sp.vstack([eye(n), -eye(n)]), None, sp.vstack([-eye(n), -eye(n)])],
                [sp.vstack([eye(n), -eye(n), S, -S]), None, None],
            ]
        )
        b = np.r_[1, np.zeros(factors), holdings, -holdings, np.full(n, cap), 0 * own, high, -low]
        P = sp.diags_array(np.r_[own, np.ones(factors), np.zeros(n)])
        return Conic(P, np.r_[-returns, np.zeros(factors), np.full(n, cost)], A, b, 1 + factors)

    return Workload(arguments, conic)


def _sparse_zero_sum(random: np.random.Generator, n: int, nonzeros: int) -> np.ndarray:
    x, values = np.zeros(n), random.standard_normal(nonzeros)
    x[random.choice(n, nonzeros, replace=False)] = values - values.mean()
    return x


def quantile(rows: int = 3_000, n: int = 40, tau: float = 0.8, seed: int = 0) -> Workload:
    random, eye, weight = np.random.default_rng(seed), sp.eye_array, 30.0
    A = random.standard_normal((rows, n))
    b = A @ _sparse_zero_sum(random, n, 10) + random.standard_t(3, rows)

    def arguments() -> dict[str, Any]:
        g = fl.Composed(fl.Pinball(tau), A, center=b) + fl.L1(weight)
        return {"f": None, "g": g, "C": fl.Affine.zero_sum(n)}

    def conic() -> Conic:  # the loss is Σ t − τ(Ax − b), with t ≥ 0 and t ≥ Ax − b; A occurs once
        M = sp.block_array(
            [
                [np.ones((1, n)), None, None],
                [sp.csr_array(A), -eye(rows), None],
                [None, -eye(rows), None],
                [sp.vstack([eye(n), -eye(n)]), None, sp.vstack([-eye(n), -eye(n)])],
            ]
        )
        q = np.r_[-tau * A.sum(0), np.ones(rows), np.full(n, weight)]
        return Conic(sp.csc_array((q.size, q.size)), q, M, np.r_[0, b, np.zeros(rows + 2 * n)], 1)

    return Workload(arguments, conic)


def counts(rows: int = 200, n: int = 600, seed: int = 0) -> Workload:
    random, eye = np.random.default_rng(seed), sp.eye_array
    A = random.standard_normal((rows, n))
    y = random.poisson(np.exp(0.3 * A @ _sparse_zero_sum(random, n, 10))).astype(float)
    weight = 0.1 * np.abs(A.T @ (y - 1.0)).max()

    def arguments() -> dict[str, Any]:
        return {"f": fl.Poisson(A, y), "g": fl.L1(weight), "C": fl.Affine.zero_sum(n)}

    def conic() -> Conic:  # in x, |x| and exp(Ax)
        cones = sp.block_array(
            [[-A, None], [np.zeros_like(A), None], [None, -eye(rows)]], format="csr"
        )
        cones = cones[np.arange(3 * rows).reshape(3, rows).T.ravel()]
        M = sp.block_array(
            [
                [np.ones((1, n)), None, None],
                [sp.vstack([eye(n), -eye(n)]), sp.vstack([-eye(n), -eye(n)]), None],
                [cones[:, :n], None, cones[:, n:]],
            ]
        )
        q = np.r_[-A.T @ y, np.full(n, weight), np.ones(rows)]
        b = np.r_[np.zeros(1 + 2 * n), np.tile([0.0, 1.0, 0.0], rows)]
        return Conic(sp.csc_array((q.size, q.size)), q, M, b, 1, rows)

    return Workload(arguments, conic)
