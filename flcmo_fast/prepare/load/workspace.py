"""A session on dense arrays of its own, into which another problem of its shape can be read.

Only the memory serves again. The loaders of the first solve set every number anew, so the answer
is that of a first solve, bit for bit. Whatever would be laid out otherwise is refused.
"""

import math

import numpy as np

from flcmo_fast.core.context import Loader, is_loaded
from flcmo_fast.core.driver import attempt
from flcmo_fast.core.plan import ITERATION, SLOTS, method_at
from flcmo_fast.core.run import Run, restart
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.settings import CHUNK
from flcmo_fast.core.units import ALL_FLAT, Units, load_units
from flcmo_fast.linalg.vectors import LARGEST, fill, within
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.link import LossTerm
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.prepare.load.matrices import mark_stale
from flcmo_fast.prepare.session import Session
from flcmo_fast.prepare.update import set_slack_bounds
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.lowering import entries_of
from flcmo_fast.runtime.objects import (
    Known,
    Object,
    is_none,
    known_objects,
    read_matrix,
    read_parameter,
    read_vector,
)
from flcmo_fast.runtime.record import Matrix, Record, Vector

NEGATIVE_SUBSCRIPTS = False


class Places(Record):
    """Where a run keeps the arguments of `solve`."""

    known: Known
    run: Run
    scales: Units
    cost_loader: Loader
    loss: LossTerm
    has_loss: bool
    table: Matrix  # W, or Aᵀ
    vector: Vector  # q or b
    g: SeparableProx
    rows: Matrix  # C over G
    h: Vector
    max_iter: int


class Workspace(Session):
    """For a dense `Quadratic` or plain `LeastSquares`, a separable g and rows of its own."""

    reused = True

    def __init__(self, problem: Problem, options: Options) -> None:
        f, g, rows = problem
        assert isinstance(f, Quadratic | LeastSquares)
        own = f.on_copy() if isinstance(f, Quadratic) else f.on_columns(f.A.source.copy(order="F"))
        super().__init__(Problem(own, g, rows), options)

    def places(self) -> Places | None:
        """None if the solve has built a part that cannot take other matrices."""
        setup, run, rows = self.setup, self.run, self.problem.constraint
        for slot in setup.asked:
            if slot > ITERATION or not getattr(run.plan, SLOTS[slot]).loads:
                return None
        f, loss = setup.f, setup.model.loss
        if setup.model.hessian is None or setup.scales.spread == ALL_FLAT:
            return None
        return Places(
            known=known_objects(),
            run=run,
            scales=setup.scales,
            cost_loader=setup.cost_loader,
            loss=... if loss is None else loss,
            has_loss=loss is not None,
            table=f.A.source.T if isinstance(f, LeastSquares) else setup.model.hessian,
            vector=setup.model.record.gradient_at_zero if loss is None else setup.b,
            g=run.context.g,
            rows=rows.C,
            h=np.empty(rows.inequalities),
            max_iter=self.options.max_iter,
        )


@entry
def solve_anew(
    places: Places,
    table: Object,
    vector: Object,
    weight: Object,
    ridge: Object,
    lower: Object,
    upper: Object,
    C: Object,
    d: Object,
    G: Object,
    h: Object,
) -> bool:
    """Read, load and solve; True if that solves it. f and g are checked, but for a large A."""
    known, g, n = places.known, places.g, len(places.table)
    return (
        read_matrix(known, table, places.table)
        and read_vector(known, vector, places.vector)
        and read_parameter(known, weight, g.weight[:n])
        and read_parameter(known, ridge, g.ridge[:n])
        and read_parameter(known, lower, g.lower[:n])
        and read_parameter(known, upper, g.upper[:n])
        and _read_equations(places, C, d)
        and _read_inequalities(places, G, h)
        and within(entries_of(places.rows), -LARGEST, LARGEST)
        and _load(places)
        and attempt(places.run, CHUNK, places.max_iter)
    )


@kernel
def _read_equations(places: Places, C: Object, d: Object) -> bool:
    known, context = places.known, places.run.context
    rows, side = places.rows[: context.equations], context.d[: context.equations]
    if side.size == 0:
        return is_none(known, C) and is_none(known, d)
    fill(side, 0.0)
    sound = is_none(known, d) or (
        read_parameter(known, d, side) and within(side, -LARGEST, LARGEST)
    )
    return sound and read_matrix(known, C, rows)


@kernel
def _read_inequalities(places: Places, G: Object, h: Object) -> bool:
    known, rows = places.known, places.rows[places.run.context.equations :]
    if len(rows) == 0:
        return is_none(known, G) and is_none(known, h)
    sound = read_parameter(known, h, places.h) and within(places.h, -LARGEST, math.inf)
    return sound and read_matrix(known, G, rows)


@kernel
def _load(places: Places) -> bool:
    """False if A is not finite, or if the units or a method would need another layout."""
    run, scales = places.run, places.scales
    places.cost_loader.load()
    if places.has_loss:
        scales.target_norm = places.loss.target_norm
    set_slack_bounds(run.context, scales, places.h)
    if not (within(scales.squares, 0.0, LARGEST) and load_units(scales)):
        return False
    restart(run, True)
    mark_stale(run)
    loaded = True
    for slot in range(ITERATION + 1):
        loaded = loaded and is_loaded(method_at(run.plan, slot))
    return loaded
