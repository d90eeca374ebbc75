"""Plan and lay out the polish."""

import numpy as np

from flcmo_fast.core.context import NEVER
from flcmo_fast.core.fl.iteration import Loop
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.settings import LARGEST_PATTERN, POLISH_EVERY
from flcmo_fast.core.stages.polish import Polish
from flcmo_fast.linalg.dense import aligned_empty, aligned_table
from flcmo_fast.model.affine.iterative import IterativeFactor
from flcmo_fast.model.smooth.zero import Zero
from flcmo_fast.prepare.setup import Setup, vectors
from flcmo_fast.runtime.memory import fits

_HEAD_START = 8  # iterations that any solve is likely to take


def polish_turn(setup: Setup) -> int:
    """Once the iterations have cost as much as its tables will."""
    rows, n = setup.context.d.size, setup.problem.size
    if not (setup.f.quadratic and isinstance(setup.context.g, SeparableProx)):
        return NEVER
    tables = min(rows, setup.size) * setup.size / 4
    if setup.model.hessian is None and not isinstance(setup.f, Zero):
        tables = max(tables, n * n * max(n / 100, 1))
        if n > 2 * LARGEST_PATTERN:
            return NEVER
    if min(rows, setup.size) > LARGEST_PATTERN:
        return NEVER
    return max(POLISH_EVERY, int(tables / setup.cost) - _HEAD_START)


def build_polish(setup: Setup, loop: Loop) -> Polish | None:
    factor, hessian, n, width = (
        loop.plant.factor,
        setup.model.hessian,
        setup.size,
        setup.problem.size,
    )
    room = min(n, LARGEST_PATTERN)
    tables = room**2 + 2 * factor.rank * n
    if hessian is None and not isinstance(setup.f, Zero):
        tables += width * width
    if not fits(tables) or isinstance(factor, IterativeFactor):
        return None
    if hessian is None and (hessian := setup.f.hessian()) is None:
        return None
    x, constraint_gradient, move, direction, ends, cosines, sines = vectors(7, n)
    free, side, seen = vectors(3, n, np.int64)
    multipliers, zeros = vectors(2, factor.rank)
    columns = aligned_empty(room, (factor.rank + 7) & -8)  # whole vectors, which end in zeros
    columns[:, factor.rank :] = 0.0
    return Polish(
        context=setup.context,
        plant=loop.plant,
        state=loop.state,
        g=loop.plant.g,
        H=hessian,
        curved=min(width, len(hessian)),
        B=factor.whitened(),
        L=aligned_table(room + 1, room),
        columns=columns,
        free=free[:room],
        side=side,
        seen=seen,
        x=x,
        multipliers=multipliers,
        constraint_gradient=constraint_gradient,
        move=move,
        zeros=zeros,
        direction=direction,
        ends=ends,
        cosines=cosines,
        sines=sines,
        cost=loop.cost,
    )
