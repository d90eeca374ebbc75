"""Several solves among the same candidates, under multiples of one penalty, without Python."""

from flcmo_fast.core.codes import SOLVED
from flcmo_fast.core.driver import drive
from flcmo_fast.core.run import Run, begin
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.model.smooth.link import LossTerm
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector
from flcmo_fast.wide.rounds import Rounds
from flcmo_fast.wide.support import excused

NEGATIVE_SUBSCRIPTS = False
NUMBERS = 8  # in a row of `Stride.numbers`


class Stride(Record):
    run: Run
    rounds: Rounds
    loss: LossTerm
    chosen: Indices  # each candidate's column of A
    weight: Vector  # the candidates', before they are scaled; likewise the next
    ridge: Vector
    scales: Matrix  # a row for each solve: the factors of the two
    done: int  # solves
    started: bool  # whether the next is under way
    columns: Indices  # the judged ones, solve after solve
    x: Vector  # on those
    filled: int  # entries of the two
    multipliers: Matrix  # this and the next two have a row for each solve
    slopes: Matrix
    numbers: Matrix  # its end in `columns`, its rounds, and the rest of its fit


@entry
def advance(stride: Stride, budget: float, max_iter: int) -> int:
    """The driver's code for the solve under way. It is SOLVED once all are."""
    run = stride.run
    while stride.done < len(stride.scales):
        if not stride.started:
            _start(stride)
        before = run.context.work
        code = drive(run, budget, max_iter)
        if code != SOLVED:
            return code
        record(stride)
        budget -= run.context.work - before
    return SOLVED


@kernel
def _start(stride: Stride) -> None:
    rounds, g, scales = stride.rounds, stride.rounds.face.pool.g, stride.scales[stride.done]
    weight, ridge, side, risen, fallen = g.weight, g.ridge, rounds.face.pool.side, 0, 0
    for j in range(weight.size):
        scaled, free = scales[1] * stride.ridge[j], side[j] != 0
        risen, fallen = risen + (free & (scaled > ridge[j])), fallen + (free & (scaled < ridge[j]))
        weight[j], ridge[j] = scales[0] * stride.weight[j], scaled
    # A factor with more ridge than there is still gives steps that descend.
    rounds.aged, rounds.loaded = rounds.aged or fallen > 0, rounds.loaded and risen == 0
    stride.started, stride.run.changed = True, True
    begin(stride.run, False)


@entry
def record(stride: Stride) -> None:
    """End the solve under way with the point that the judge saw last."""
    context, verdict, support = stride.run.context, stride.run.verdict, stride.rounds.support
    columns, numbers = stride.columns[stride.filled :], stride.numbers[stride.done]
    for s in range(support.count):
        columns[s] = stride.chosen[support.slots[s]]
    copy(context.candidate.x[: support.count], stride.x[stride.filled :])
    copy(context.candidate.multipliers, stride.multipliers[stride.done])
    copy(stride.loss.slopes, stride.slopes[stride.done])
    stride.filled += support.count
    numbers[0], numbers[1] = stride.filled, context.iterations
    numbers[2], numbers[3] = stride.loss.link.intercept + stride.loss.level, verdict.objective
    numbers[4], numbers[5] = context.residuals.feasibility, context.residuals.optimality
    numbers[6], numbers[7] = verdict.gap, excused(context)
    stride.done, stride.started = stride.done + 1, False
