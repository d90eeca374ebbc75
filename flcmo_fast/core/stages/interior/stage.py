"""The interior point as a stage. Each phase sets a diagonal, waits for its factor, and uses it."""

import math

from flcmo_fast.core.residuals import confirm
from flcmo_fast.core.settings import NO_STEP
from flcmo_fast.core.stage import COLD, NEVER, RESUMED, Point, Stage
from flcmo_fast.core.stages.interior.barrier import Barrier, assess, first_point, list_pairs
from flcmo_fast.core.stages.interior.expansion import renew
from flcmo_fast.core.stages.interior.face import (
    Face,
    guess,
    is_decided,
    keep_guess,
    mend,
    pin,
    settle,
    write,
)
from flcmo_fast.core.stages.interior.program import Program, is_dominant, set_diagonal
from flcmo_fast.core.stages.interior.scaling import apply_scales, choose_scales
from flcmo_fast.core.stages.interior.settings import (
    BREACH,
    CONSISTENT,
    CONVEX_MARGIN,
    DOUBTFUL_TAU,
    EXACT,
    FACE_SHIFTS,
    FEASIBLE,
    FIRST_GUESS,
    FIRST_SHIFT,
    LARGEST_SHIFT,
    LATE_TURN,
    LEAST_TAU,
    LEAST_WORK,
    MENDING_ROUNDS,
    MOST_GUESSES,
    MOST_STALLS,
    MOST_STEPS,
    NEAR,
    NEXT_GUESS,
    PASSABLE,
    PATIENT_GUESSES,
    PROGRESS,
    ROUGH,
    RUNAWAY,
    SHIFT_DECAY,
    SPENT,
    STEP_SHIFT,
    STUCK,
)
from flcmo_fast.core.stages.interior.step import correct, predict
from flcmo_fast.linalg.kkt import FACTORED, PAUSED, factorise
from flcmo_fast.linalg.vectors import copy, fill
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Vector

# A further call after _PROPOSED means that the judge has refused the point.
_START, _CONVEXITY, _FIRST, _PREDICT, _CORRECT, _REVIEW, _SETTLE, _PROPOSED = range(8)


class InteriorPoint(Stage):
    program: Program
    barrier: Barrier
    face: Face
    price: int  # the iterations that would cost as much as its factors
    rival: int  # the iterations that such a problem commonly takes
    known_convex: bool
    convex: bool
    tested: bool  # whether `convex` has been
    warm: bool  # whether the face is that of the last solution
    borrowed: bool  # whether the face is solved with the barrier's factor
    hasty: bool  # whether a face has been guessed before the error was small
    phase: int
    factor: int  # its state; PAUSED also before it is begun
    steps: int
    stalls: int  # steps since the merit last fell
    least_merit: float
    least_misfit: float
    least_error: float
    threshold: float  # the error at which the face is guessed next
    guesses: int
    rounds: int  # of mending this guess
    changes: int  # in the round before
    shift: float  # of the barrier's factor

    def advance(self, stop: float) -> bool:
        context, kkt = self.context, self.program.kkt
        if self.entry != RESUMED:
            _enter(self)
        elif self.phase == _PROPOSED:
            _go_on(self)
        while self.due <= context.iterations and self.phase != _PROPOSED:
            _advance(self, max(stop - context.work, LEAST_WORK))
            context.work, kkt.work = context.work + kkt.work, 0.0
            if context.work >= stop:
                break
        return self.phase == _PROPOSED


@kernel
def _enter(stage: InteriorPoint) -> None:
    """After an update, the last solution's face is tried first, with its factor if that fits."""
    p, solved = stage.program, stage.entry != COLD and stage.phase == _PROPOSED
    p.kkt.factoring = False
    if stage.entry == COLD:
        stage.tested = stage.convex = stage.known_convex
    stage.phase, stage.warm, stage.guesses = _START, solved, 0
    if solved:
        apply_scales(p)
        stage.rounds, stage.changes = 0, stage.face.pieces.size
        same = keep_guess(stage.face) and stage.face.changes == 0 and not stage.borrowed
        _pin(stage)
        stage.factor = FACTORED if same else PAUSED
    elif stage.planned == 0:
        stage.due = max(stage.due, stage.price - stage.rival)
    elif stage.first > 0:  # waiting that long at most doubles the time of the better method
        stage.due = max(stage.due, stage.price)


@entry
def _advance(stage: InteriorPoint, budget: float) -> None:
    """One piece of work, which is short enough for Ctrl-C."""
    p, barrier, phase = stage.program, stage.barrier, stage.phase
    if phase == _START:
        choose_scales(p, stage.context.scales)
        _start(stage)
    elif stage.factor == PAUSED:
        stage.factor = factorise(p.kkt, budget)
    elif phase == _CONVEXITY:
        stage.tested, stage.convex = True, stage.factor == FACTORED
        if not stage.convex:  # which of its minima is found should depend on the start
            stage.due = max(stage.due, LATE_TURN)
        _start(stage)
    elif phase == _SETTLE:
        stage.face.changes = 0
        if stage.factor == FACTORED and _settle(stage):
            stage.phase, stage.first = _PROPOSED, 0
        else:
            _go_on(stage)
    elif stage.factor != FACTORED:
        stage.due = NEVER
    elif phase == _FIRST:
        first_point(barrier)
        stage.phase = _REVIEW
    elif phase == _PREDICT:
        predict(barrier)
        stage.phase, stage.shift = _CORRECT, p.kkt.shift
    elif phase == _CORRECT:
        correct(barrier)
        stage.phase = _REVIEW
    else:
        _review(stage)


@entry
def _start(stage: InteriorPoint) -> None:
    p, kkt = stage.program, stage.program.kkt
    kkt.balance, stage.factor, stage.hasty = 1.0, PAUSED, False
    if not stage.tested and not is_dominant(p):
        fill(kkt.diagonal, math.inf)
        for i in range(kkt.variables):
            kkt.diagonal[i] = p.curvature[p.d.size + i] * (1.0 + CONVEX_MARGIN)
        stage.phase, kkt.shift, kkt.largest_shift = _CONVEXITY, NO_STEP, 0.0
        return
    stage.convex = stage.convex or not stage.tested
    stage.steps = stage.stalls = stage.guesses = 0
    stage.least_merit = stage.least_misfit = stage.least_error = math.inf
    stage.tested, stage.warm, stage.threshold, stage.shift = True, False, FIRST_GUESS, 0.0
    stage.phase, kkt.shift, kkt.largest_shift = _FIRST, FIRST_SHIFT, LARGEST_SHIFT
    list_pairs(stage.barrier)
    if stage.barrier.pairs == 0:
        _guess(stage)


@entry
def _review(stage: InteriorPoint) -> None:
    """After a step: give up, guess the face, or prepare the next step."""
    b = stage.barrier
    _prepare_step(stage)
    error = max(b.primal_error, b.dual_error, b.mean / b.extent)
    _note_progress(stage, error)
    stuck = stage.stalls % STUCK == STUCK - 1 and error < NEAR
    if _is_lost(stage):
        _give_up(stage)
    elif error < stage.threshold or stuck or b.mean < SPENT:
        stage.threshold = NEXT_GUESS * min(error, stage.threshold)
        _guess(stage)
    elif stage.guesses == 0 and not stage.hasty and error < ROUGH and is_decided(b):
        _guess(stage)
        stage.hasty, stage.guesses = True, 0


@kernel
def _note_progress(stage: InteriorPoint, error: float) -> None:
    """The best point so far is the start for any stage that comes after."""
    b = stage.barrier
    stage.steps, stage.stalls = stage.steps + 1, stage.stalls + 1
    merit = b.mean * b.tau * b.tau
    if merit < PROGRESS * stage.least_merit:
        stage.stalls, stage.least_merit = 0, merit
    misfit = max(b.primal_error * b.extent, b.dual_error * b.dual_extent)
    if max(b.primal_error, b.dual_error) > FEASIBLE and misfit < PROGRESS * stage.least_misfit:
        stage.stalls, stage.least_misfit = 0, misfit
    if error < stage.least_error and (b.tau > DOUBTFUL_TAU or error < PASSABLE):
        stage.least_error = error
        _unscale(stage.program, b.point, stage.context.start)


@kernel
def _is_lost(stage: InteriorPoint) -> bool:
    b = stage.barrier
    if not b.extent + b.dual_extent + b.mean < RUNAWAY or b.tau < LEAST_TAU:
        return True
    weary = stage.steps > MOST_STEPS or stage.guesses >= MOST_GUESSES
    return weary or stage.stalls > MOST_STALLS


@kernel
def _prepare_step(stage: InteriorPoint) -> None:
    p = stage.program
    stage.phase, stage.factor = _PREDICT, PAUSED
    p.kkt.shift = max(STEP_SHIFT, SHIFT_DECAY * stage.shift)
    if p.source.smooth:
        renew(p, stage.barrier.point)
    assess(stage.barrier)
    set_diagonal(p, stage.barrier.stiffness)


@kernel
def _guess(stage: InteriorPoint) -> None:
    """From the second guess on, the barrier's factor has the first try.

    It moves each v in proportion to its room, so it copes with a face that is all but singular.
    """
    stage.guesses, stage.rounds, stage.changes = stage.guesses + 1, 0, stage.face.pieces.size
    guess(stage.face, stage.barrier, stage.guesses % 2 == 1)
    _pin(stage)
    if stage.guesses > 1:
        stage.factor, stage.borrowed = FACTORED, True


@kernel
def _pin(stage: InteriorPoint) -> None:
    stage.phase, stage.factor, stage.borrowed = _SETTLE, PAUSED, False
    stage.program.kkt.shift = FACE_SHIFTS[stage.guesses // 2 % 2]
    pin(stage.face)


@entry
def _settle(stage: InteriorPoint) -> bool:
    """Whether the face's point is worth proposing. At first only full precision is."""
    face, context = stage.face, stage.context
    settle(face)
    _unscale(stage.program, face.point, context.candidate)
    write(face, context.candidate.x)
    context.candidate.convex = stage.convex
    error, allowed = max(face.residual, mend(face, BREACH)), EXACT
    if error < allowed:
        return True
    for _ in range(PATIENT_GUESSES, stage.guesses if stage.barrier.pairs > 0 else MOST_GUESSES):
        allowed /= NEXT_GUESS
    return error < min(allowed, PASSABLE) and confirm(context)


@entry
def _go_on(stage: InteriorPoint) -> None:
    """The face's point is no solution. Mend the guess while that converges, or take more steps."""
    face = stage.face
    converging = 0 < face.changes <= stage.changes and stage.rounds + 1 < MENDING_ROUNDS
    if stage.borrowed:
        guess(face, stage.barrier, stage.guesses % 2 == 1)
        _pin(stage)
    elif converging and (stage.warm or face.residual < CONSISTENT):
        stage.changes, stage.rounds = face.changes, stage.rounds + 1
        _pin(stage)
    elif stage.warm:
        stage.phase = _START
    elif stage.barrier.pairs == 0:
        copy(face.point, stage.barrier.point)
        _give_up(stage)
    else:
        _prepare_step(stage)


@entry
def _unscale(program: Program, point: Vector, out: Point) -> None:
    places, scales, x, multipliers = program.source.places, program.scales, out.x, out.multipliers
    for i in range(places.size):
        if places[i] >= 0:
            x[places[i]] = scales[i] * point[i]
    for j in range(multipliers.size):
        multipliers[j] = program.worth * scales[places.size + j] * point[places.size + j]


@kernel
def _give_up(stage: InteriorPoint) -> None:
    """If there is no solution, the iterates have run off along a ray that proves it."""
    context = stage.context
    _unscale(stage.program, stage.barrier.point, context.candidate)
    copy(context.candidate.x, context.direction)
    copy(context.candidate.multipliers, context.weights)
    stage.phase, stage.due, context.suspect = _START, NEVER, True
