"""A solution in the lifted variables y = (x, z), and the face of the lifted g there.

A solve meets the rows only to its tolerance, so z = Dx − center is merely near its kinks. The prox
of y + t·ξ, for the subgradient ξ that the multipliers give, is on them exactly.
"""

from typing import NamedTuple

import numpy as np

from flcmo_fast.api.derivatives.solution import Solution
from flcmo_fast.core.face import ALONE, Face, new_face
from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.linalg.rows import row_norms
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.base import PROJECTING, Penalty
from flcmo_fast.model.prox.blocks import joined
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.smooth.base import SmoothFunction
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.prepare.lifting import rewritten
from flcmo_fast.runtime.record import Vector


class LiftedPoint(NamedTuple):
    problem: Problem  # from `rewritten`: z is the value of each of its inequalities
    g: Penalty  # on y
    y: Vector
    subgradient: Vector
    steps: Vector  # of the prox that gave y
    record: ProxTerm  # as that prox left it
    face: Face


def lifted_point(solution: Solution) -> LiftedPoint:
    problem, mapped = rewritten(solution.problem)
    x, multipliers = solution.x, solution.multipliers
    f, direct, rows = problem
    n, split = x.size, rows.equations
    blocks = [(n, direct), (solution.problem.constraint.inequalities, Separable(upper=0.0))]
    blocks += [(term.center.size, term.g) for term in mapped]
    g = joined([block for block in blocks if block[0]])

    gradient, from_rows = _gradient(f, x), multipliers @ rows.C
    subgradient = np.concatenate([-gradient - from_rows, multipliers[split:]])
    # ξ itself may be all rounding, so the step is balanced against the terms of ξ.
    norms = row_norms(rows.C, None)
    terms = gradient, from_rows, _gradient(f, np.zeros(n)), multipliers * norms
    step = (np.abs(x).max() or 1.0) / (np.abs(np.concatenate(terms)).max() or 1.0)
    squares = norms[split:] ** 2
    steps = step * np.concatenate([np.ones(n), np.where(squares > 0.0, squares, 1.0)])
    steps = g.admissible_metric(steps)
    # The zeros and bounds of a separable term on x are exact already.
    exact = (g.couplings(steps.size)[0][:n] == ALONE).nonzero()[0]
    steps[exact] *= PROJECTING

    point = np.concatenate([x, (rows.C @ x + rows.d)[split:]]) + steps * subgradient
    point[exact] = x[exact]
    record, y, face = g.record(point.size), np.empty_like(point), new_face(point.size)
    record.require("face", "face_root")
    record.prox(point, steps, y)
    y[exact] = x[exact]
    if not record.face(point, steps, y, face, 0):
        raise ValueError("vjp needs the Jacobian of the prox of g, which only built-in terms have")
    return LiftedPoint(problem, g, y, subgradient, steps, record, face)


def _gradient(f: SmoothFunction, x: Vector) -> Vector:
    """A loss's own `gradient_at` would first survey A, and might form its Gram matrix."""
    if isinstance(f, Loss):
        return f.A.transposed_times(f.slopes(f.A.times(x))[0])
    return f.gradient_at(x)
