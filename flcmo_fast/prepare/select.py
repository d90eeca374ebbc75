"""The selector: the route that a problem takes, and the time at which each method is first due.

Each method's work is estimated from sizes and counts of nonzeros, in entries read. The cheapest
goes first. The others stay in the plan and become due as the FL iteration's work grows to match
theirs, so a wrong estimate costs a bounded factor. Nothing here decides a verdict.

The factors below were measured on `benchmarks/families.py`, and are good to about two.
"""

import math
from typing import Literal, NamedTuple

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
from flcmo_fast.core.settings import LARGEST_FACE, PROOF_FIRST, SET_UP, SHORTEST_TURN
from flcmo_fast.linalg.ridge import ridge_work
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.matrices.lines import LineMatrix
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.pricers import pricer_for
from flcmo_fast.model.prox.separable import Parameter, Separable
from flcmo_fast.model.prox.simplex import Simplex
from flcmo_fast.model.smooth.base import SmoothFunction
from flcmo_fast.model.smooth.least_squares import LARGEST_GRAM, LeastSquares
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.model.smooth.zero import Zero
from flcmo_fast.prepare.active_set import largest_face, needs_table, reads_columns
from flcmo_fast.prepare.interior import interior_entries
from flcmo_fast.prepare.restatement import can_restate
from flcmo_fast.prepare.setup import Setup
from flcmo_fast.runtime.memory import fits

# ---- Counts of FL iterations ----
_TO_FACE = 16  # that find the face, from which the engine can finish
_ALONE = 50  # that solve a problem without help, for each row that couples bounded variables
_SLOWEST = 20_000  # that a slow solve takes
_NEWTON_FIRST = 64  # that cost as much as the Newton method's set-up
_LATE = 256  # after which every method that did not go first is due

# ---- Work, in entries read ----
_WRITE = 10  # for writing one entry to fresh memory
_WORKING_SET = 0.75 * SET_UP  # for laying out a working set
_ENGINE_ROWS = 60  # times m³: the engine's steps from zero, if the rows force m variables free
_PER_UNKNOWN = 4000  # of the interior point, for each row of its KKT matrix
_PER_UNKNOWN_WARM = 1100  # the same after an update
_PER_PRODUCT = 7  # of the interior point, for each multiplication of one factor
_FACTORS = 2.0  # times those multiplications: the FL iteration's work before the interior point

# ---- Passes over A ----
_GRAM_SPEED = 16  # a Gram matrix of n columns costs n/16 of them
_PASSES = 16  # a solve on a working set costs this many
_WHOLE_PASSES = 100  # a solve by the engine with every column as a candidate costs this many

_PARTS = 4  # solves on some of the columns or rows, before the right ones are found
_MIXED_UNITS = 100  # a spread of the units from which the iteration alone ends one solve in five
_NEWTON_STEPS = 10  # from a cold start
REPEATED = 300  # the solves that are expected of a solver, once its data have been updated


class Sizes(NamedTuple):
    n: int
    equations: int
    inequalities: int  # with the rows of lifted terms
    row_entries: float  # the nonzeros of all those rows
    f_entries: float  # that f adds to a sparse KKT matrix; infinite if they are not at hand
    samples: int  # the rows that it adds


class Choice(NamedTuple):
    waits: list[int]  # on the clock, for each slot before the FL iteration's
    rival: float  # the estimated work of the second cheapest method


# ---- The work of each method ----


def _dual_work(sizes: Sizes, solves: int) -> float:
    """Its dense tables, and then a few products with them in each solve."""
    n, equations, inequalities = sizes[:3]
    free = max(n - equations, 0)
    tables = 0.6 * n**3 + (free * n * n if equations else 0) + min(inequalities, 4 * n) * n * free
    return tables + _WRITE * inequalities * n + solves * (2.5 * n + inequalities) * n


def _interior_work(sizes: Sizes, solves: int) -> float:
    """As if the nonzeros were spread evenly and the factor had no fill; see `interior_wait`."""
    unknowns = sizes.n + sizes.equations + sizes.inequalities + sizes.samples
    products = (sizes.row_entries + sizes.f_entries) ** 2 / unknowns
    # A row of CCᵀ has about this many entries, and its factor is at best a band of that width.
    rows = max(sizes.equations + sizes.inequalities, 1)
    width = min(sizes.row_entries**2 / (sizes.n * rows), sizes.equations)
    products = max(products, sizes.equations * width * width / 3)
    cold = SET_UP / 2 + _PER_UNKNOWN * unknowns + _PER_PRODUCT * products
    return cold + (solves - 1) * (_PER_UNKNOWN_WARM * unknowns + products)


def _face_work(sizes: Sizes) -> float:
    """The engine's factors if all variables are free, and a change of one in sixteen."""
    size, rows = sizes.n + sizes.inequalities, sizes.equations + sizes.inequalities
    return size * (size * size / 6 + rows * (size + rows) / 2)


def _forced(problem: Problem) -> float:
    """About how many variables the rows keep away from their kinks, whatever f is."""
    rows = problem.constraint
    overlap = rows.shape[0] if rows.dense else rows.C.nnz / rows.shape[1]
    return max(overlap, int(np.count_nonzero(rows.d)), rows.inequalities)


def _sizes(f: SmoothFunction, rows: Constraint, gram: bool) -> Sizes:
    n, entries, samples = rows.shape[1], math.inf, 0
    if isinstance(f, Zero):
        entries = 0.0
    elif gram:
        entries = n * n / 2
    elif isinstance(f, Quadratic) and isinstance(f.W, LineMatrix):
        entries = f.W.source.size / 2
    elif isinstance(f, Loss) and isinstance(f.A, LineMatrix):
        entries, samples = f.A.source.size, f.A.shape[0]
    return Sizes(n, rows.equations, rows.inequalities, rows.C.size, entries, samples)


def _is_zero(parameter: Parameter) -> bool:
    return parameter == 0.0 if isinstance(parameter, float) else not parameter.any()


def _has_finite(bounds: Parameter) -> bool:
    if isinstance(bounds, float):
        return math.isfinite(bounds)
    return math.isfinite(bounds.item(0)) or bool(np.isfinite(bounds).any())


def suits_dual(f: SmoothFunction, g: Penalty, rows: Constraint) -> bool:
    """A quadratic under inequalities or bounds. It inverts ∇²f, which a fit may leave singular."""
    if not (isinstance(g, Separable) and _is_zero(g.weight) and _is_zero(g.ridge)):
        return False
    if rows.shape[1] > LARGEST_FACE or type(f) not in (Quadratic, LeastSquares):
        return False
    if rows.inequalities or type(f) is LeastSquares:
        return rows.inequalities > 0
    return _has_finite(g.lower) or _has_finite(g.upper)


# ---- The route ----


def choose_route(
    problem: Problem, options: Options, reused: bool = False, path: bool = False
) -> Literal["full", "columns", "rows"]:
    """Whether to solve the whole problem, or on a working set of columns or of inequalities.

    `reused` says that the whole problem would find its memory laid out, from one of its shape.
    `path` says that many multiples of g will follow.
    """
    n = problem.size
    if options.verbatim:
        return "full"
    if problem.constraint.inequalities > n and _pays_to_pick_rows(problem, options):
        return "rows"
    if _pays_to_pick_columns(problem, options, reused, path):
        return "columns" if 2 * pricer_for(problem.g, n).required().size <= n else "full"
    return "full"


def _pays_to_pick_columns(problem: Problem, options: Options, reused: bool, path: bool) -> bool:
    f, g, rows = problem
    if not isinstance(f, Loss):
        return False
    # No Gram matrix serves a curved loss along a path, but the engine's factor lasts from δ to δ.
    by_engine = isinstance(g, Separable) and options.polish and not rows.inequalities
    keeps_factor = path and by_engine and not (f.quadratic or options.watched)
    if (n := problem.size) / _GRAM_SPEED < _PASSES and not keeps_factor:
        return False
    if reused and n * (_WRITE * n + f.A.entries / _GRAM_SPEED) < _WORKING_SET:
        return False  # the whole Gram matrix is made in less time than a working set is laid out
    if f.A.is_remote and f.quadratic and n <= min(f.A.shape[0], LARGEST_GRAM):
        return False  # one pass for the Gram matrix beats fetching long columns
    whole = 2 * _WHOLE_PASSES * f.A.entries + 1.5 * rows.shape[0] * rows.C.size
    if isinstance(g, Simplex) and f.quadratic and not rows.shape[0] and options.polish:
        # The engine takes the whole of this problem, and each working set would need a set-up.
        picking = 2 * _PARTS * SET_UP + _PASSES * f.A.entries
        return not isinstance(f.A, LineMatrix) or picking < _WHOLE_PASSES * f.A.entries
    forced = _forced(problem)
    # A working set must hold the forced variables, and the engine's steps to them must cost less
    # than FL iterations on the whole problem.
    return 4 * forced <= n and 0.8 * _ENGINE_ROWS * forced**3 < whole + SET_UP


def _pays_to_pick_rows(problem: Problem, options: Options) -> bool:
    """About one inequality binds for each variable, and a part holds twice as many."""
    if options.history or options.verbose or options.callback is not None:
        return False
    whole, dual = (
        _sizes(problem.f, problem.constraint, False),
        options.polish and suits_dual(*problem),
    )
    if dual and _dual_work(whole, 1) <= _PARTS * SET_UP:
        return False  # the parts would take longer to set up
    share = min((2 * whole.n + _TO_FACE) / whole.inequalities, 1.0)
    part = whole._replace(
        inequalities=int(share * whole.inequalities), row_entries=share * whole.row_entries
    )

    def work(sizes: Sizes) -> float:
        if dual:
            return min(_dual_work(sizes, 1), _interior_work(sizes, 1))
        return _interior_work(sizes._replace(f_entries=0.0), 1)

    return _PARTS * (SET_UP + work(part)) + _WRITE * whole.row_entries < work(whole)


# ---- The methods of a whole problem ----


def choose_methods(setup: Setup, solves: int = 1) -> Choice:
    """For that many solves of the same matrices, or for each of many if they change."""
    solves = 1 if setup.store else solves
    options, waits, rival = setup.options, [NEVER] * ITERATION, math.inf
    if options.nonlinear:  # only the iteration takes such rows
        return Choice(waits, rival)
    if options.tol > 0.0:
        waits[PROOF] = _proof_wait(setup)
    if options.tol == 0.0 or options.method != "exact":
        return Choice(waits, rival)
    watched = options.verbatim or options.history or options.callback is not None
    if options.polish:
        sizes = _sizes(setup.f, setup.problem.constraint, setup.model.hessian is not None)
        waits[ACTIVE_SET], waits[NEWTON] = _engine_wait(setup), _newton_wait(setup)
        waits[INTERIOR_POINT] = _LATE if _suits_interior(setup, sizes) else NEVER
        (_, first), (rival, second) = sorted(_estimates(setup, sizes, waits, solves))[:2]
        if first != ITERATION and not (watched and first == ACTIVE_SET):
            waits[first] = 0
        if second == INTERIOR_POINT and first == ACTIVE_SET:
            waits[second] = 0
    if watched:  # the caller has asked to see the FL iteration, or to steer it
        start = ACTIVE_SET if options.steered else ACTIVE_SET + 1
        waits[start:] = (max(wait, _LATE) for wait in waits[start:])
    return Choice(waits, rival)


def _estimates(
    setup: Setup, sizes: Sizes, waits: list[int], solves: int
) -> list[tuple[float, int]]:
    """The work of each method that could go first, with its slot."""
    f, n, cost, found = setup.f, sizes.n, setup.cost, [(math.inf, ITERATION)]
    coupling = sizes.inequalities + (0 if isinstance(f, Loss) else sizes.equations)
    iterating = min(_ALONE * (1 + coupling), _SLOWEST) * cost
    if not f.quadratic:  # Newton's method would take over
        face = ridge_work(setup.size, sizes.samples + setup.context.d.size)
        iterating = min(iterating, 2 * _ALONE * cost + _NEWTON_STEPS * face)
    iterating += n**3 / 6 if isinstance(f, Quadratic) else 0.0  # a factor must show convexity
    if waits[ACTIVE_SET] < NEVER:
        tables = _table_work(setup)
        if not isinstance(f, Zero):  # without curvature the iteration is slow to find the face
            # It must also find the inequalities that bind, and only then can the engine start.
            to_face = _ALONE if sizes.inequalities else _TO_FACE
            iterating = min(iterating, to_face * cost + tables + _face_work(sizes))
        if not sizes.inequalities:
            forced = _forced(setup.problem) if isinstance(f, Loss) else sizes.equations
            steps = 0.0 if isinstance(f, Zero) else _ENGINE_ROWS * forced**3
            factor = n**3 / 3 if isinstance(f, Quadratic) else 0.0
            found.append((_TO_FACE / 2 * cost + tables + steps + factor, ACTIVE_SET))
    if not setup.problem.constraint.dense:  # Python takes this long to lay out a sparse factor
        iterating += SET_UP / 4
    found.append((iterating * (1 + (solves - 1) / 4), ITERATION))
    if waits[INTERIOR_POINT] < NEVER:
        # Its ordering and its active set outlast a change of the matrices.
        work = (
            _interior_work(sizes, REPEATED) / REPEATED
            if setup.store
            else _interior_work(sizes, solves)
        )
        found.append((work, INTERIOR_POINT))
    if not setup.mapped and suits_dual(*setup.problem):
        found.append((_dual_work(sizes, solves), DUAL_ACTIVE_SET))
    return found


def _table_work(setup: Setup) -> float:
    """Of the tables that the engine needs and that f does not hold."""
    n = setup.problem.size
    if reads_columns(setup) or isinstance(setup.f, Zero):
        return _WRITE * largest_face(setup) ** 2
    if setup.model.hessian is not None:
        return 0.0
    return n * n * (_WRITE + (setup.f.A.entries / n / _GRAM_SPEED if setup.link else 0.0))  # type: ignore[attr-defined]


def _engine_wait(setup: Setup) -> int:
    """Until the iterations have cost as much as its tables will."""
    rows, f = setup.context.d.size, setup.f
    separable = isinstance(setup.context.g, SeparableProx)
    if not (f.quadratic and (separable or (isinstance(setup.g, Simplex) and rows == 0))):
        return NEVER
    if rows > LARGEST_FACE or (setup.problem.size > 2 * LARGEST_FACE and needs_table(setup)):
        return NEVER
    return max(SHORTEST_TURN, int(_table_work(setup) / setup.cost) - _TO_FACE // 2)


def _suits_interior(setup: Setup, sizes: Sizes) -> bool:
    separable = isinstance(setup.context.g, SeparableProx)
    if not (separable or (sizes.inequalities and can_restate(setup.problem.g, setup.mapped))):
        return False
    f = setup.f
    if not (f.quadratic or (isinstance(f, Loss) and f.A.is_sparse and sizes.inequalities)):
        return False  # Newton's method does as well on those
    unknowns = sizes.n + sizes.equations + sizes.inequalities + 2 * sizes.samples
    entries = interior_entries(unknowns, sizes.row_entries + sizes.f_entries)
    return entries < math.inf and fits(entries)


def interior_wait(setup: Setup, goes_first: bool, products: float) -> int:
    """Once an ordering has shown how many multiplications a factor of the KKT matrix takes.

    It waits until the FL iteration has done as much work. If it was to go first, it waits only for
    what exceeds the work of a slow solve by iteration.
    """
    spared = (_SLOWEST if setup.f.quadratic else 2 * _ALONE) * goes_first
    return int(min(max(_FACTORS * products / setup.cost - spared, 0.0), NEVER - 1))


def interior_work_shown(products: float) -> float:
    """Its work, from the multiplications that an ordering has counted, which include the fill."""
    return _PER_PRODUCT * products


def _newton_wait(setup: Setup) -> int:
    """Until the iterations have cost as much as its set-up.

    A small problem does not wait if its prox couples variables of very different units.
    """
    f, context, n, work = setup.f, setup.context, setup.problem.size, 0.0
    if not (setup.g.convex and (f.quadratic or isinstance(f, Loss))):
        return NEVER
    on_data = isinstance(f, Loss) and setup.model.hessian is None
    height = f.A.shape[0] if on_data else n  # type: ignore[attr-defined]
    if not (separable := isinstance(context.g, SeparableProx)):
        units = context.scales.units[:n]
        small = _NEWTON_STEPS * ridge_work(setup.size, height + context.d.size) <= SET_UP
        if small and units.item(units.argmax()) > _MIXED_UNITS * units.item(units.argmin()):
            return 0
    if on_data and separable and f.A.is_sparse:  # type: ignore[attr-defined]
        work = _WRITE * min(n, LARGEST_FACE) * height  # its matrix is dense
    elif not (on_data or isinstance(f, Zero)) and n <= LARGEST_FACE:
        work = n**3 / 18
    wait = int(work / setup.cost)
    return wait if wait > _NEWTON_FIRST and setup.sole_diagonal() is None else _NEWTON_FIRST


def _proof_wait(setup: Setup) -> int:
    """Without rows only a `Quadratic` can lack a solution. The paper's law waits for a hint."""
    if setup.context.d.size == 0 and not isinstance(setup.f, Quadratic):
        return NEVER
    return PROOF_FIRST if setup.options.method == "exact" else NEVER - 1
