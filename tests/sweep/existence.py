"""Whether a loss has no minimum, by a linear program that SciPy solves."""

import numpy as np
from scipy.optimize import linprog

from tests.sweep.witness import inequalities


def _cone(problem):
    """Rows E and H, such that g and the constraints stay as they are along r if Er = 0, Hr ≤ 0."""
    n = problem.anchor.size
    equal, below = [problem.C], [inequalities(problem)[0]]
    for part in problem.parts:
        D, given = part.matrix(n), part.arguments
        if part.kind == "TotalVariation":
            equal.append(np.diff(D, axis=0))
        elif part.kind != "Box":
            equal.append(D[np.broadcast_to(given.get("weight", 1.0), len(D)) > 0.0])
        for sign, name in ((-1.0, "lower"), (1.0, "upper")):
            below.append(sign * D[np.abs(np.broadcast_to(given.get(name, np.inf), len(D))) < 1e20])
    return np.vstack(equal), np.vstack(below)


def _normalised(rows, scales, intercept):
    rows = rows[rows.any(1)] / scales
    rows = rows / np.abs(rows).max(1, keepdims=True, initial=0.0)
    return np.hstack([rows, np.zeros((len(rows), int(intercept)))])


def has_no_minimum(problem, still):
    """Whether some direction lowers the loss of a row for ever, and raises nothing.

    A move counts as none under the share `still` of the largest.
    """
    f = problem.f
    if getattr(f, "kind", "") not in ("Logistic", "Poisson"):
        return False
    A, y = f.A[f.weights > 0.0].astype(float), f.target[f.weights > 0.0]
    tails = y if f.kind == "Logistic" else -1.0 * (y == 0.0)
    A = A - f.intercept * A.mean(0)
    scales = np.abs(A).max(0) + ~A.any(0)
    A = np.hstack([A / scales, np.ones((len(A), int(f.intercept)))])
    equal, below = (_normalised(rows, scales, f.intercept) for rows in _cone(problem))
    outwards = (tails[:, None] * A)[tails != 0.0]
    equal, below = np.vstack([equal, A[tails == 0.0]]), np.vstack([below, -outwards])
    sides = np.append(np.zeros(len(below)), np.ones(len(outwards)))
    rows, cost = np.vstack([below, outwards]), -outwards.sum(0)
    ray = linprog(cost, rows, sides, equal, np.zeros(len(equal)), bounds=(None, None)).x
    if ray is None or not (outwards @ ray).max(initial=0.0) > 0.5:
        return False
    return max(np.abs(equal @ ray).max(initial=0.0), (below @ ray).max()) <= still
