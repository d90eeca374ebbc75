"""The memory of the active-set engine."""

import numpy as np

from flcmo_fast.core.active_set.cost import Cost
from flcmo_fast.core.active_set.engine import USELESS, Engine
from flcmo_fast.core.active_set.factor import BLOCK_ROWS, NO_SLOT, FaceFactor
from flcmo_fast.core.active_set.step import Step
from flcmo_fast.core.active_set.variables import Variables
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.linalg.dense import aligned_table
from flcmo_fast.model.matrices.lines import LineMatrix
from flcmo_fast.model.matrices.panel import Panel, Products
from flcmo_fast.model.smooth.data_cost import DataCost
from flcmo_fast.model.smooth.link import Link
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.prepare.setup import vectors
from flcmo_fast.runtime.record import Indices, Vector
from flcmo_fast.runtime.sharing import new_board

_PANEL = 64_000  # entries of the columns that enter the factor together; they stay in the cache
_TERMS = 8  # that are added to the factor of CMCᵀ in one pass over it
_DATA_BATCH = 8  # columns whose products with the free ones cost about as much as two pricings


def new_variables(g: SeparableProx, units: Vector, x: Vector) -> Variables:
    """All at rest. They keep x and the units, and do not copy them."""
    table, indices = np.zeros((6, x.size)), np.zeros((4, x.size), np.int64)
    return Variables(
        g=g,
        units=units,
        x=x,
        gradient=table[0],
        constraint_gradient=table[1],
        before=table[2],
        scores=table[3],
        least=table[4],
        most=table[5],
        side=indices[0],
        free=indices[1],
        moved=indices[2],
        picks=indices[3],
    )


def new_data_cost(f: Loss, link: Link) -> DataCost:
    """Without variables, until `set_columns` gives it some."""
    rows = f.A.shape[0]
    table = np.empty((6, rows))
    cost = DataCost(
        quadratic=f.quadratic,
        convex=True,
        curvature=1.0,
        panel=min(max(_PANEL // rows, 8), 32) & -4,
        least_batch=_DATA_BATCH,
        link=link,
        curvature_bound=f.curvature_bound,
        unweighted=f.quadratic and not f.intercept and f.sample_weight is None,
        constants=np.empty(0, np.int64),
        predictions=table[0],
        slopes=table[1],
        D=table[2],
        before=table[3:],
    )
    if not f.quadratic:
        cost.require("curvatures", "search_line")
    return cost


def set_columns(cost: DataCost, variables: Variables, A: LineMatrix, places: Indices) -> None:
    """Let the variables be those of the columns at these places of A."""
    lines, indices = A.lines(), np.empty((2, places.size), np.int64)
    lines.require("products", "combine")
    table = aligned_table(cost.panel, A.shape[0]) if cost.columns is ... else cost.columns.vectors
    products = np.empty((cost.panel, places.size))
    task = Products(board=new_board(), A=lines, lines=indices[0], vectors=table, products=products)
    cost.variables, cost.members = variables, indices[1]
    cost.columns = Panel(
        places=places,
        line_cost=A.entries / A.shape[1],
        vectors=table,
        products=products,
        task=task,
        job=task,
    )


def new_engine(cost: Cost, d: Vector, room: int, slots: int) -> Engine:
    """For faces of up to `room` variables that touch up to `slots` rows.

    The caller sets the variables, the rows and their norms.
    """
    multipliers, last_multipliers, primal, primal_sizes, column, least = vectors(6, d.size)
    slot_of = np.empty(d.size, np.int64)
    slot_of.fill(NO_SLOT)
    tables, step = _tables(room, slots)
    engine = Engine(
        cost=cost,
        factor=FaceFactor(
            slot_of=slot_of, row_of=slot_of.copy(), column=column, least_units=least, **tables
        ),
        step=step,
        d=d,
        multipliers=multipliers,
        last_multipliers=last_multipliers,
        primal=primal,
        primal_sizes=primal_sizes,
        factor_state=USELESS,
        row_factor=1.0,
        batch=cost.least_batch,
    )
    if d.size >= BLOCK_ROWS:
        engine.factor.require("factor_rows")
    return engine


def engine_entries(room: float, slots: float) -> float:
    """The memory of the factors."""
    return room * (room + 2 * slots) + slots * slots


def resize(engine: Engine, room: int, slots: int) -> None:
    """Give the factors more room. A solve that is under way goes on."""
    tables, engine.step = _tables(room, slots)
    for name, new in tables.items():
        old = getattr(engine.factor, name)
        new[tuple(map(slice, old.shape))] = old
        setattr(engine.factor, name, new)


def _tables(room: int, slots: int) -> tuple[dict[str, np.ndarray], Step]:
    """All whose size follows the room: the factor's fields, and the step."""
    per_variable, per_slot = np.empty((9, room)), np.empty((4, slots))
    per_variable.fill(1.0)
    # Rows of L and B have an entry for each variable, and those of the others one for each slot.
    long, height = aligned_table(room + 1 + slots, room), room + slots + _TERMS
    short = aligned_table(height, slots) if slots >= 8 else np.empty((height, slots))
    tables = {
        "L": long[: room + 1],
        "B": long[room + 1 :],
        "Y": short[:room],
        "R": short[room:-_TERMS],
        "terms": short[-_TERMS:],
        "units": per_variable[0],
        "ridges": per_variable[1],
        "cosines": per_variable[2],
        "sines": per_variable[3],
        "row_units": per_slot[0],
    }
    return tables, Step(
        primal=per_slot[1],
        w=per_slot[2],
        scratch=per_slot[3],
        v=per_variable[4],
        Yw=per_variable[5],
        direction=per_variable[6],
        ends=per_variable[7],
        ones=per_variable[8],
    )
