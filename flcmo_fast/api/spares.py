"""The records of the last few small quadratic programs, kept for the next ones of their shapes."""

import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from flcmo_fast.core.settings import SPARE_ENTRIES, SPARES
from flcmo_fast.linalg.compress import SMALL_TABLE, thinned
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import NO_PENALTY, Problem
from flcmo_fast.model.prox.box import Box
from flcmo_fast.model.prox.elastic_net import ElasticNet
from flcmo_fast.model.prox.l1 import L1
from flcmo_fast.model.result import Result, Status
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.prepare.refill import Refill, compile_refills, new_refill, solve_anew
from flcmo_fast.prepare.refill_cost import arrays_of, on_copy
from flcmo_fast.prepare.report import Report
from flcmo_fast.prepare.select import choose_route
from flcmo_fast.prepare.session import Session
from flcmo_fast.prepare.storage import compressed

Shape = tuple[object, ...]

_PENALTIES = {Box, L1, ElasticNet}
_IMMUTABLE = {type(None), bool, int, float, str}


class _Spare(NamedTuple):
    names: tuple[str, ...]  # of the options that were given
    values: tuple[object, ...]  # only the very same objects count as equal
    refill: Refill
    rows: Constraint
    report: Report


# A thread takes a spare out while it uses it, so none is shared. The oldest comes first.
_spares: dict[Shape, _Spare] = {}


def shape_of(f: Any, g: Any, C: Any, G: Any) -> Shape | None:
    """Of a dense quadratic program without labels; None for any other problem."""
    g = NO_PENALTY if g is None else g
    if type(g) not in _PENALTIES or g.axes or (arrays := arrays_of(f)) is None:
        return None
    if not ((C is None or type(C) is np.ndarray) and (G is None or type(G) is np.ndarray)):
        return None
    rows = None if C is None else C.shape, None if G is None else G.shape
    return type(f), type(g), arrays[0].shape, arrays[2], rows


def solve_in_spare(
    shape: Shape, f: Any, g: Any, C: Any, d: Any, G: Any, h: Any, given: Mapping[str, object]
) -> Result | None:
    """None unless that solves the problem. Errors and other ends are left to the usual way."""
    if (spare := _spares.pop(shape, None)) is None:
        return None
    names, values, refill, rows, report = spare
    g, result = NO_PENALTY if g is None else g, None
    same = names == tuple(given) and all(map(operator.is_, values, given.values()))
    table, vector, _ = arrays_of(f)  # type: ignore[misc]
    if (
        same
        and not _has_thin(f, C, G)
        and solve_anew(refill, rows, f, table, vector, g, C, d, G, h)
    ):
        result = report.solved()
    _spares[shape] = spare
    return result


def _has_thin(f: Any, C: Any, G: Any) -> bool:
    """Whether a first solve would take one of these matrices as a sparse one."""
    large = (M for M in (C, G) if M is not None and M.size > SMALL_TABLE and M.ndim == 2)
    thin = any(thinned(np.ascontiguousarray(M, np.float64)) is not None for M in large)
    return thin or (type(f) is LeastSquares and compressed(f) is not f)


def suits_spare(problem: Problem, options: Options, given: Mapping[str, object]) -> bool:
    """Whether a problem that has a shape is small, and is solved in the default way."""
    f, (m, n) = problem.f, problem.constraint.shape
    if (m + n) * n + (f.A.entries if isinstance(f, LeastSquares) else 0) > SPARE_ENTRIES:
        return False
    if options.watched or options.verbatim or problem.constraint.axes:
        return False
    if not problem.constraint.dense or choose_route(problem, options, reused=True) != "full":
        return False
    return options.x0 is options.multipliers0 is None and _IMMUTABLE.issuperset(
        map(type, given.values())
    )


def solve_and_keep(
    shape: Shape, problem: Problem, options: Options, given: Mapping[str, object]
) -> Result:
    """Solve on a copy of W or A, and keep the records if they can take the next problem."""
    f, g, rows = problem
    assert isinstance(f, Quadratic | LeastSquares)
    session = Session(Problem(on_copy(f), g, rows), options)
    result = session.solve(Monitor(options))
    if result.status is Status.SOLVED and (refill := new_refill(session)) is not None:
        compile_refills()
        _spares[shape] = _Spare(tuple(given), tuple(given.values()), refill, rows, session.report)
        for oldest in list(_spares)[:-SPARES]:
            _spares.pop(oldest, None)
    return result
