"""The engine on a whole problem, as a method of the driver."""

import numpy as np

from flcmo_fast.core.active_set.cost import Cost, GramCost
from flcmo_fast.core.active_set.method import ActiveSet
from flcmo_fast.core.active_set.settings import LARGEST_BATCH
from flcmo_fast.core.active_set.variables import Variables
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.settings import LARGEST_COPY, LARGEST_FACE
from flcmo_fast.linalg.dense import mirror
from flcmo_fast.linalg.rows import DenseRows
from flcmo_fast.model.matrices.lines import LineMatrix
from flcmo_fast.model.prox.box import Box
from flcmo_fast.model.prox.simplex import Simplex
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.smooth.zero import Zero
from flcmo_fast.prepare.copies import loading, no_loader
from flcmo_fast.prepare.engine import (
    engine_entries,
    new_data_cost,
    new_engine,
    new_variables,
    set_columns,
)
from flcmo_fast.prepare.setup import Setup
from flcmo_fast.runtime.memory import fits
from flcmo_fast.runtime.record import direct

_POSITIVE = Box(0.0)
_GRAM_PANEL = 32  # rows that enter the factor in one piece of work, between two looks at the clock
_TABLE_SIZE = (
    8  # times the entries of A: a larger table is mostly read from memory, and gains little
)
_GRAM_BATCH = 4  # with a stored Hessian a pricing is cheap, so few variables are freed for each


def reads_columns(setup: Setup) -> bool:
    """Whether the engine takes the Hessian's rows from the columns of A, with no table of it.

    With a table a step needs no pass over A, which repays its making if there are many solves.
    """
    f, n = setup.f, setup.problem.size
    if setup.model.hessian is not None or setup.size > n:
        return False
    if not (isinstance(f, Loss) and isinstance(f.A, LineMatrix)) or f.A.by_rows:
        return False
    small = n * n <= min(LARGEST_COPY, _TABLE_SIZE * f.A.entries) and fits(3 * n * n)
    return setup.cost_changes or not (setup.updatable and small)


def needs_table(setup: Setup) -> bool:
    """Whether the engine must first make a table of the Hessian."""
    return setup.model.hessian is None and not (isinstance(setup.f, Zero) or reads_columns(setup))


def largest_face(setup: Setup) -> int:
    """Without a ridge, a face with more variables than f and C have rows holds a flat direction."""
    f, g, most = setup.f, setup.context.g, min(setup.size, LARGEST_FACE)
    if not (isinstance(f, Zero) or reads_columns(setup)):
        return most
    if isinstance(g, SeparableProx) and g.ridge.any():
        return most
    height = f.A.shape[0] if isinstance(f, Loss) else 0
    return min(most, height + setup.context.d.size + 2 * LARGEST_BATCH)


def build_active_set(setup: Setup) -> ActiveSet | None:
    """None if its tables would not fit. It reads the matrices where they are."""
    context, n, simplex = setup.context, setup.size, isinstance(setup.g, Simplex)
    room, slots = largest_face(setup) + 1, context.d.size + simplex
    tabled = needs_table(setup)
    if not fits(engine_entries(room, slots) + tabled * setup.problem.size**2):
        return None
    if (table := setup.table_loader() if tabled else no_loader()) is None:
        return None
    g, rows, d, row_norms = context.g, context.rows, context.d, context.scales.row_norms
    if isinstance(setup.g, Simplex):
        g, rows, d = _POSITIVE.record(n), DenseRows(C=np.ones((1, n))), np.array([-setup.g.total])
        row_norms = np.empty(d.size)
    assert isinstance(g, SeparableProx)
    variables = new_variables(g, context.scales.units, np.zeros(n))
    if (cost := _cost(setup, variables)) is None:
        return None
    rows.require("column")
    engine = new_engine(cost, d, room, slots)
    engine.variables, engine.rows, engine.row_norms = variables, rows, row_norms
    engine.row_entries = setup.problem.constraint.entries
    method = ActiveSet(context=context, engine=engine, simplex=simplex, seen=np.zeros(n, np.int64))
    return loading(method, table)


def _cost(setup: Setup, variables: Variables) -> Cost | None:
    f, loss = setup.f, setup.model.loss
    if reads_columns(setup):
        assert isinstance(f, Loss) and isinstance(f.A, LineMatrix) and loss is not None
        cost = new_data_cost(f, loss.link)
        cost.constants = loss.constants
        set_columns(cost, variables, f.A, np.arange(setup.size))
        return cost
    if (H := setup.hessian()) is None:
        return None
    if loss is not None:
        direct(mirror)(H)
    long_rows = setup.problem.constraint.entries > H.size  # pricing the rows outweighs a step
    return GramCost(
        variables=variables,
        quadratic=True,
        zero=isinstance(f, Zero),
        convex=bool(f.convex),
        curvature=1.0,
        panel=_GRAM_PANEL,
        least_batch=LARGEST_BATCH // 2 if long_rows else _GRAM_BATCH,
        f=setup.context.f,
        H=H,
    )
