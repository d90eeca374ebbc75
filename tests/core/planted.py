"""Random problems whose verdict and optimum are planted, in small integers, and then rescaled.

A result is judged in the original units, with nothing from the solver but x and the status.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl

KINDS = "solved", "solved", "solved", "infeasible", "unbounded"


@dataclass
class Planted:
    """½‖Ax‖² + qᵀx + Σ weight·|x| on the box, with Rx = side on the first `split` rows, ≤ after."""

    truth: str
    A: np.ndarray
    q: np.ndarray
    weight: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    R: np.ndarray
    side: np.ndarray
    split: int
    x: np.ndarray
    b: np.ndarray | None = None  # if q = −Aᵀb

    def objective(self, x):
        return 0.5 * np.sum((self.A @ x) ** 2) + self.q @ x + self.weight @ np.abs(x)

    def is_optimal(self, x):
        misfit = self.R @ x - self.side
        misfit[self.split :] = misfit[self.split :].clip(0.0)
        outside = np.maximum(self.lower - x, x - self.upper).max()
        best, terms = self.objective(self.x), np.abs(self.q) @ np.abs(self.x) + 1.0
        breach = np.abs(misfit) / (1.0 + np.abs(self.R) @ np.maximum(np.abs(self.x), 1.0))
        close = abs(self.objective(x) - best) <= 1e-6 * (abs(best) + terms)
        return close and outside <= 1e-12 and breach.max(initial=0.0) <= 1e-6


def _integers(rng, rows, n):
    """Often sparse, and often with repeated, dependent or zero rows."""
    density = rng.choice([0.25, 0.6, 1.0])
    R = rng.integers(-4, 5, (rows, n)) * (rng.random((rows, n)) < density)
    for i in range(2, rows):
        if rng.random() < 0.12:
            R[i] = rng.integers(-2, 3, 2) @ R[rng.integers(i, size=2)]
    return R.astype(float)


def plant(seed):
    rng, truth = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    n = int(rng.choice([2, 3, 5, 8, 15, 30, 60]))
    split, more = (int(rng.choice([0, 1, 2, n // 3, n // 2, n + 2])) for _ in range(2))
    A, R = _integers(rng, rng.choice([0, 1, n // 2, 2 * n]), n), _integers(rng, split + more, n)
    x = rng.integers(-3, 4, n) * (rng.random(n) < 0.7) * 1.0
    boxed, weighted = rng.choice([0.0, 0.4, 0.9]), rng.random() < 0.5
    room = rng.choice([0.0, 0.0, 1.0, 5.0], (2, n))
    room[rng.random((2, n)) >= boxed] = np.inf
    weight = rng.integers(0, 4, n) * float(weighted)
    slack = np.append(np.zeros(split), rng.choice([0.0, 0.0, 1.0, 7.0, 1e9], more))
    y = rng.integers(-2, 3, split + more) * (slack == 0.0) * 1.0
    y[split:] = np.abs(y[split:])

    # Zeros among y and the bounds' multipliers make it degenerate.
    slope = np.where(x == 0.0, rng.choice([-1, -0.5, 0, 1], n), np.sign(x)) * weight
    slope += rng.integers(0, 3, n) * (1.0 * (room[1] == 0.0) - (room[0] == 0.0))
    q = -(A.T @ (A @ x) + R.T @ y + slope)
    problem = Planted(truth, A, q, weight, x - room[0], x + room[1], R, R @ x + slack, split, x)
    if truth == "unbounded" or (truth == "infeasible" and rng.random() < 0.3):
        _open_a_ray(problem, rng)
    if truth == "infeasible":
        _add_a_contradiction(problem, rng)
    if len(A) >= n and np.linalg.cond(A) < 100:
        problem.b = -np.linalg.lstsq(A.T, problem.q)[0]
    return problem


def _open_a_ray(p, rng):
    n = p.x.size
    r = rng.integers(-2, 3, n) * (rng.random(n) < 0.5) * 1.0
    r[pivot := rng.integers(n)] = 1.0
    slack = p.side - p.R @ p.x
    for rows in (p.A, p.R):
        rows[:, pivot] -= rows @ r
    p.R[p.split :, pivot] -= rng.integers(0, 2, len(p.R) - p.split)
    p.side = p.R @ p.x + slack
    p.lower[r < 0.0], p.upper[r > 0.0] = -np.inf, np.inf
    p.q[pivot] -= p.q @ r + p.weight @ np.abs(r) + rng.choice([1.0, 0.01])


def _add_a_contradiction(p, rng):
    """A last inequality or a first equation that the others and the bounds rule out."""
    slack = p.side - p.R @ p.x
    y = rng.integers(-2, 3, len(p.R)) * (rng.random(len(p.R)) < 0.5) * (slack < 100) * 1.0
    y[p.split :] = np.abs(y[p.split :])
    t = rng.integers(-2, 3, p.x.size) * 1.0
    corner = np.where(t > 0.0, p.lower, p.upper)
    t[np.isinf(corner)] = corner[np.isinf(corner)] = 0.0
    row, side = t - y @ p.R, t @ corner - y @ p.side - rng.choice([1.0, 0.01])
    at = rng.choice([0, len(p.R)])
    p.R, p.side = np.insert(p.R, at, row, 0), np.insert(p.side, at, side)
    p.split += at == 0


def solve_rescaled(p, seed, **options):
    """The result in other units, with its x in the original ones."""
    rng, (m, n) = np.random.default_rng([seed, 1]), p.R.shape

    def units(size):
        spread = rng.choice([0, 0, 2, 8])
        return 10.0 ** (rng.uniform(-spread, spread, size) + rng.choice([0, 1, -1]) * (8 - spread))

    columns, rows, worth = units(n), units(m), units(1)[0]
    rows[~p.R.any(1)] = rows.max(initial=1.0)  # or a zero row's h would be the others' rounding
    store = sp.csr_array if rng.random() < 0.3 else np.asarray
    A, R, side = np.sqrt(worth) * p.A * columns, rows[:, None] * p.R * columns, rows * p.side
    if p.b is None:
        f = fl.Quadratic(store(A.T @ A), worth * p.q * columns)
    else:
        f = fl.LeastSquares(store(A), np.sqrt(worth) * p.b)
    box = p.lower / columns, p.upper / columns
    g = fl.L1(worth * p.weight * columns, *box) if p.weight.any() else fl.Box(*box)
    C, G, d, h = store(R[: p.split]), store(R[p.split :]), -side[: p.split], side[p.split :]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", fl.ConvergenceWarning)
        result = fl.solve(f, g, C, d, G=G, h=h, **options)
    with np.errstate(all="ignore"):
        result.x = result.x * columns
    return result


def judge(seed, **options):
    """The planted verdict, and "right", "false", or the status of a solve that gave none."""
    problem = plant(seed)
    result = solve_rescaled(problem, seed, **options)
    if result.status not in KINDS:
        return problem.truth, result.status.value
    right = result.status == problem.truth
    right = right and (result.status != "solved" or problem.is_optimal(result.x))
    return problem.truth, "right" if right else "false"
