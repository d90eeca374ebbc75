"""The seeded problems that asv, pytest-benchmark and the side-by-side runs share."""

import csv
import functools
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

SHARED = Path(os.environ.get("FLCMO_DATA") or Path(__file__).absolute().parents[2] / "shared/data")
NO_DATA = f"the public data is not in {SHARED}; docs/data.md says how to get it"

PLAIN = {"accelerate": False, "polish": False, "tol": 0}

# rows, columns, true nonzeros, zero-sum groups
WIDE = {
    "wide-S": (200, 2_000, 20, 1),
    "wide-M": (500, 20_000, 50, 1),
    "wide-L": (1_000, 100_000, 100, 10),
}

# The table, the degree, and the optimum under a zero sum at δ = 1e-3 and 1e-4 of ‖Aᵀb‖∞.
MONOMIALS = {
    "pyrim5": ("pyrim", 5, {1e-3: 0.0756122653, 1e-4: 0.0107862303}),
    "bodyfat7": ("bodyfat", 7, {1e-3: 0.535832645, 1e-4: 0.0550864669}),
    "triazines4": ("triazines", 4, {1e-3: 0.545206983, 1e-4: 0.115600628}),
}


class Regression(NamedTuple):
    """½‖Ax − b‖² + δ‖x‖₁ subject to Cx + d = 0."""

    A: Any
    b: np.ndarray
    C: Any
    d: np.ndarray

    def delta(self, fraction: float) -> float:
        return fraction * float(np.abs(self.A.T @ self.b).max())


@functools.cache
def paper(n: int = 100, m: int = 50, seed: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """W, C and d of the paper's Lasso, ½xᵀWx + ‖x‖₁."""
    random = np.random.default_rng(seed)
    A = random.standard_normal((n, n))
    return A.T @ A, random.standard_normal((m, n)), random.standard_normal(m)


def pursuit(
    m: int = 500, n: int = 5_000, nonzeros: int = 60, seed: int = 0
) -> tuple[np.ndarray, ...]:
    """C, d and the sparse solution."""
    random = np.random.default_rng(seed)
    C, x = random.standard_normal((m, n)), np.zeros(n)
    x[random.choice(n, nonzeros, replace=False)] = random.standard_normal(nonzeros)
    return C, -C @ x, x


def group_rows(labels: np.ndarray) -> Any:
    """A zero-sum row for each label."""
    groups = np.unique(labels, return_inverse=True)[1]
    if groups.max() == 0:
        return np.ones((1, groups.size))
    return sp.csr_array((np.ones(groups.size), (groups, np.arange(groups.size))))


def _planted(A: Any, nonzeros: int, groups: int, random: np.random.Generator) -> Regression:
    """A response from a sparse x that meets the constraint, with noise a third of the signal."""
    rows, n = A.shape
    labels, x = np.arange(n) * groups // n, np.zeros(n)
    support = random.choice(n, nonzeros, replace=False)
    values, own = random.standard_normal(nonzeros), labels[support]
    x[support] = values - (np.bincount(own, values) / np.maximum(np.bincount(own), 1))[own]
    signal = A @ x
    b = signal + signal.std() / 3 * random.standard_normal(rows)
    return Regression(A, b, group_rows(labels), np.zeros(groups))


@functools.lru_cache(1)
def wide(rows: int, n: int, nonzeros: int, groups: int, seed: int = 0) -> Regression:
    """Dense, in Fortran order, with neighbouring columns correlated 0.5."""
    random = np.random.default_rng(seed)
    columns = random.standard_normal((n, rows))
    for j in range(1, n):
        columns[j] = 0.5 * columns[j - 1] + 0.75**0.5 * columns[j]
    return _planted(columns.T, nonzeros, groups, random)


def sparse(
    rows: int = 20_000, n: int = 1_000_000, nonzeros: int = 500, groups: int = 100, seed: int = 0
) -> Regression:
    """CSC with 20 entries a column; the defaults are sparse-XL."""
    random, each = np.random.default_rng(seed), 20
    indices = random.integers(rows, size=n * each, dtype=np.int32)
    pointers = np.arange(0, n * each + 1, each, dtype=np.int32)
    A = sp.csc_array((random.standard_normal(n * each), indices, pointers), shape=(rows, n))
    A.sum_duplicates()
    return _planted(A, nonzeros, groups, random)


def monomials(table: np.ndarray, degree: int) -> np.ndarray:
    """Every monomial up to the degree, of the features that vary, each scaled to [−1, 1]."""
    table = table[:, np.ptp(table, axis=0) > 0].astype(float)
    features = (2 * (table - table.min(axis=0)) / np.ptp(table, axis=0) - 1).T
    count = len(features)
    columns = np.ones((math.comb(count + degree, degree), len(table)))
    # Of the last degree, the monomials with no feature before the j-th start at firsts[j].
    firsts, end = [0] * count, 1
    for _ in range(degree):
        stop = end
        for j, feature in enumerate(features):
            lower, firsts[j] = columns[firsts[j] : stop], end
            np.multiply(lower, feature, out=columns[end : end + len(lower)])
            end += len(lower)
    return columns.T


def expanded(name: str) -> Regression:
    """A public table expanded to monomials, with a zero sum."""
    table, degree, _ = MONOMIALS[name]
    data = np.load(SHARED / "tables.npz")
    A = monomials(data[f"{table}_X"], degree)
    return Regression(A, data[f"{table}_y"].astype(float), np.ones((1, A.shape[1])), np.zeros(1))


def real_cases() -> list[dict[str, str]]:
    """The rows of the table of reference optima; none where the public data is absent."""
    table = SHARED / "lasso_optima.csv"
    return list(csv.DictReader(table.read_text().splitlines())) if table.exists() else []


def real(name: str, constraint: str) -> Regression:
    """A public data set, prepared as its reference optima assume."""
    data = np.load(SHARED / f"{name}.npz")
    A, b = data["X"].astype(float), data["y"].astype(float)
    if name in ("combo", "tara"):
        A = np.log(A + 0.5)
    if name in ("combo", "tara", "riboflavin", "mice"):
        A -= A.mean(axis=0)
    if name != "sp500_2010":
        b -= b.mean()
    C = group_rows(data["phylum"] if constraint == "phylum" else np.zeros(A.shape[1]))
    return Regression(A, b, C, np.full(C.shape[0], -1.0 if constraint == "budget" else 0.0))


def corner(name: str, rows: int, n: int, seed: int = 0) -> Regression:
    """Random rows and columns of a public data set, centred again, with a zero sum."""
    (A, b, _, _), random = real(name, "zero_sum"), np.random.default_rng(seed)
    kept = random.choice(b.size, rows, replace=False)
    A, b = A[kept], b[kept]
    A = A[:, random.choice(np.ptp(A, axis=0).nonzero()[0], n, replace=False)]
    A = np.asfortranarray(A - A.mean(axis=0))
    return Regression(A, b - b.mean(), np.ones((1, n)), np.zeros(1))


def genotypes(rows: int, n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Allele counts as int8 in Fortran order, two float covariates, and a trait."""
    random, counts = np.random.default_rng(seed), np.zeros((n, rows), np.int8)
    frequencies = random.integers(25, 128, (n, 1), np.uint8)  # out of 256
    for _ in range(2):
        counts += random.integers(0, 256, (n, rows), np.uint8) < frequencies
    covariates = np.column_stack([random.normal(50, 10, rows), random.integers(2, size=rows)])
    signal = np.resize([0.5, -0.5], 20) @ counts[random.choice(n, 20, replace=False)]
    return counts.T, covariates, signal + covariates @ [0.05, 0.5] + random.standard_normal(rows)


PENALTY_SIZE = 1024
# The arguments of each penalty.
PENALTIES = {
    "L1": (0.5,),
    "ElasticNet": (0.5, 1.0),
    "Box": (-1.0, 1.0),
    "GroupL2": (np.arange(PENALTY_SIZE) // 8, 1.0),
    "Simplex": (),
    "L1Ball": (50.0,),
    "L2Ball": (5.0,),
    "TotalVariation": (0.5,),
    "Nuclear": ((32, 32), 1.0),
    "Slope": (np.linspace(1.0, 0.1, PENALTY_SIZE),),
    "MCP": (0.5, 3.0),
    "SCAD": (0.5, 3.7),
    "Pinball": (0.8,),
}
KERNELS = "prox_gradient", "correct", "advance"


def kernel_calls(name: str, n: int, m: int, times: int) -> tuple[Callable[[], None], Any]:
    """A call that runs one kernel of the step that many times, and the run that it works on."""
    from flcmo_fast import L1, Quadratic
    from flcmo_fast.model.options import Options
    from flcmo_fast.model.problem import checked_problem
    from flcmo_fast.prepare.session import Session

    W, C, d = paper(n, m)
    # Poles near the unit circle keep v away from subnormal numbers, which are slow.
    options = Options(step=0.2 / n, poles=1 - 1e-5, v0=np.ones(m), max_iter=3, **PLAIN)
    session = Session(checked_problem(Quadratic(W), L1(1.0), C, d), options)
    session.step(3)
    plan = getattr(session.run, "plan", session.run)  # release 0.2.0 has no plan
    loop, repeat, which = plan.iteration, _repeater(), KERNELS.index(name)
    repeat(loop, which, 0)
    return lambda: repeat(loop, which, times), loop


@functools.cache
def _repeater() -> Callable[..., None]:
    from flcmo_fast.core.step import advance, correct, prox_gradient
    from flcmo_fast.runtime.jit import entry

    def repeat(run: Any, which: int, times: int) -> None:
        for _ in range(times):
            if which == 0:
                prox_gradient(run.plant, run.state, True)
            elif which == 1:
                correct(run.plant, run.state)
            else:
                advance(run.plant, run.state)

    return entry(repeat)


ENGINE_CASES = "paper's Lasso", "paper's Lasso, 500×100", "wide-S", "wide-M"


def engine_steps(name: str, times: int) -> tuple[Callable[[], None], Any]:
    """A call that takes that many steps of the engine on a solution's face, and the engine."""
    import flcmo_fast as fl

    if not hasattr(getattr(fl, "core", None), "correction"):
        raise NotImplementedError("this release has no engine")
    if name in WIDE:
        w = wide(*WIDE[name])
        solver = fl.Solver(fl.LeastSquares(w.A, w.b), fl.L1(w.delta(0.02)), w.C, threads=1)
    else:
        W, C, d = paper(500, 100) if "500" in name else paper()
        solver = fl.Solver(fl.Quadratic(W), fl.L1(1.0), C, d, threads=1)
    solver.solve()
    route: Any = solver._route
    engine = (route._candidates._solver if name in WIDE else route.run.plan.active_set).engine
    repeat = _engine_repeater()
    repeat(engine, 0)
    return lambda: repeat(engine, times), engine


@functools.cache
def _engine_repeater() -> Callable[..., None]:
    from flcmo_fast.core.active_set.engine import take_step
    from flcmo_fast.runtime.jit import entry

    def repeat(engine: Any, times: int) -> None:
        for _ in range(times):
            engine.first_new = engine.variables.count
            take_step(engine)

    return entry(repeat)
