"""The interior point as a stage. Each phase sets a diagonal, waits for its factor, and uses it."""

import math

from flcmo_fast.core.residuals import confirm
from flcmo_fast.core.settings import NO_STEP
from flcmo_fast.core.stage import COLD, NEVER, RESUMED, Point, Stage
from flcmo_fast.core.stages.interior.barrier import Barrier, assess, first_point, list_pairs
from flcmo_fast.core.stages.interior.face import Face, guess, keep_guess, mend, pin, settle, write
from flcmo_fast.core.stages.interior.program import Program, is_dominant, set_diagonal
from flcmo_fast.core.stages.interior.scaling import apply_scales, choose_scales
from flcmo_fast.core.stages.interior.settings import (
    CONVEX_MARGIN,
    DOUBTFUL_TAU,
    EXACT,
    FACE_SHIFTS,
    FIRST_GUESS,
    FIRST_SHIFT,
    LARGEST_SHIFT,
    LEAST_TAU,
    MENDING_ROUNDS,
    MOST_GUESSES,
    MOST_STALLS,
    MOST_STEPS,
    NEAR,
    NEXT_GUESS,
    NOISE,
    NONCONVEX_WAIT,
    PASSABLE,
    PATIENT_GUESSES,
    PROGRESS,
    RUNAWAY,
    SHIFT_DECAY,
    STEP_SHIFT,
)
from flcmo_fast.core.stages.interior.step import step
from flcmo_fast.linalg.kkt import FACTORED, PAUSED, factorise
from flcmo_fast.linalg.vectors import copy, fill
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Vector

_START, _CONVEXITY, _FIRST, _STEP, _SETTLE, _SETTLED, _REFUSED = range(7)


class InteriorPoint(Stage):
    program: Program
    barrier: Barrier
    face: Face
    earliest: int  # the iteration by which the loop has cost enough to warrant this factor
    known_convex: bool
    convex: bool
    tested: bool  # whether `convex` has been
    warm: bool  # whether the face is that of the last solution
    phase: int
    steps: int
    stalls: int  # steps since the merit last fell
    least_merit: float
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
        elif self.phase == _REFUSED:
            _go_on(self)
        while self.due <= context.iterations and self.phase != _REFUSED:
            _advance(self, max(stop - context.work, 1.0))
            context.work, kkt.work = context.work + kkt.work, 0.0
            if context.work >= stop:
                break
        return self.phase == _REFUSED


@kernel
def _enter(stage: InteriorPoint) -> None:
    """After an update, the last solution's face is tried first, with its factor if that fits."""
    p, solved = stage.program, stage.entry != COLD and stage.phase == _REFUSED
    p.kkt.factoring = False
    if stage.entry == COLD:
        stage.tested = stage.convex = stage.known_convex
    stage.phase, stage.warm, stage.guesses = _START, solved, 0
    if solved:
        apply_scales(p)
        stage.rounds, stage.changes = 0, stage.face.pieces.size
        same = keep_guess(stage.face) and stage.face.changes == 0
        _pin(stage)
        stage.phase = _SETTLED if same else _SETTLE
    elif stage.first > 0 or stage.planned == 0:
        stage.due = max(stage.due, stage.earliest)


@entry
def _advance(stage: InteriorPoint, budget: float) -> None:
    p, barrier, phase = stage.program, stage.barrier, stage.phase
    if phase == _START:
        choose_scales(p, stage.context.scales)
        _start(stage)
        return
    state = FACTORED if phase == _SETTLED else factorise(p.kkt, budget)
    if state == PAUSED:
        return
    if phase == _CONVEXITY:
        stage.tested, stage.convex = True, state == FACTORED
        if not stage.convex:  # which of its minima is found should depend on the start
            stage.due = max(stage.due, NONCONVEX_WAIT)
        _start(stage)
    elif phase >= _SETTLE:
        stage.face.changes = 0
        if state == FACTORED and _settle(stage):
            stage.phase, stage.first = _REFUSED, 0
        else:
            _go_on(stage)
    elif state != FACTORED:
        stage.due = NEVER
    else:
        if phase == _FIRST:
            first_point(barrier)
        else:
            stage.shift = p.kkt.shift
            step(barrier)
        _review(stage)


@entry
def _start(stage: InteriorPoint) -> None:
    p, kkt = stage.program, stage.program.kkt
    kkt.balance = 1.0
    if not stage.tested and not is_dominant(p):
        fill(kkt.diagonal, math.inf)
        for i in range(kkt.variables):
            kkt.diagonal[i] = p.curvature[p.d.size + i] * (1.0 + CONVEX_MARGIN)
        stage.phase, kkt.shift, kkt.largest_shift = _CONVEXITY, NO_STEP, 0.0
        return
    stage.convex = stage.convex or not stage.tested
    stage.steps = stage.stalls = stage.guesses = 0
    stage.least_merit = stage.least_error = math.inf
    stage.tested, stage.warm, stage.threshold, stage.shift = True, False, FIRST_GUESS, 0.0
    stage.phase, kkt.shift, kkt.largest_shift = _FIRST, FIRST_SHIFT, LARGEST_SHIFT
    list_pairs(stage.barrier)
    if stage.barrier.pairs == 0:
        _guess(stage)


@entry
def _review(stage: InteriorPoint) -> None:
    """After a step: give up, guess the face, or prepare the next step."""
    p, b = stage.program, stage.barrier
    _prepare_step(stage)
    error, merit = max(b.primal_error, b.dual_error, b.mean / b.extent), b.mean * b.tau * b.tau
    stage.steps += 1
    stage.stalls = 0 if merit < PROGRESS * stage.least_merit else stage.stalls + 1
    stage.least_merit = min(stage.least_merit, merit)
    if error < stage.least_error and (b.tau > DOUBTFUL_TAU or error < PASSABLE):
        stage.least_error = error
        _unscale(p, b.point, stage.context.start)
    stuck = stage.stalls % 4 == 3 and error < NEAR
    if _is_lost(stage):
        _give_up(stage)
    elif error < stage.threshold or stuck or b.mean < NOISE * NEAR:
        stage.threshold = NEXT_GUESS * min(error, stage.threshold)
        _guess(stage)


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
    stage.phase, p.kkt.shift = _STEP, max(STEP_SHIFT, SHIFT_DECAY * stage.shift)
    assess(stage.barrier)
    set_diagonal(p, stage.barrier.stiffness)


@kernel
def _guess(stage: InteriorPoint) -> None:
    stage.guesses, stage.rounds, stage.changes = stage.guesses + 1, 0, stage.face.pieces.size
    guess(stage.face, stage.barrier, stage.guesses % 2 == 1)
    _pin(stage)


@kernel
def _pin(stage: InteriorPoint) -> None:
    stage.phase, stage.program.kkt.shift = _SETTLE, FACE_SHIFTS[stage.guesses // 2 % 2]
    pin(stage.face)


@entry
def _settle(stage: InteriorPoint) -> bool:
    """Whether the face's point is worth proposing. At first only full precision is."""
    face, context = stage.face, stage.context
    settle(face)
    _unscale(stage.program, face.point, context.candidate)
    write(face, context.candidate.x)
    mend(face)
    context.candidate.convex = stage.convex
    error = max(face.residual, face.breach)
    if error < EXACT:
        return True
    last_resort = stage.guesses >= PATIENT_GUESSES or stage.barrier.pairs == 0
    return last_resort and error < PASSABLE and confirm(context)


@entry
def _go_on(stage: InteriorPoint) -> None:
    """The face's point is no solution. Mend the guess while that converges, or take more steps."""
    changes, stage.rounds = stage.face.changes, stage.rounds + 1
    if 0 < changes <= stage.changes and stage.rounds < MENDING_ROUNDS:
        stage.changes = changes
        _pin(stage)
    elif stage.warm:
        stage.phase = _START
    elif stage.barrier.pairs == 0:
        copy(stage.face.point, stage.barrier.point)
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
