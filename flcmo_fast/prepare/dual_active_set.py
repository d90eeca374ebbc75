"""The memory of the dual active-set method."""

import numpy as np

from flcmo_fast.core.dual_active_set.method import DualActiveSet, take_hessian
from flcmo_fast.core.dual_active_set.null_space import NullSpace
from flcmo_fast.core.dual_active_set.pivoting import ActiveSet
from flcmo_fast.core.dual_active_set.pool import Pool
from flcmo_fast.core.dual_active_set.pricing import Pricing
from flcmo_fast.core.settings import SLOTS_PER_MEMBER
from flcmo_fast.linalg.dense import aligned_table
from flcmo_fast.model.affine.dense import DenseFactor, dense_factor
from flcmo_fast.prepare.setup import Setup, vectors
from flcmo_fast.runtime.memory import fits
from flcmo_fast.runtime.record import Matrix, Vector

_NO_ROWS = np.empty((0, 0))


def build_dual_active_set(setup: Setup) -> DualActiveSet | None:
    """None if it would not fit, or if f is not convex on the equations."""
    if (C := dense_rows(setup)) is None:
        return None
    split, units = setup.context.equations, setup.context.scales.units[: C.shape[1]].copy()
    factor = dense_factor(C[:split], units) if split else None
    method, W = allocate_dual_active_set(setup, C, factor, units), setup.hessian()
    return method if W is not None and take_hessian(method, W) else None


def _slots(setup: Setup) -> int:
    return min(setup.size, SLOTS_PER_MEMBER * (setup.problem.size + 16))


def dense_rows(setup: Setup) -> Matrix | None:
    """C over G; None if the method would not fit."""
    rows, n, slots = setup.problem.constraint, setup.problem.size, _slots(setup)
    tables = n * (3 * n + 4 * rows.equations + (0 if rows.dense else rows.shape[0]))
    if not fits(tables + slots * (slots + n)):
        return None
    return rows.C if rows.dense else rows.C.toarray()


def allocate_dual_active_set(
    setup: Setup, C: Matrix, factor: DenseFactor | None, units: Vector
) -> DualActiveSet:
    context, n, split, slots = setup.context, C.shape[1], setup.context.equations, _slots(setup)
    rank = 0 if factor is None else factor.rank
    reduced, residual, scratch, before = vectors(4, max(n, split))
    x, violations, gradient, scales = vectors(4, setup.size)
    active = _active_set(setup.size, slots, n - rank)
    space = NullSpace(
        interrupt=setup.interrupt,
        rows=C,
        equations=split,
        B=_NO_ROWS if factor is None else factor.B,
        inverse=np.empty((rank, n)),
        T=np.empty((n - rank, n)),
        units=units,
        scales=scales,
        product=before[:n],
        weights=reduced,
    )
    newcomers = np.empty((n - rank) // 4 + 16, np.int64)
    return DualActiveSet(
        context=context,
        active=active,
        pricing=Pricing(
            active=active, space=space, box=context.g, violations=violations, newcomers=newcomers
        ),
        space=space,
        box=context.g,
        factor=... if factor is None else factor,
        x=x,
        gradient=gradient,
        before=before[:n],
        reduced=reduced,
        residual=residual,
        scratch=scratch,
    )


def _active_set(variables: int, slots: int, width: int) -> ActiveSet:
    """Its rows of M are that wide."""
    block, by_member = aligned_table(11, slots), vectors(4, min(width, slots) + 1)
    block.fill(0.0)
    by_slot = [block[k, :slots] for k in range(11)]
    places = np.zeros(3 * slots + variables, np.int64)
    pool = Pool(
        M=np.empty((slots, width)),
        H=aligned_table(slots, slots),
        cached=places[:slots],
        owners=places[slots : 2 * slots],
        slots=places[3 * slots :],
        lengths=by_slot[0],
        scales=by_slot[1],
    )
    return ActiveSet(
        pool=pool,
        u=by_slot[2],
        gradient=by_slot[3],
        pending=by_slot[4],
        moved=by_slot[5],
        ray=by_slot[6],
        lower=by_slot[7],
        upper=by_slot[8],
        rise=by_slot[9],
        fall=by_slot[10],
        members=places[2 * slots : 3 * slots],
        sides=by_member[0],
        L=np.empty((by_member[0].size, by_member[0].size)),
        step=by_member[1],
        cosines=by_member[2],
        sines=by_member[3],
    )
