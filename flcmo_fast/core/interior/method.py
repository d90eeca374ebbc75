"""The interior point as a stage. Each phase sets a diagonal, waits for its factor, and uses it."""

import math

from flcmo_fast.core.context import COLD, NEVER, RESUMED, Method, Point
from flcmo_fast.core.interior.barrier import Barrier, assess, first_point, list_pairs
from flcmo_fast.core.interior.expansion import renew
from flcmo_fast.core.interior.face import (
    Face,
    guess,
    is_decided,
    keep_guess,
    mend,
    pin,
    settle,
    write,
)
from flcmo_fast.core.interior.program import Program, is_dominant, set_diagonal
from flcmo_fast.core.interior.scaling import apply_scales, choose_scales
from flcmo_fast.core.interior.settings import (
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
from flcmo_fast.core.interior.step import correct, predict
from flcmo_fast.core.settings import NO_STEP
from flcmo_fast.core.termination.residuals import confirm
from flcmo_fast.linalg.kkt import FACTORED, PAUSED, factorise
from flcmo_fast.linalg.vectors import copy, fill
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Vector

# A further call after _PROPOSED means that the judge has refused the point.
_START, _CONVEXITY, _FIRST, _PREDICT, _CORRECT, _REVIEW, _SETTLE, _PROPOSED = range(8)


class InteriorPoint(Method):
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
def _enter(method: InteriorPoint) -> None:
    """After an update, the last solution's face is tried first, with its factor if that fits."""
    p, solved = method.program, method.entry != COLD and method.phase == _PROPOSED
    p.kkt.factoring = False
    if method.entry == COLD:
        method.tested = method.convex = method.known_convex
    method.phase, method.warm, method.guesses = _START, solved, 0
    if solved:
        apply_scales(p)
        method.rounds, method.changes = 0, method.face.pieces.size
        same = keep_guess(method.face) and method.face.changes == 0 and not method.borrowed
        _pin(method)
        method.factor = FACTORED if same else PAUSED
    elif method.planned == 0:
        method.due = max(method.due, method.price - method.rival)
    elif method.first > 0:  # waiting that long at most doubles the time of the better method
        method.due = max(method.due, method.price)


@entry
def _advance(method: InteriorPoint, budget: float) -> None:
    """One piece of work, which is short enough for Ctrl-C."""
    p, barrier, phase = method.program, method.barrier, method.phase
    if phase == _START:
        choose_scales(p, method.context.scales)
        _start(method)
    elif method.factor == PAUSED:
        method.factor = factorise(p.kkt, budget)
    elif phase == _CONVEXITY:
        method.tested, method.convex = True, method.factor == FACTORED
        if not method.convex:  # which of its minima is found should depend on the start
            method.due = max(method.due, LATE_TURN)
        _start(method)
    elif phase == _SETTLE:
        method.face.changes = 0
        if method.factor == FACTORED and _settle(method):
            method.phase, method.first = _PROPOSED, 0
        else:
            _go_on(method)
    elif method.factor != FACTORED:
        method.due = NEVER
    elif phase == _FIRST:
        first_point(barrier)
        method.phase = _REVIEW
    elif phase == _PREDICT:
        predict(barrier)
        method.phase, method.shift = _CORRECT, p.kkt.shift
    elif phase == _CORRECT:
        correct(barrier)
        method.phase = _REVIEW
    else:
        _review(method)


@entry
def _start(method: InteriorPoint) -> None:
    p, kkt = method.program, method.program.kkt
    kkt.balance, method.factor, method.hasty = 1.0, PAUSED, False
    if not method.tested and not is_dominant(p):
        fill(kkt.diagonal, math.inf)
        for i in range(kkt.variables):
            kkt.diagonal[i] = p.curvature[p.d.size + i] * (1.0 + CONVEX_MARGIN)
        method.phase, kkt.shift, kkt.largest_shift = _CONVEXITY, NO_STEP, 0.0
        return
    method.convex = method.convex or not method.tested
    method.steps = method.stalls = method.guesses = 0
    method.least_merit = method.least_misfit = method.least_error = math.inf
    method.tested, method.warm, method.threshold, method.shift = True, False, FIRST_GUESS, 0.0
    method.phase, kkt.shift, kkt.largest_shift = _FIRST, FIRST_SHIFT, LARGEST_SHIFT
    list_pairs(method.barrier)
    if method.barrier.pairs == 0:
        _guess(method)


@entry
def _review(method: InteriorPoint) -> None:
    """After a step: give up, guess the face, or prepare the next step."""
    b = method.barrier
    _prepare_step(method)
    error = max(b.primal_error, b.dual_error, b.mean / b.x_norm)
    _note_progress(method, error)
    stuck = method.stalls % STUCK == STUCK - 1 and error < NEAR
    if _is_lost(method):
        _give_up(method)
    elif error < method.threshold or stuck or b.mean < SPENT:
        method.threshold = NEXT_GUESS * min(error, method.threshold)
        _guess(method)
    elif method.guesses == 0 and not method.hasty and error < ROUGH and is_decided(b):
        _guess(method)
        method.hasty, method.guesses = True, 0


@kernel
def _note_progress(method: InteriorPoint, error: float) -> None:
    """The best point so far is the start for any stage that comes after."""
    b = method.barrier
    method.steps, method.stalls = method.steps + 1, method.stalls + 1
    merit = b.mean * b.tau * b.tau
    if merit < PROGRESS * method.least_merit:
        method.stalls, method.least_merit = 0, merit
    misfit = max(b.primal_error * b.x_norm, b.dual_error * b.dual_extent)
    if max(b.primal_error, b.dual_error) > FEASIBLE and misfit < PROGRESS * method.least_misfit:
        method.stalls, method.least_misfit = 0, misfit
    if error < method.least_error and (b.tau > DOUBTFUL_TAU or error < PASSABLE):
        method.least_error = error
        _unscale(method.program, b.point, method.context.start)


@kernel
def _is_lost(method: InteriorPoint) -> bool:
    b = method.barrier
    if not b.x_norm + b.dual_extent + b.mean < RUNAWAY or b.tau < LEAST_TAU:
        return True
    weary = method.steps > MOST_STEPS or method.guesses >= MOST_GUESSES
    return weary or method.stalls > MOST_STALLS


@kernel
def _prepare_step(method: InteriorPoint) -> None:
    p = method.program
    method.phase, method.factor = _PREDICT, PAUSED
    p.kkt.shift = max(STEP_SHIFT, SHIFT_DECAY * method.shift)
    if p.source.smooth:
        renew(p, method.barrier.point)
    assess(method.barrier)
    set_diagonal(p, method.barrier.stiffness)


@kernel
def _guess(method: InteriorPoint) -> None:
    """From the second guess on, the barrier's factor has the first try.

    It moves each v in proportion to its room, so it copes with a face that is all but singular.
    """
    method.guesses, method.rounds, method.changes = method.guesses + 1, 0, method.face.pieces.size
    guess(method.face, method.barrier, method.guesses % 2 == 1)
    _pin(method)
    if method.guesses > 1:
        method.factor, method.borrowed = FACTORED, True


@kernel
def _pin(method: InteriorPoint) -> None:
    method.phase, method.factor, method.borrowed = _SETTLE, PAUSED, False
    method.program.kkt.shift = FACE_SHIFTS[method.guesses // 2 % 2]
    pin(method.face)


@entry
def _settle(method: InteriorPoint) -> bool:
    """Whether the face's point is worth proposing. At first only full precision is."""
    face, context = method.face, method.context
    settle(face)
    _unscale(method.program, face.point, context.candidate)
    write(face, context.candidate.x)
    context.candidate.convex = method.convex
    error, allowed = max(face.residual, mend(face, BREACH)), EXACT
    if error < allowed:
        return True
    for _ in range(PATIENT_GUESSES, method.guesses if method.barrier.pairs > 0 else MOST_GUESSES):
        allowed /= NEXT_GUESS
    return error < min(allowed, PASSABLE) and confirm(context)


@entry
def _go_on(method: InteriorPoint) -> None:
    """The face's point is no solution. Mend the guess while that converges, or take more steps."""
    face = method.face
    converging = 0 < face.changes <= method.changes and method.rounds + 1 < MENDING_ROUNDS
    if method.borrowed:
        guess(face, method.barrier, method.guesses % 2 == 1)
        _pin(method)
    elif converging and (method.warm or face.residual < CONSISTENT):
        method.changes, method.rounds = face.changes, method.rounds + 1
        _pin(method)
    elif method.warm:
        method.phase = _START
    elif method.barrier.pairs == 0:
        copy(face.point, method.barrier.point)
        _give_up(method)
    else:
        _prepare_step(method)


@entry
def _unscale(program: Program, point: Vector, out: Point) -> None:
    places, scales, x, multipliers = program.source.places, program.scales, out.x, out.multipliers
    for i in range(places.size):
        if places[i] >= 0:
            x[places[i]] = scales[i] * point[i]
    for j in range(multipliers.size):
        multipliers[j] = program.worth * scales[places.size + j] * point[places.size + j]


@kernel
def _give_up(method: InteriorPoint) -> None:
    """If there is no solution, the iterates have run off along a ray that proves it."""
    context = method.context
    _unscale(method.program, method.barrier.point, context.candidate)
    copy(context.candidate.x, context.direction)
    copy(context.candidate.multipliers, context.weights)
    method.phase, method.due, context.suspect = _START, NEVER, True
