"""The memory of the dual active-set method."""

import numpy as np

from flcmo_fast.core.context import Loader
from flcmo_fast.core.dual_active_set.method import DualActiveSet
from flcmo_fast.core.dual_active_set.null_space import NullSpace
from flcmo_fast.core.dual_active_set.pivoting import ActiveSet
from flcmo_fast.core.dual_active_set.pool import Pool
from flcmo_fast.core.dual_active_set.pricing import Pricing
from flcmo_fast.core.settings import SLOTS_PER_MEMBER
from flcmo_fast.linalg.dense import aligned_table
from flcmo_fast.model.affine.dense import DenseFactor, dense_factor, empty_factor
from flcmo_fast.prepare.copies import loading, no_loader
from flcmo_fast.prepare.factors import full_rank_loader
from flcmo_fast.prepare.setup import Setup, vectors
from flcmo_fast.runtime.memory import fits
from flcmo_fast.runtime.record import Matrix

_NO_ROWS = np.empty((0, 0))


def build_dual_active_set(setup: Setup) -> DualActiveSet | None:
    """None if it would not fit, or if f is fixed and not convex on the equations.

    Where the matrices change, it is ruled out while the equations are close to dependent.
    """
    rows, store = setup.problem.constraint, setup.store
    (m, n), split = rows.shape, rows.equations
    slots = min(setup.size, SLOTS_PER_MEMBER * (n + 16))
    tables = n * (3 * n + 4 * split + (0 if rows.dense else m))
    if not fits(tables + slots * (slots + n)) or (store and split > n):
        return None
    if (table := setup.table_loader()) is None or (W := setup.hessian()) is None:
        return None
    C, copies = rows.C, no_loader()
    if not rows.dense and store:
        with store.numbered():
            copies = store.copies(C := C.toarray())
    elif not rows.dense:
        C = C.toarray()
    factor: DenseFactor | None = None
    factoring: Loader | None = no_loader()
    if split:
        units = setup.scales.units[:n]
        factor = empty_factor(split, n) if store else dense_factor(C[:split], units)
        factoring = full_rank_loader(setup, factor, C[:split], units)
    method = _allocate(setup, W, C, factor, slots)
    if factoring is not None and (store or setup.reused):
        loading(method, copies, table, factoring, stale=store is not None)
    return method if store or method.take_matrices() else None


def _allocate(
    setup: Setup, W: Matrix, C: Matrix, factor: DenseFactor | None, slots: int
) -> DualActiveSet:
    context, n, split = setup.context, C.shape[1], setup.context.equations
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
        units=np.empty(n),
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
        W=W,
        x=x,
        gradient=gradient,
        before=before[:n],
        reduced=reduced,
        residual=residual,
        scratch=scratch,
    )


def _active_set(variables: int, slots: int, width: int) -> ActiveSet:
    """Its rows of M are that wide."""
    block, by_member = aligned_table(slots + 11, slots), vectors(4, min(width, slots) + 1)
    block[slots:] = 0.0
    by_slot = [*block[slots:, :slots]]
    pool = Pool(
        M=np.empty((slots, width)),
        H=block[:slots],
        cached=np.zeros(slots, np.int64),
        owners=np.zeros(slots, np.int64),
        slots=np.zeros(variables, np.int64),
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
        members=np.zeros(slots, np.int64),
        sides=by_member[0],
        L=np.empty((by_member[0].size, by_member[0].size)),
        step=by_member[1],
        cosines=by_member[2],
        sines=by_member[3],
    )
