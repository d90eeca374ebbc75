"""Write a new quadratic program into the records of a solved one of the same shape.

Laying out the records of a small problem takes many times as long as solving it. Only their
memory serves again: every number is set anew by the kernels that a first set-up calls, so the
answer is that of a first solve, bit for bit. Whatever would be laid out otherwise is refused.
"""

import math
from typing import Any

import numpy as np

from flcmo_fast.core.driver import attempt
from flcmo_fast.core.dual_active_set.method import DualActiveSet, take_hessian
from flcmo_fast.core.fl.iteration import Loop
from flcmo_fast.core.plan import ACTIVE_SET, DUAL_ACTIVE_SET, ITERATION
from flcmo_fast.core.run import Run, restart
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.settings import CHUNK
from flcmo_fast.core.units import Units, set_row_norms
from flcmo_fast.linalg.vectors import LARGEST, copy, within
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.affine.dense import DenseFactor, factor_independent, is_small
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.smooth.base import SmoothFunction
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.prepare.equilibration import EVEN, SOME_FLAT, UNEVEN, fit_units, take_curvatures
from flcmo_fast.prepare.iteration import STEP_GROWTH, set_first_step, take_curvature
from flcmo_fast.prepare.presolve import without_offsets
from flcmo_fast.prepare.refill_cost import Cost, new_cost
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
)
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector, direct, virtual

NEGATIVE_SUBSCRIPTS = False


class Refill(Record):
    """The places of the data in a run."""

    known: Known
    run: Run
    scales: Units
    g: SeparableProx
    cost: Cost
    rows: Matrix  # C over G
    h: Vector
    empty_rows: Indices  # of G; it has room for all
    factor: DenseFactor  # of C
    spread: int  # of the curvatures, as `take_curvatures` gave it for the first problem
    polyhedral: bool  # as it was for the first problem, since the selector asks that
    max_iter: int

    @virtual
    def set_method(self) -> bool:
        """Set up the method that a solve begins with; False if it does not suit these data.

        The engine needs nothing: it reads the data where they are.
        """
        return True


class _DualRefill(Refill):
    method: DualActiveSet

    def set_method(self) -> bool:
        method = self.method
        copy(self.scales.units[: method.space.units.size], method.space.units)
        equations = self.rows[: method.space.equations]
        if method.space.equations and not factor_independent(
            self.factor, equations, method.space.units
        ):
            return False
        return take_hessian(method, self.cost.W)


class _IterationRefill(Refill):
    loop: Loop
    even: bool  # whether its metric is the identity

    def set_method(self) -> bool:
        scales, state = self.scales, self.loop.state
        if scales.even != self.even:
            return False
        root = state.root[: 0 if self.even else state.root.size]
        for i in range(root.size):
            state.metric[i] = scales.units[i] * scales.units[i]
            root[i] = math.sqrt(state.metric[i])
        take_curvature(state, scales.diagonal)
        set_first_step(self.loop, 1.0 / state.curvature, STEP_GROWTH, math.inf)
        return factor_independent(self.factor, self.rows, root)


def new_refill(session: Session) -> Refill | None:
    """For a session on dense arrays of its own. None if it took a way that cannot be repeated."""
    run, setup, rows = session.run, session.setup, session.problem.constraint
    scales, method, loop, split = (
        setup.scales,
        run.plan.dual_active_set,
        run.plan.iteration,
        rows.equations,
    )
    spread, is_loss = direct(take_curvatures)(scales, scales.diagonal), setup.link is not None
    if spread > (UNEVEN if is_loss else SOME_FLAT) or setup.offsets or run.context.work >= CHUNK:
        return None
    if not is_small(split, session.size) or (cost := new_cost(setup)) is None:
        return None
    fields: dict[str, Any] = {
        "known": known_objects(),
        "run": run,
        "scales": scales,
        "g": run.context.g,
        "cost": cost,
        "rows": rows.C,
        "h": np.empty(rows.inequalities),
        "empty_rows": np.empty(rows.inequalities, np.int64),
        "spread": spread,
        "max_iter": session.options.max_iter,
    }
    fields["polyhedral"] = direct(_is_polyhedral)(fields["g"], fields["h"])
    if setup.asked == (ACTIVE_SET,) and run.plan.active_set.ready:
        return Refill(**fields)
    if setup.asked == (DUAL_ACTIVE_SET,) and isinstance(method, DualActiveSet):
        if len(method.space.inverse) == split:
            return _DualRefill(**fields, method=method, factor=method.factor if split else ...)
    elif set(setup.asked) <= {ITERATION, ACTIVE_SET} and isinstance(loop, Loop):
        plain = spread <= UNEVEN and not (rows.inequalities or loop.dependent)
        if plain:
            return _IterationRefill(**fields, loop=loop, factor=loop.plant.factor, even=scales.even)
    return None


def compile_refills() -> None:
    """With the first solve, so that a loop that is warmed up by one call meets no later pause."""
    direct(_read), direct(_set_up_and_solve)


def solve_anew(
    refill: Refill,
    rows: Constraint,
    f: SmoothFunction,
    table: Matrix,
    vector: Vector,
    g: Separable,
    *constraints: object,
) -> bool:
    """Check C, d, G and h, set up and solve; True if that solves it. `rows` is the refill's."""
    parameters = g.weight, g.ridge, g.lower, g.upper
    if not direct(_read)(refill, table, vector, *parameters, *constraints):
        return False
    if isinstance(f, Loss) and without_offsets(Problem(f, g, rows), True)[1]:
        return False
    if refill.spread == SOME_FLAT:
        fit_units(refill.scales, rows)
    return direct(_set_up_and_solve)(refill)


@entry
def _set_up_and_solve(refill: Refill) -> bool:
    if refill.spread != EVEN:
        refill.scales.follow_data()
    set_row_norms(refill.scales)
    if _is_polyhedral(refill.g, refill.h) != refill.polyhedral or not refill.set_method():
        return False
    restart(refill.run, True)
    return attempt(refill.run, CHUNK, refill.max_iter)


@entry
def _read(
    refill: Refill,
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
    """False if the data are unsound, or of another kind than the first. f and g are checked."""
    known, g, n = refill.known, refill.g, len(refill.cost.W)
    return (
        refill.cost.read(known, table, vector)
        and read_parameter(known, weight, g.weight[:n])
        and read_parameter(known, ridge, g.ridge[:n])
        and read_parameter(known, lower, g.lower[:n])
        and read_parameter(known, upper, g.upper[:n])
        and _read_equations(refill, C, d)
        and _read_inequalities(refill, G, h)
        and _read_curvatures(refill)
    )


@kernel
def _read_equations(refill: Refill, C: Object, d: Object) -> bool:
    known, context = refill.known, refill.run.context
    rows, side = refill.rows[: context.equations], context.d[: context.equations]
    if side.size == 0:
        return is_none(known, C) and is_none(known, d)
    if is_none(known, d):
        for i in range(side.size):
            side[i] = 0.0
    elif not (read_parameter(known, d, side) and within(side, -LARGEST, LARGEST)):
        return False
    return read_matrix(known, C, rows) and _is_finite(rows)


@kernel
def _read_inequalities(refill: Refill, G: Object, h: Object) -> bool:
    known, context, count = refill.known, refill.run.context, 0
    rows = refill.rows[context.equations :]
    if len(rows) == 0:
        return is_none(known, G) and is_none(known, h)
    if not (read_parameter(known, h, refill.h) and within(refill.h, -LARGEST, math.inf)):
        return False
    if not (read_matrix(known, G, rows) and _is_finite(rows)):
        return False
    for k in range(len(rows)):
        if rows[k, 0] == 0.0 and within(rows[k], 0.0, 0.0):
            refill.empty_rows[count], count = k, count + 1
    set_slack_bounds(context.slack_bounds, refill.empty_rows[:count], refill.h)
    return True


@kernel
def _read_curvatures(refill: Refill) -> bool:
    scales, W = refill.scales, refill.cost.W
    scales.target_norm = refill.cost.target_norm
    for i in range(len(W)):
        scales.diagonal[i] = abs(W[i, i])
    return take_curvatures(scales, scales.diagonal) == refill.spread


@kernel
def _is_finite(table: Matrix) -> bool:
    return within(entries_of(table), -LARGEST, LARGEST)


@entry
def _is_polyhedral(g: SeparableProx, h: Vector) -> bool:
    """Whether g is only bounds, and there is a bound or an inequality."""
    free = within(g.lower, -math.inf, -math.inf) and within(g.upper, math.inf, math.inf)
    flat = within(g.weight, 0.0, 0.0) and within(g.ridge, 0.0, 0.0)
    return flat and (h.size > 0 or not free)
