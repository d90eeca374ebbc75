"""f on the form of its matrix that the methods read fastest, whatever form it came in.

The rows of C, G and D are compressed as they are checked, by the same rule.
"""

from flcmo_fast.core.settings import LARGEST_COPY
from flcmo_fast.linalg.compress import SMALL_TABLE, thinned
from flcmo_fast.model.matrices.dense import DenseMatrix
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.prox.simplex import Simplex
from flcmo_fast.model.smooth.base import SmoothFunction
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.runtime.memory import fits


def compressed(f: SmoothFunction) -> SmoothFunction:
    """A loss on a sparse copy of a dense A that is mostly zeros; any other f as it is."""
    if not (isinstance(f, Loss) and isinstance(f.A, DenseMatrix)):
        return f
    if f.A.entries <= SMALL_TABLE or not fits(f.A.entries / 2):
        return f
    lines = thinned(f.A.source if f.A.by_rows else f.A.source.T)
    return f if lines is None else f.on_columns(lines.tocsc() if f.A.by_rows else lines.T)


def by_columns(problem: Problem, options: Options) -> SmoothFunction:
    """f, on a copy of A if the engine would have to pick its columns out of rows."""
    f, g, rows = problem
    if not (isinstance(f, LeastSquares) and getattr(f.A, "by_rows", False)) or f.keeps_gram():
        return f
    engine = options.polish and not options.verbatim and isinstance(g, Separable | Simplex)
    if not engine or rows.inequalities or f.A.entries > LARGEST_COPY or not fits(f.A.entries):
        return f
    return f.on_columns(f.A.source.tocsc() if f.A.is_sparse else f.A.source.copy(order="F"))
