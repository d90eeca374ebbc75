"""The workspaces of the last few small quadratic programs, kept for the next of their shapes."""

import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from flcmo_fast.core.settings import CHUNK, SPARE_ENTRIES, SPARES
from flcmo_fast.linalg.compress import SMALL_TABLE, thinned
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.matrices.dense import DenseMatrix
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import NO_PENALTY, Problem
from flcmo_fast.model.prox.box import Box
from flcmo_fast.model.prox.elastic_net import ElasticNet
from flcmo_fast.model.prox.l1 import L1
from flcmo_fast.model.result import Result, Status
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.prepare.building import build_first
from flcmo_fast.prepare.load.workspace import Places, Workspace, solve_anew
from flcmo_fast.prepare.presolve import without_offsets
from flcmo_fast.prepare.report import Report
from flcmo_fast.prepare.select import choose_route, suits_dual
from flcmo_fast.prepare.storage import compressed
from flcmo_fast.runtime.record import direct

Shape = tuple[object, ...]

_PENALTIES = {Box, L1, ElasticNet}
_IMMUTABLE = {type(None), bool, int, float, str}
_FLOAT = np.dtype(np.float64)


class _Spare(NamedTuple):
    names: tuple[str, ...]  # of the options that were given
    values: tuple[object, ...]  # only the very same objects count as equal
    solve: Any  # `solve_anew`, which is compiled with the first solve so that no later one pauses
    places: Places
    report: Report
    rows: Constraint
    dual: bool  # whether the selector had the dual active set to choose from


# A thread takes a spare out while it uses it, so none is shared. The oldest comes first.
_spares: dict[Shape, _Spare] = {}


def shape_of(f: Any, g: Any, C: Any, G: Any) -> Shape | None:
    """Of a dense quadratic program without labels; None for any other problem."""
    if type(f) is Quadratic:
        if f.table is None or f.split()[0] is not f:
            return None
        table = f.table
    elif type(f) is LeastSquares and type(f.A) is DenseMatrix:
        if f.intercept or f.sample_weight is not None or (table := f.A.source).dtype != _FLOAT:
            return None
    else:
        return None
    if f.axes or not (g is None or (type(g) in _PENALTIES and not g.axes)):
        return None
    if not ((C is None or type(C) is np.ndarray) and (G is None or type(G) is np.ndarray)):
        return None
    return type(f), type(g), table.shape, C is None or C.shape, G is None or G.shape


def solve_in_spare(
    shape: Shape, f: Any, g: Any, C: Any, d: Any, G: Any, h: Any, given: Mapping[str, object]
) -> Result | None:
    """None unless that solves the problem. Errors and other ends are left to the usual way."""
    if (spare := _spares.pop(shape, None)) is None:
        return None
    names, values, solve, places, report, rows, dual = spare
    is_loss, result = type(f) is LeastSquares, None
    table, vector = (f.A.source.T, f.b) if is_loss else (f.table, f.q)
    same_plan = g is None or suits_dual(f, g, rows) == dual
    g = NO_PENALTY if g is None else g
    if (
        same_plan
        and names == tuple(given)
        and all(map(operator.is_, values, given.values()))
        and not (rows.C.size > SMALL_TABLE and (_is_thin(C) or _is_thin(G)))
        and solve(places, table, vector, g.weight, g.ridge, g.lower, g.upper, C, d, G, h)
    ):
        if is_loss and _is_presolved(Problem(f, g, rows)):
            return None  # and the spare goes, or each such problem would be solved twice
        result = report.solved()
    _spares[shape] = spare
    return result


def _is_thin(M: Any) -> bool:
    """Whether a first solve would take these rows as sparse ones."""
    return M is not None and M.ndim == 2 and thinned(np.ascontiguousarray(M)) is not None


def _is_presolved(problem: Problem) -> bool:
    """Whether a loss would be solved on another A: a sparse one, or one without its offsets."""
    return compressed(problem.f) is not problem.f or bool(without_offsets(problem, True)[1])


def suits_spare(problem: Problem, options: Options, given: Mapping[str, object]) -> bool:
    """Whether a problem that has a shape is small, and is solved in the default way."""
    f, (m, n) = problem.f, problem.constraint.shape
    if (m + n) * n + (f.A.entries if isinstance(f, LeastSquares) else 0) > SPARE_ENTRIES:
        return False
    if options.watched or options.verbatim or problem.constraint.axes:
        return False
    if not (options.x0 is options.multipliers0 is None and problem.constraint.dense):
        return False
    if choose_route(problem, options, reused=True) != "full":
        return False
    if isinstance(f, LeastSquares) and (not f.keeps_gram() or _is_presolved(problem)):
        return False
    return _IMMUTABLE.issuperset(map(type, given.values()))


def solve_and_keep(
    shape: Shape, problem: Problem, options: Options, given: Mapping[str, object]
) -> Result:
    """Solve on a copy of W or A, and keep the workspace if it can take the next problem."""
    session = Workspace(problem, options)
    build_first(session.run, session.setup)
    result = session.attempt() or session.solve(Monitor(options), begun=True)
    quick = result.status is Status.SOLVED and session.run.context.work < CHUNK
    if quick and (places := session.places()) is not None:
        _spares[shape] = _Spare(
            tuple(given),
            tuple(given.values()),
            direct(solve_anew),
            places,
            session.report,
            problem.constraint,
            suits_dual(*problem),
        )
        for oldest in list(_spares)[:-SPARES]:
            _spares.pop(oldest, None)
    return result
