"""The compiled loop of a restricted solve: the engine steps, and the termination test decides.

It takes a segment of a path, which is several multiples of one penalty. A single solve has one.
"""

from flcmo_fast.core.active_set.engine import FULL, PROPOSE, advance, begin
from flcmo_fast.core.codes import SOLVED
from flcmo_fast.core.termination.check import check_termination
from flcmo_fast.core.termination.verdict import Verdict
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.model.smooth.link import LossTerm
from flcmo_fast.restricted.support import Support, present, residual_gap
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector

NEGATIVE_SUBSCRIPTS = False
NUMBERS = 9  # in a row of `Segment.numbers`
FINISHED = -1  # beside the engine's codes


class Segment(Record):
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
    numbers: Matrix  # its status, its end in `columns`, its iterations, and the rest of its fit


@entry
def solve_each(segment: Segment, budget: float, max_iter: int) -> int:
    """FINISHED once every solve has passed the termination test. Else the engine's last code."""
    engine, context = segment.support.candidates.engine, segment.verdict.context
    stop = context.work + budget
    while segment.done < len(segment.scales):
        if not segment.started:
            _start(segment)
        code = advance(engine, context, stop, max_iter)
        if code != PROPOSE:
            return code
        if not present(segment.support, context):
            engine.next = PROPOSE  # again, once there are more slots
            return FULL
        status = check_termination(segment.verdict)
        if status == SOLVED:
            record(segment, status)
    return FINISHED


@kernel
def _start(segment: Segment) -> None:
    engine, context = segment.support.candidates.engine, segment.verdict.context
    g, scales = engine.variables.g, segment.scales[segment.done]
    for j in range(g.weight.size):
        g.weight[j], g.ridge[j] = scales[0] * segment.weight[j], scales[1] * segment.ridge[j]
    if not segment.priced:
        # A column shorter than weight/‖b‖ moves only for the rows' sake, and then its weight limits
        # the move. A unit from its length would make its entries drown all others in those rows.
        units, target = engine.variables.units, segment.loss.target_norm
        for j in range(units.size if engine.d.size > 0 and target > 0.0 else 0):
            units[j] = min(units[j], target / g.weight[j])
        engine.rows.weigh(units, engine.row_norms, engine.row_norms[:0])
    begin(engine, context.tol, not segment.priced)
    context.iterations, context.residuals.first_x_norm = 0, 0.0
    segment.started = segment.priced = True


@entry
def record(segment: Segment, status: int) -> None:
    """End the solve under way with the point that the termination test saw last."""
    verdict, context, support = segment.verdict, segment.verdict.context, segment.support
    columns, numbers = segment.columns[segment.filled :], segment.numbers[segment.done]
    for s in range(support.count):
        columns[s] = support.candidates.columns[support.slots[s]]
    copy(context.candidate.x[: support.count], segment.x[segment.filled :])
    copy(context.candidate.multipliers, segment.multipliers[segment.done])
    copy(segment.loss.slopes, segment.slopes[segment.done])
    segment.filled += support.count
    numbers[0], numbers[1], numbers[2] = status, segment.filled, context.iterations
    numbers[3] = segment.loss.link.intercept + segment.loss.target_offset
    numbers[4], numbers[5] = verdict.objective, context.residuals.feasibility
    numbers[6], numbers[7] = context.residuals.optimality, verdict.gap
    numbers[8] = residual_gap(context)
    segment.done, segment.started = segment.done + 1, False
