"""Plan and lay out the active-set finish, in its primal or its dual form."""

from typing import Any

import numpy as np

from flcmo_fast.core.context import NEVER, Method
from flcmo_fast.core.dual_active_set.method import DualActiveSet
from flcmo_fast.core.dual_active_set.null_space import set_up
from flcmo_fast.core.dual_active_set.pivoting import ActiveSet
from flcmo_fast.core.dual_active_set.pool import Pool
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.settings import SLOTS_PER_MEMBER
from flcmo_fast.core.stages.active_primal import PrimalStage, take_out_level
from flcmo_fast.linalg.dense import aligned_table
from flcmo_fast.model.affine.dense import dense_factor
from flcmo_fast.model.prox.box import Box
from flcmo_fast.model.prox.simplex import Simplex
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.prepare.active_plan import suits_dual, suits_primal
from flcmo_fast.prepare.setup import NONE, Setup, vectors
from flcmo_fast.runtime.memory import fits
from flcmo_fast.runtime.record import Matrix

_NO_ROWS = np.empty((0, 0))


def active_set_turn(setup: Setup) -> int:
    problem = setup.problem
    if problem.constraint.inequalities != setup.context.slack_bounds.size:
        return NEVER
    return 0 if suits_primal(problem) or suits_dual(problem) else NEVER


def build_active_set(setup: Setup) -> Method | None:
    return _primal(setup) if suits_primal(setup.problem) else _dual(setup)


def _slots(variables: int, members: int) -> int:
    return min(variables, SLOTS_PER_MEMBER * (members + 16))


def _shared_fields(setup: Setup, slots: int, width: int, dual: bool, tied: bool) -> dict[str, Any]:
    """Those of an `ActiveStage`, whose rows of M are that wide."""
    block, by_member = aligned_table(12, slots), vectors(5, min(width, slots) + 1)
    block.fill(0.0)
    by_slot = [block[k, :slots] for k in range(12)]
    places = np.zeros(3 * slots + setup.size, np.int64)
    pool = Pool(
        M=np.empty((slots, width)),
        H=aligned_table(slots, slots),
        cached=places[:slots],
        owners=places[slots : 2 * slots],
        slots=places[3 * slots :],
        lengths=by_slot[0],
        scales=by_slot[1],
    )
    active = ActiveSet(
        pool=pool,
        dual=dual,
        tied=tied,
        u=by_slot[2],
        gradient=by_slot[3],
        pending=by_slot[4],
        moved=by_slot[10],
        ray=by_slot[11],
        lower=by_slot[5],
        upper=by_slot[6],
        rise=by_slot[7],
        fall=by_slot[8],
        tie=by_slot[9],
        members=places[2 * slots : 3 * slots],
        sides=by_member[0],
        L=np.empty((by_member[0].size, by_member[0].size)),
        step=by_member[1],
        solved_tie=by_member[2],
        cosines=by_member[3],
        sines=by_member[4],
    )
    x, breaches, gradient = vectors(3, setup.size)
    return {
        "context": setup.context,
        "active": active,
        "x": x,
        "breaches": breaches,
        "newcomers": np.empty(width // 4 + 16, np.int64),
        "gradient": gradient,
    }


def _primal(setup: Setup) -> Method | None:
    f, g, rows, context = setup.f, setup.problem.g, setup.problem.constraint, setup.context
    assert isinstance(f, LeastSquares)
    height, n = f.A.shape
    if isinstance(g, Simplex):
        box, tie, side = Box(0.0).record(n), np.ones(n), np.array([-g.total])
    else:
        assert isinstance(context.g, SeparableProx)
        box, side = context.g, context.d if rows.equations else np.zeros(1)
        tie = (rows.C if rows.dense else rows.C.toarray())[0] if rows.equations else NONE
    width = height + (tie.size > 0)
    slots = _slots(n, width)
    if not fits(2 * n * width + slots * (2 * slots + width)):
        return None
    columns = np.empty((n, width))
    columns[:, :height] = f.whiten(f.A.columns(np.arange(n)))
    method = PrimalStage(
        **_shared_fields(setup, slots, width, False, tie.size > 0),
        box=box,
        columns=columns,
        lengths=np.empty(n),
        tie=tie,
        side=side,
        pull=np.empty(tie.size),
    )
    take_out_level(method, np.zeros(height))
    return method


def _dual(setup: Setup) -> Method | None:
    rows, context, n = setup.problem.constraint, setup.context, setup.problem.size
    slots, split, units = _slots(setup.size, n), rows.equations, context.scales.units[:n].copy()
    tables = n * (3 * n + 4 * split + (0 if rows.dense else rows.shape[0]))
    if not fits(tables + slots * (slots + n)):
        return None
    C: Matrix = rows.C if rows.dense else rows.C.toarray()
    factor = dense_factor(C[:split], units) if split else None
    rank = 0 if factor is None else factor.rank
    reduced, residual, scratch, before = vectors(4, max(n, split))
    method = DualActiveSet(
        **_shared_fields(setup, slots, n - rank, True, False),
        box=context.g,
        rows=C,
        equations=split,
        B=_NO_ROWS if factor is None else factor.B,
        inverse=np.empty((rank, n)),
        T=np.empty((n - rank, n)),
        units=units,
        scales=np.empty(setup.size),
        before=before[:n],
        reduced=reduced,
        residual=residual,
        scratch=scratch,
    )
    if factor is not None:
        method.factor = factor
    W = setup.f.hessian() if setup.model.hessian is None else setup.model.hessian
    return method if W is not None and set_up(method, W) else None
