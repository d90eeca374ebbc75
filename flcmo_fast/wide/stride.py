"""Several solves among the same candidates, under multiples of one penalty, without Python."""

from flcmo_fast.core.active_set.engine import FULL, PROPOSE, advance, begin
from flcmo_fast.core.codes import SOLVED
from flcmo_fast.core.termination.check import check_termination
from flcmo_fast.core.termination.verdict import Verdict
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.model.smooth.link import LossTerm
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector
from flcmo_fast.wide.support import Support, present, residual_gap

NEGATIVE_SUBSCRIPTS = False
NUMBERS = 8  # in a row of `Stride.numbers`
FINISHED = -1  # beside the engine's codes


class Stride(Record):
    support: Support
    verdict: Verdict
    loss: LossTerm
    weight: Vector  # the candidates', before they are scaled; likewise the next
    ridge: Vector
    scales: Matrix  # a row for each solve: the factors of the two
    done: int  # solves
    started: bool  # whether the next is under way
    priced: bool  # whether the engine has seen these candidates
    columns: Indices  # the tested ones, solve after solve
    x: Vector  # on those
    filled: int  # entries of the two
    multipliers: Matrix  # this and the next two have a row for each solve
    slopes: Matrix
    numbers: Matrix  # its end in `columns`, its iterations, and the rest of its fit


@entry
def solve_each(stride: Stride, budget: float, max_iter: int) -> int:
    """FINISHED once every solve has passed the termination test. Else the engine's last code."""
    engine, context = stride.support.candidates.engine, stride.verdict.context
    stop = context.work + budget
    while stride.done < len(stride.scales):
        if not stride.started:
            _start(stride)
        code = advance(engine, context, stop, max_iter)
        if code != PROPOSE:
            return code
        if not present(stride.support, context):
            engine.next = PROPOSE  # again, once there are more slots
            return FULL
        if check_termination(stride.verdict) == SOLVED:
            record(stride)
    return FINISHED


@kernel
def _start(stride: Stride) -> None:
    engine, context = stride.support.candidates.engine, stride.verdict.context
    g, scales = engine.variables.g, stride.scales[stride.done]
    for j in range(g.weight.size):
        g.weight[j], g.ridge[j] = scales[0] * stride.weight[j], scales[1] * stride.ridge[j]
    if not stride.priced:
        engine.rows.weigh(engine.variables.units, engine.row_norms, engine.row_norms[:0])
    begin(engine, context.tol, not stride.priced)
    context.iterations, context.residuals.first_x_norm = 0, 0.0
    stride.started = stride.priced = True


@entry
def record(stride: Stride) -> None:
    """End the solve under way with the point that the termination test saw last."""
    verdict, context, support = stride.verdict, stride.verdict.context, stride.support
    columns, numbers = stride.columns[stride.filled :], stride.numbers[stride.done]
    for s in range(support.count):
        columns[s] = support.candidates.columns[support.slots[s]]
    copy(context.candidate.x[: support.count], stride.x[stride.filled :])
    copy(context.candidate.multipliers, stride.multipliers[stride.done])
    copy(stride.loss.slopes, stride.slopes[stride.done])
    stride.filled += support.count
    numbers[0], numbers[1] = stride.filled, context.iterations
    numbers[2], numbers[3] = stride.loss.link.intercept + stride.loss.target_offset, verdict.objective
    numbers[4], numbers[5] = context.residuals.feasibility, context.residuals.optimality
    numbers[6], numbers[7] = verdict.gap, residual_gap(context)
    stride.done, stride.started = stride.done + 1, False
