"""TEMP"""

import os

import numpy as np

from flcmo_fast.core.context import NEVER
from flcmo_fast.core.plan import (
    ACTIVE_SET,
    DUAL_ACTIVE_SET,
    INTERIOR_POINT,
    ITERATION,
    NEWTON,
    PROOF,
)
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.settings import *
from flcmo_fast.model.matrices.dense import DenseMatrix
from flcmo_fast.model.prox.box import Box
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.prox.simplex import Simplex
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.model.smooth.zero import Zero
from flcmo_fast.prepare.active_set import reads_columns
from flcmo_fast.prepare.certificates import proof_turn
from flcmo_fast.prepare.interior import interior_turn
from flcmo_fast.prepare.newton import newton_turn


def _any(parameter):
    return parameter != 0.0 if isinstance(parameter, float) else bool(parameter.any())

def _is_box(g):
    if isinstance(g, Box):
        return True
    return isinstance(g, Separable) and not (_any(g.weight) or _any(g.ridge))

def _is_bounded(g):
    return bool(np.isfinite(g.lower).any() or np.isfinite(g.upper).any())

def suits_primal(problem):
    f, g, rows = problem
    if not (isinstance(f, LeastSquares) and isinstance(f.A, DenseMatrix)) or rows.inequalities:
        return False
    if f.A.entries > ACTIVE_COLUMNS or min(f.A.shape) > ACTIVE_DENSE:
        return False
    if isinstance(g, Simplex):
        return rows.equations == 0
    return rows.equations <= 1 and _is_box(g) and _is_bounded(g)

def suits_dual(problem):
    f, g, rows = problem
    (m, n), kind = rows.shape, type(f)
    if not ((kind is Quadratic or kind is LeastSquares) and _is_box(g)):
        return False
    if not (rows.inequalities or _is_bounded(g)):
        return False
    if n <= ACTIVE_SMALL:
        return rows.dense or m * n <= ACTIVE_COLUMNS
    return n <= ACTIVE_DENSE and rows.dense and 4 * np.count_nonzero(rows.C) > rows.C.size

def starts_on_active_set(problem, options):
    watched = options.verbatim or options.history or options.callback is not None
    return options.polish and not watched and (suits_primal(problem) or suits_dual(problem))

def engine_turn(setup):
    rows, n = setup.context.d.size, setup.problem.size
    simplex = isinstance(setup.g, Simplex) and rows == 0
    if not (setup.f.quadratic and (simplex or isinstance(setup.context.g, SeparableProx))):
        return NEVER
    tables = min(rows, setup.size) * setup.size / 4
    if setup.model.hessian is None and not isinstance(setup.f, Zero) and not reads_columns(setup):
        tables = max(tables, n * n * max(n / 100, 1))
        if n > 2 * LARGEST_FACE:
            return NEVER
    if reads_columns(setup):
        tables += 10 * min(n, LARGEST_FACE)**2
    if min(rows, setup.size) > LARGEST_FACE:
        return NEVER
    return max(SHORTEST_TURN, int(tables / setup.cost) - 8)

def first_turns(setup):
    options, turns = setup.options, [NEVER] * ITERATION
    if options.tol > 0.0:
        turns[PROOF] = proof_turn(setup)
    if options.tol == 0.0 or options.method != "exact":
        return turns
    watched = options.verbatim or options.history or options.callback is not None
    if options.polish:
        plain = setup.problem.constraint.inequalities == setup.context.slack_bounds.size
        turns[ACTIVE_SET] = engine_turn(setup)
        if plain and (suits_primal(setup.problem) or os.environ.get("LEAD")):
            turns[ACTIVE_SET] = turns[ACTIVE_SET] if watched else 0
        elif plain and suits_dual(setup.problem):
            turns[DUAL_ACTIVE_SET] = 0
        turns[INTERIOR_POINT] = interior_turn(setup)
        turns[NEWTON] = newton_turn(setup)
    if options.steered:
        turns[0] = max(turns[0], 256)
    if watched:
        turns[1:] = (max(turn, 256) for turn in turns[1:])
    return turns
