"""A feasible point with a low objective, from Clarabel.

Clarabel is not trusted. Its point is moved until it is feasible in extended precision, and its
objective is computed there, so an answer that lies above it is certainly not optimal.
"""

from typing import NamedTuple

import numpy as np

from tests.sweep.conic import Expression, Program
from tests.sweep.losses import LONG, ROUNDING

_EXACT = 64 * np.finfo(LONG).eps  # of its terms: an equation that holds in extended precision
_MOST_WHITENED = 41  # columns; whitening makes every row of the program dense


class Witness(NamedTuple):
    objective: float
    rounding: float  # of that objective, were it computed in double precision


def objective(problem, x, intercept):
    """f + g without the indicators, and how far rounding in double precision can move it."""
    value, rounding = problem.f.value(x, LONG(intercept))
    for part in problem.parts:
        z, sizes = part.argument(x)
        value += part.value(z)
        rounding += ROUNDING * part.steepness() * sizes.sum()
    return value, rounding


def equations(problem):
    """C and d, with the sum of a simplex."""
    totals = [part.arguments["total"] for part in problem.parts if part.kind == "Simplex"]
    ones = np.ones((len(totals), problem.C.shape[1]))
    return np.vstack([problem.C, ones]), np.concatenate([problem.d, np.negative(totals)])


def inequalities(problem):
    """G and h, less the rows that the data's rounding or an infinite h make void."""
    kept = problem.G.any(1) & (problem.h < 1e20)
    return problem.G[kept], problem.h[kept]


def find_witness(problem):
    f, n = problem.f, problem.anchor.size
    bases = _bases(problem)
    anchor = _on_equations(problem, problem.anchor.astype(LONG), bases[0])
    best, point = Witness(np.inf, 0.0), (np.zeros(n, LONG), LONG(0))
    for x in (anchor, point[0]):
        if _feasible(problem, x):
            best = min(best, Witness(*map(float, objective(problem, x, 0.0))))
    unit = 1.0
    for basis in bases:  # each attempt is centred on the best point so far
        x, intercept, bound = _clarabel_point(problem, basis, *point, unit)
        if (x := _repaired(problem, x, anchor, basis)) is not None:
            if f.intercept:
                intercept -= f.A.mean(0, dtype=LONG) @ x
            found = Witness(*map(float, objective(problem, x, intercept)))
            if found.objective < best.objective:
                best, point = found, (x, intercept)
        size = max(abs(best.objective), 1e-12)
        if basis is bases[1] and abs(best.objective - bound) <= 1e-8 * size and unit < 1e2 * size:
            break
        unit = size
    return best


def _bases(problem):
    """Changes of variables x = basis·u that scale the columns, and take out their level."""
    A, n = problem.f.A.astype(LONG), problem.anchor.size
    scaled = np.diag(1.0 / problem.scales)
    means, levelled = A.mean(0).astype(float) / problem.scales, scaled.copy()
    if problem.f.intercept:
        A = A - A.mean(0)
    elif abs(means[k := np.abs(means).argmax()]) > 10.0:  # uₖ is the mean of Ax
        levelled[k] = -means / means[k] / problem.scales[k]
        levelled[k, k] = 1.0 / means[k] / problem.scales[k]
    if n > _MOST_WHITENED:
        return [levelled, levelled, scaled]
    _, values, vectors = np.linalg.svd((A @ levelled).astype(float) / np.sqrt(len(A)))
    values = np.concatenate([values, np.zeros(n - values.size)])
    whitened = levelled @ vectors.T / np.where(values > 1e-11, values, 1.0)
    return [levelled, whitened, levelled, np.eye(n)]


def _clarabel_point(problem, basis, start, intercept, unit):
    """x, the mean prediction if there is an intercept, and Clarabel's bound."""
    f, n = problem.f, len(basis)
    program = Program(n + f.intercept)
    means = f.A.mean(0, dtype=LONG) * f.intercept
    level = intercept + means @ start

    def image(matrix, shift=0.0, intercept=False):
        if intercept and f.intercept:
            centred = image(matrix - means, level)
            return centred + Expression(np.eye(1, n + 1, n))
        exact = matrix.astype(LONG) if n <= _MOST_WHITENED else matrix.astype(float)
        return Expression((exact @ basis).astype(float), (matrix @ start + shift).astype(float))

    f.state(program, image)
    for part in problem.parts:
        part.state(program, image(part.matrix(n), 0.0 if part.center is None else -part.center))
    program.zero(image(*equations(problem)))
    G, h = inequalities(problem)
    program.nonnegative(image(-G, h))
    u, bound = program.solve(unit)
    return start + basis @ u[:n].astype(LONG), level + (u[n] if f.intercept else 0.0), bound


def _on_equations(problem, x, basis):
    C, d = equations(problem)
    if C.size:
        rows = C @ basis
        sizes = np.abs(rows).max(1) + (~rows.any(1))
        inverse = basis @ np.linalg.pinv(rows / sizes[:, None], 1e-14) / sizes
        for _ in range(4):
            x = x - inverse @ (C @ x + d)
    return x


def _feasible(problem, x):
    (C, d), (G, h) = equations(problem), inequalities(problem)
    excesses = [e for part in problem.parts for e, _ in part.excess(*part.argument(x))]
    on_rows = np.abs(C @ x + d) <= _EXACT * (np.abs(C) @ np.abs(x) + np.abs(d))
    return on_rows.all() and all((excess <= 0.0).all() for excess in [G @ x - h, *excesses])


def _repaired(problem, x, anchor, basis):
    """The first feasible point on the way from x to the anchor; None if there is none."""
    if np.isfinite(x).all():
        x = _on_equations(problem, x, basis)
        for share in (0.0, *np.logspace(-17, 0, 18)):
            if _feasible(problem, point := x + share * (anchor - x)):
                return point
    return None
