"""The problems that are solved again and again: controllers, and least squares on a cone."""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks.workloads import SHARED

STEPS = 30


class Controller(NamedTuple):
    """min ½xᵀWx + qᵀx with Cx + d = 0, Gx ≤ h and bounds. q, d and h have a row for each step."""

    W: np.ndarray
    q: np.ndarray
    C: Any = None
    d: Any = None
    G: Any = None
    h: Any = None
    lower: Any = None
    upper: Any = None

    def step(self, k: int) -> dict[str, np.ndarray]:
        """The data that change, as `Solver.update` takes them."""
        tables = {"q": self.q, "d": self.d, "h": self.h}
        return {name: table[k] for name, table in tables.items() if table is not None}

    def solver(self, **options: Any) -> fl.Solver:
        """At the first step."""
        data, g = self.step(0), None if self.lower is None else fl.Box(self.lower, self.upper)
        return fl.Solver(
            fl.Quadratic(self.W, data.pop("q")), g, self.C, G=self.G, **data, **options
        )

    def solve_each(self, steps: list[dict[str, np.ndarray]]) -> list[fl.Result]:
        """From scratch, with the making of the terms."""
        W, _, C, _, G, _, lower, upper = self
        return [
            fl.solve(
                fl.Quadratic(W, step["q"]),
                None if lower is None else fl.Box(lower, upper),
                C,
                step.get("d"),
                G=G,
                h=step.get("h"),
            )
            for step in steps
        ]

    def error(self, k: int, x: np.ndarray, equations: Any, inequalities: Any) -> float:
        """The largest of the primal residual, the dual residual and the duality gap."""
        slope, errors, gap = self.W @ x + self.q[k], [0.0], 0.0
        if self.C is not None:
            residual = self.C @ x + self.d[k]
            slope, gap = slope + equations @ self.C, gap - equations @ residual
            errors += [*np.abs(residual)]
        if self.G is not None:
            residual = self.G @ x - self.h[k]
            slope, gap = slope + inequalities @ self.G, gap - inequalities @ residual
            errors += [*residual, *-inequalities]
        for sign, bound in ((1.0, self.lower), (-1.0, self.upper)):
            room = np.full(x.size, np.inf) if bound is None else sign * (x - bound)
            push = np.maximum(sign * slope, 0.0)  # the bound's multiplier, or else a residual
            errors += [*-room, *push * np.minimum(room, 1.0)]
        return max(*errors, abs(gap))


def walking() -> Controller:
    data = np.load(SHARED / "walking.npz")
    return Controller(data["W"], data["q"], G=data["G"], h=data["h"])


def quadruped() -> Controller:
    """One step only, with sparse matrices."""
    data = dict(np.load(SHARED / "quadruped.npz"))
    matrices = {name: sp.csc_matrix(data[name]) for name in "WCG"}
    return Controller(**data | matrices | {name: data[name][None] for name in "qdh"})


def _masses(count: int) -> tuple[np.ndarray, np.ndarray]:
    """A and B of masses on springs between two walls, with a force on every other one."""
    springs = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)
    states, inputs = 2 * count, (count + 1) // 2
    flow = np.zeros((states + inputs, states + inputs))
    flow[:count, count:states], flow[count:states, :count] = np.eye(count), springs
    flow[count:states, states:] = np.eye(count)[:, ::2]
    step = scipy.linalg.expm(0.5 * flow)
    return step[:states, :states], step[:states, states:]


def _trajectory(A: np.ndarray, B: np.ndarray, seed: int) -> np.ndarray:
    """States under a saturated regulator and random kicks."""
    random = np.random.default_rng(seed)
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(len(A)), np.eye(B.shape[1]))
    K = np.linalg.solve(np.eye(B.shape[1]) + B.T @ P @ B, B.T @ P @ A)
    states = [random.uniform(-1.0, 1.0, len(A))]
    for _ in range(STEPS - 1):
        state = A @ states[-1] - B @ np.clip(K @ states[-1], -0.5, 0.5)
        states.append(np.clip(state + 0.25 * random.standard_normal(len(A)), -1.2, 1.2))
    return np.array(states)


def condensed(count: int, horizon: int, soft: bool = False, seed: int = 0) -> Controller:
    """The states are eliminated. `soft` narrows their limits, with a slack at a linear cost."""
    A, B = _masses(count)
    powers = [np.linalg.matrix_power(A, k) for k in range(horizon + 1)]
    steps = range(horizon)
    forced = np.block([[powers[i - j] @ B if j <= i else 0 * B for j in steps] for i in steps])
    free, n = _trajectory(A, B, seed) @ np.vstack(powers[1:]).T, forced.shape[1]
    W, q = forced.T @ forced + 0.1 * np.eye(n), free @ forced
    limit = 1.0 if soft else 3.0
    G, h = np.vstack([forced, -forced]), np.hstack([limit - free, limit + free])
    lower, upper = np.full(n, -0.5), np.full(n, 0.5)
    if soft:
        slacks = np.tile(np.repeat(np.eye(horizon), len(A), axis=0), (2, 1))
        W, G = np.pad(W, (0, horizon)), np.hstack([G, -slacks])
        q = np.pad(q, ((0, 0), (0, horizon)), constant_values=10.0)
        lower, upper = np.pad(lower, (0, horizon)), np.append(upper, np.full(horizon, np.inf))
    return Controller(W, q, G=G, h=h, lower=lower, upper=upper)


def input_limits(count: int, horizon: int, seed: int = 0) -> Controller:
    """Condensed, with only the limits on the inputs, which are stated as rows of G."""
    W, q = condensed(count, horizon, seed=seed)[:2]
    G = np.kron(np.eye(len(W)), [[1.0], [-1.0]])
    return Controller(W, q, G=G, h=np.full((STEPS, len(G)), 0.5))


def with_dynamics(count: int, horizon: int, speeds: float = 1.0, seed: int = 0) -> Controller:
    """Inputs and states are variables. With no weight on the `speeds`, W is semidefinite."""
    A, B = _masses(count)
    (states, inputs), eye = B.shape, np.eye(horizon)
    C = np.kron(eye, np.hstack([B, -np.eye(states)]))
    C += np.kron(np.eye(horizon, k=-1), np.hstack([0 * B, A]))
    d = np.pad(_trajectory(A, B, seed) @ A.T, ((0, 0), (0, len(C) - states)))
    weights = np.tile(np.repeat([0.1, 1.0, speeds], [inputs, count, count]), horizon)
    upper = np.tile(np.repeat([0.5, 3.0], [inputs, states]), horizon)
    q = np.zeros((STEPS, upper.size))
    return Controller(np.diag(weights), q, C, d, lower=-upper, upper=upper)


def safety_filter(n: int, rows: int, seed: int = 0) -> Controller:
    """The input nearest to a wish, among many half-spaces that drift."""
    random = np.random.default_rng(seed)
    root = random.standard_normal((2 * n, n))
    q = 3 * n * (random.standard_normal(n) + 0.1 * random.standard_normal((STEPS, n)).cumsum(0))
    h = 1.0 + random.random(rows) + 0.01 * random.standard_normal((STEPS, rows)).cumsum(0)
    return Controller(root.T @ root, q, G=random.standard_normal((rows, n)), h=h)


CONTROLLERS = {
    "walking": walking,
    "condensed, horizon 10": functools.partial(condensed, 3, 10),
    "condensed, horizon 40": functools.partial(condensed, 3, 40),
    "input limits": functools.partial(input_limits, 2, 50),
    "soft limits": functools.partial(condensed, 3, 10, soft=True),
    "dynamics, horizon 10": functools.partial(with_dynamics, 2, 10),
    "dynamics, horizon 30": functools.partial(with_dynamics, 3, 30),
    "semidefinite": functools.partial(with_dynamics, 3, 15, 0.0),
    "tall": functools.partial(safety_filter, 10, 2000),
}


def jasper() -> tuple[np.ndarray, np.ndarray]:
    """The library, in Fortran order, and a row for each pixel."""
    data = np.load(SHARED / "jasper.npz")
    return np.asfortranarray(data["library"], float), data["pixels"] / 5000.0


def donors(seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """A and b, whose columns share a level and four trends."""
    random = np.random.default_rng(seed)
    trends = random.standard_normal((40, 4)).cumsum(axis=0)
    series = 50 + trends @ random.standard_normal((4, 2001)) + random.standard_normal((40, 2001))
    return series[:, 1:].copy(), series[:, 0].copy()


def cone(rows: int = 400, n: int = 4000, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Lognormal columns, and a b in their cone."""
    random = np.random.default_rng(seed)
    A = random.lognormal(size=(rows, n))
    return A, A @ (random.random(n) * (random.random(n) < 0.1))
