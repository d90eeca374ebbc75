"""Which problems start on the active-set finish, and in which form."""

import numpy as np

from flcmo_fast.core.settings import ACTIVE_COLUMNS, ACTIVE_DENSE, ACTIVE_SMALL
from flcmo_fast.model.matrices.dense import DenseMatrix
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.box import Box
from flcmo_fast.model.prox.separable import Parameter, Separable
from flcmo_fast.model.prox.simplex import Simplex
from flcmo_fast.model.smooth.base import SmoothFunction
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.quadratic import Quadratic


def _any(parameter: Parameter) -> bool:
    return parameter != 0.0 if isinstance(parameter, float) else bool(parameter.any())


def _is_box(g: object) -> bool:
    if isinstance(g, Box):
        return True
    return isinstance(g, Separable) and not (_any(g.weight) or _any(g.ridge))


def _is_bounded(g: Separable) -> bool:
    return bool(np.isfinite(g.lower).any() or np.isfinite(g.upper).any())


def suits_primal(problem: Problem) -> bool:
    """Least squares on dense columns, over a simplex or over a box with one equation at most."""
    f, g, rows = problem
    if not (isinstance(f, LeastSquares) and isinstance(f.A, DenseMatrix)) or rows.inequalities:
        return False
    if f.A.entries > ACTIVE_COLUMNS or min(f.A.shape) > ACTIVE_DENSE:
        return False
    if isinstance(g, Simplex):
        return rows.equations == 0
    return rows.equations <= 1 and _is_box(g) and _is_bounded(g)  # type: ignore[arg-type]


def suits_dual(problem: Problem) -> bool:
    """A quadratic under bounds or inequalities, which is small or has no pattern to exploit."""
    f, g, rows = problem
    (m, n), kind = rows.shape, type(f)
    if not ((kind is Quadratic or kind is LeastSquares) and _is_box(g)):
        return False
    if not (rows.inequalities or _is_bounded(g)):  # type: ignore[arg-type]
        return False
    if n <= ACTIVE_SMALL:
        return rows.dense or m * n <= ACTIVE_COLUMNS
    return n <= ACTIVE_DENSE and rows.dense and 4 * np.count_nonzero(rows.C) > rows.C.size


def starts_on_active_set(problem: Problem, options: Options) -> bool:
    """Then the stage picks the rows or columns that matter, and no outer loop should."""
    watched = options.verbatim or options.history or options.callback is not None
    return options.polish and not watched and (suits_primal(problem) or suits_dual(problem))


def by_columns(problem: Problem, f: SmoothFunction) -> SmoothFunction:
    """f, on a copy of A if the primal form would have to pick its columns out of rows."""
    if isinstance(f, LeastSquares) and getattr(f.A, "by_rows", False) and suits_primal(problem):
        return f.on_columns(f.A.restricted(np.arange(f.A.shape[1])))
    return f
