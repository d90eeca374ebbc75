"""A primal-dual interior-point method with crossover. It solves

    min ½xᵀHx + Σ φᵢ(vᵢ)  subject to  Cx + d = w,  where v = (w, x),

and each φᵢ is a quadratic plus a kink, on an interval (`program.py`). With a slack s and a
multiplier z for each bound, and two of each for a kink, it follows the central path s·z = μ → 0:

1. Equilibrate the KKT matrix (`scaling.py`), test convexity, and choose a starting point.
2. Factor [[H + Dₓ, Cᵀ], [C, −1/D_w]], where D = φ″ + z/s (`barrier.py`).
3. Take a predictor-corrector step (`step.py`), and return to 2 until the error is small.
4. Guess the active set, and solve exactly on its face (`crossover.py`). If that point is not
   optimal, update the active set or return to 2.

A warm start begins at 4, with the active set of the last solution or of the user's start. The
method is a state machine, so that it can pause within a factorisation: a phase sets the diagonal,
waits for its factor, and then uses it.

See Mehrotra, "On the implementation of a primal-dual interior point method", SIAM J. Optim. 2
(1992), and Nocedal and Wright, Numerical Optimization, 2nd edition, sections 14.2 and 16.6.
"""

import math

from flcmo_fast.core.codes import PROPOSED, RUNNING, SPENT
from flcmo_fast.core.context import COLD, NEVER, RESUMED, Method, Point, has_given_start
from flcmo_fast.core.interior.barrier import Barrier, list_pairs, starting_point, update_residuals
from flcmo_fast.core.interior.crossover import (
    Crossover,
    fix_active,
    guess_active_set,
    is_active_set_clear,
    read_active_set,
    reuse_active_set,
    solve_on_face,
    update_active_set,
    write_solution,
)
from flcmo_fast.core.interior.expansion import expand_loss
from flcmo_fast.core.interior.program import Program, is_dominant, set_diagonal
from flcmo_fast.core.interior.restatement import Restatement
from flcmo_fast.core.interior.scaling import apply_scales, choose_scales, scale_matrix
from flcmo_fast.core.interior.settings import (
    ACCEPTABLE,
    ACTIVE_SET_ROUNDS,
    CONSISTENT,
    CONVEX_MARGIN,
    DIVERGENCE_LIMIT,
    EARLY_GUESS,
    EXACT,
    FACE_REGULARISATIONS,
    FEASIBLE,
    FIRST_GUESS,
    FIRST_REGULARISATION,
    LARGEST_REGULARISATION,
    LATE_TURN,
    LEAST_MU,
    LEAST_TAU,
    LEAST_WORK,
    MOST_GUESSES,
    MOST_STALLS,
    MOST_STEPS,
    NEXT_GUESS,
    PROGRESS,
    REGULARISATION_DECAY,
    RUNAWAY_RATIO,
    SMALL_TAU,
    STALL_PERIOD,
    STALLED_GUESS,
    STEP_REGULARISATION,
    STRICT_GUESSES,
    VIOLATION_TOL,
    WARM_ROUNDS,
)
from flcmo_fast.core.interior.step import correct, predict
from flcmo_fast.core.settings import NO_STEP
from flcmo_fast.core.termination.residuals import confirm
from flcmo_fast.linalg.kkt import FACTORED, PAUSED, factorise
from flcmo_fast.linalg.vectors import copy, fill
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Vector

# A further call after _PROPOSED means that the termination test has rejected the point.
_START, _CONVEXITY, _FIRST, _PREDICT, _CORRECT, _REVIEW, _CROSSOVER, _PROPOSED = range(8)


class InteriorPoint(Method):
    program: Program
    barrier: Barrier
    crossover: Crossover
    restatement: Restatement
    restated: bool
    products: float  # the multiplications of one factorisation
    known_convex: bool
    convex: bool
    convexity_tested: bool  # whether `convex` is up to date
    warm_start: bool  # whether the active set comes from the last solution
    from_start: bool  # whether to try the active set of `context.start` before any step
    reuses_factor: bool  # whether the crossover uses the barrier's last factor
    guessed_early: bool  # whether the active set was guessed before the error reached `threshold`
    phase: int
    factor: int  # FACTORED, INDEFINITE, or PAUSED, which also means not yet begun
    steps: int
    stalls: int  # steps since the merit μτ² or the residual last fell
    least_merit: float
    least_residual: float
    least_error: float
    hint_errors: (
        Vector  # of the ray and of the weights that are left in the context; see `_note_hint`
    )
    threshold: float  # the error at which the active set is guessed next
    guesses: int
    rounds: int  # updates of the active set since this guess
    changes: int  # to the active set, in the round before
    regularisation: float  # of the barrier's factor
    seen: int  # `context.version` when it last took the matrices

    def take_matrices(self) -> bool:
        """The scales and the active set stay if they can."""
        if self.seen != self.context.version and not self.known_convex:
            self.convexity_tested = self.convex = is_dominant(self.program)
        self.seen = self.context.version
        if self.phase == _PROPOSED and self.convexity_tested:
            scale_matrix(self.program)
            self.reuses_factor = True  # which is then not that of the face
        else:
            self.phase = _START
        return True

    def advance(self, stop: float) -> int:
        context, kkt = self.context, self.program.kkt
        if self.entry != RESUMED:
            _enter(self)
        elif self.phase == _PROPOSED:
            _after_rejection(self)
        while self.wait <= context.clock and self.phase != _PROPOSED:
            _advance(self, max(stop - context.work, LEAST_WORK))
            context.work, kkt.work = context.work + kkt.work, 0.0
            if context.work >= stop and self.phase != _PROPOSED:
                return RUNNING
        return PROPOSED if self.phase == _PROPOSED else SPENT


@kernel
def _enter(method: InteriorPoint) -> None:
    """Begin a solve. A warm start tries the last active set, and its factor if still valid."""
    p, solved = method.program, method.entry != COLD and method.phase == _PROPOSED
    p.kkt.factoring, solved = False, solved and not p.cone_count
    if method.restated:
        method.restatement.take_data()
    if method.entry == COLD:
        method.convexity_tested = method.convex = method.known_convex
    method.phase, method.warm_start, method.guesses = _START, solved, 0
    method.from_start = not (solved or method.restated) and has_given_start(method.context)
    if solved:
        apply_scales(p)
        method.rounds, method.changes = 0, method.crossover.pieces.size
        same = (
            reuse_active_set(method.crossover)
            and method.crossover.changes == 0
            and not method.reuses_factor
        )
        _prepare_face(method)
        method.factor = FACTORED if same else PAUSED


@entry
def _advance(method: InteriorPoint, budget: float) -> None:
    """One piece of work, which is short enough for Ctrl-C."""
    p, barrier, phase = method.program, method.barrier, method.phase
    if phase == _START:
        choose_scales(p)
        _start(method)
    elif method.factor == PAUSED:
        method.factor = factorise(p.kkt, budget)
    elif phase == _CONVEXITY:
        method.convexity_tested, method.convex = True, method.factor == FACTORED
        if not method.convex:
            # Which local minimum is found should depend on the start, and this method ignores
            # the start. So the FL iteration goes first.
            method.wait = max(method.wait, LATE_TURN)
        _start(method)
    elif phase == _CROSSOVER:
        method.crossover.changes = 0
        if method.factor == FACTORED and _cross_over(method):
            method.phase = _PROPOSED
        else:
            _after_rejection(method)
    elif method.factor != FACTORED:
        method.wait = NEVER
    elif phase == _FIRST:
        starting_point(barrier)
        method.phase = _REVIEW
    elif phase == _PREDICT:
        predict(barrier)
        method.phase, method.regularisation = _CORRECT, p.kkt.regularisation
    elif phase == _CORRECT:
        correct(barrier)
        method.phase = _REVIEW
    else:
        _review(method)


@entry
def _start(method: InteriorPoint) -> None:
    """Prepare the factor for the convexity test if that is needed, else for the starting point."""
    p, kkt = method.program, method.program.kkt
    kkt.balance, method.factor, method.guessed_early = 1.0, PAUSED, False
    if not method.convexity_tested and not is_dominant(p):
        fill(kkt.diagonal, math.inf)
        for i in range(kkt.variables):
            kkt.diagonal[i] = p.curvature[p.d.size + i] * (1.0 + CONVEX_MARGIN)
        method.phase, kkt.regularisation, kkt.largest_regularisation = _CONVEXITY, NO_STEP, 0.0
        return
    method.convex = method.convex or not method.convexity_tested
    method.steps = method.stalls = method.guesses = 0
    method.least_merit = method.least_residual = method.least_error = math.inf
    fill(method.hint_errors, math.inf)
    method.convexity_tested, method.warm_start = True, False
    # No crossover closes the gap of a cone, so the steps go on for longer.
    method.threshold = FIRST_GUESS * (NEXT_GUESS if p.cone_count else 1.0)
    method.regularisation = 0.0
    method.phase, kkt.regularisation = _FIRST, FIRST_REGULARISATION
    kkt.largest_regularisation = LARGEST_REGULARISATION
    list_pairs(method.barrier)
    from_start, method.from_start = method.from_start, False
    if method.barrier.degree == 0:
        _start_crossover(method)
    elif from_start and method.convex and p.source.kinks.size + p.source.floors.size == 0:
        read_active_set(method.crossover, method.context)
        method.warm_start, method.rounds, method.changes = True, 0, method.crossover.pieces.size
        _prepare_face(method)


@entry
def _review(method: InteriorPoint) -> None:
    """After a step: give up, start the crossover, or prepare the next step."""
    b = method.barrier
    _prepare_step(method)
    error = max(b.primal_error, b.dual_error, b.mu / b.x_norm)
    _note_progress(method, error)
    stuck = method.stalls % STALL_PERIOD == STALL_PERIOD - 1 and error < STALLED_GUESS
    if _has_failed(method):
        _give_up(method)
    elif error < method.threshold or stuck or b.mu < LEAST_MU:
        method.threshold = NEXT_GUESS * min(error, method.threshold)
        _start_crossover(method)
    elif (
        method.guesses == 0
        and not method.guessed_early
        and error < EARLY_GUESS
        and is_active_set_clear(b)
    ):
        _start_crossover(method)
        method.guessed_early, method.guesses = True, 0


@kernel
def _note_progress(method: InteriorPoint, error: float) -> None:
    """Count stalled steps, and save the best point so far as the start for any later method."""
    b = method.barrier
    method.steps, method.stalls = method.steps + 1, method.stalls + 1
    merit = b.mu * b.tau * b.tau
    if merit < PROGRESS * method.least_merit:
        method.stalls, method.least_merit = 0, merit
    residual = max(b.primal_error * b.x_norm, b.dual_error * b.dual_norm)
    if max(b.primal_error, b.dual_error) > FEASIBLE and residual < PROGRESS * method.least_residual:
        method.stalls, method.least_residual = 0, residual
    if error < method.least_error and (b.tau > SMALL_TAU or error < ACCEPTABLE):
        method.least_error = error
        _write(method, b.point, method.context.start, False)
    if max(b.x_norm / b.dual_norm, b.dual_norm / b.x_norm) > RUNAWAY_RATIO:
        _note_hint(method, False)


@kernel
def _note_hint(method: InteriorPoint, last: bool) -> None:
    """Keep the iterate that is nearest to a certificate, for the search.

    If the problem is unbounded or infeasible, x or λ diverges along a ray that proves it, and the
    relative residual of its own equations falls. Rounding spoils the last iterates.
    """
    b, context, errors = method.barrier, method.context, method.hint_errors
    ray = errors[0] == math.inf if last else b.x_norm > b.dual_norm and b.primal_error < errors[0]
    weights = errors[1] == math.inf if last else b.dual_norm > b.x_norm and b.dual_error < errors[1]
    if ray or weights:
        _write(method, b.point, context.candidate, False)
    if ray:
        errors[0] = b.primal_error
        copy(context.candidate.x, context.direction)
    if weights:
        errors[1] = b.dual_error
        copy(context.candidate.multipliers, context.weights)


@kernel
def _has_failed(method: InteriorPoint) -> bool:
    b = method.barrier
    if not b.x_norm + b.dual_norm + b.mu < DIVERGENCE_LIMIT or b.tau < LEAST_TAU:
        return True
    exhausted = method.steps > MOST_STEPS or method.guesses >= MOST_GUESSES
    return exhausted or method.stalls > MOST_STALLS


@kernel
def _prepare_step(method: InteriorPoint) -> None:
    p = method.program
    method.phase, method.factor = _PREDICT, PAUSED
    p.kkt.regularisation = max(STEP_REGULARISATION, REGULARISATION_DECAY * method.regularisation)
    if p.source.smooth:
        expand_loss(p, method.barrier.point)
    update_residuals(method.barrier)
    set_diagonal(p, method.barrier.hessian_diagonal)


@kernel
def _start_crossover(method: InteriorPoint) -> None:
    """Guess the active set. From the second guess on, try the barrier's factor first.

    That factor moves a v less the nearer it is to a bound, so it copes with a face whose own KKT
    matrix is nearly singular.
    """
    method.guesses, method.rounds = method.guesses + 1, 0
    method.changes = method.crossover.pieces.size
    guess_active_set(method.crossover, method.barrier, method.guesses % 2 == 1)
    _prepare_face(method)
    if method.guesses > 1:
        method.factor, method.reuses_factor = FACTORED, True


@kernel
def _prepare_face(method: InteriorPoint) -> None:
    method.phase, method.factor, method.reuses_factor = _CROSSOVER, PAUSED, False
    method.program.kkt.regularisation = FACE_REGULARISATIONS[method.guesses // 2 % 2]
    fix_active(method.crossover)


@entry
def _cross_over(method: InteriorPoint) -> bool:
    """Solve on the face, and return whether to propose the point.

    The first guesses must reach full precision. Later ones may have a larger error, if the
    residuals on the user's data pass.
    """
    crossover, context = method.crossover, method.context
    solve_on_face(crossover)
    _write(method, crossover.point, context.candidate, True)
    context.candidate.convex = method.convex
    error, allowed = max(crossover.residual, update_active_set(crossover, VIOLATION_TOL)), EXACT
    if error < allowed:
        return True
    if method.program.cone_count:  # the cones' own equations are only a model
        return confirm(context)
    for _ in range(STRICT_GUESSES, method.guesses if method.barrier.pairs > 0 else MOST_GUESSES):
        allowed /= NEXT_GUESS
    context.candidate.stalled = method.guesses > STRICT_GUESSES
    return error < min(allowed, ACCEPTABLE) and (confirm(context) or context.candidate.stalled)


@entry
def _after_rejection(method: InteriorPoint) -> None:
    """Choose what to try after the crossover's point has failed.

    In order: the face's own factor, an updated active set while the number of changes does not
    grow, a cold start in place of a warm one, or more interior-point steps.
    """
    crossover = method.crossover
    converging = 0 < crossover.changes <= method.changes and method.rounds + 1 < ACTIVE_SET_ROUNDS
    if method.warm_start and crossover.residual < CONSISTENT:
        converging = crossover.changes > 0 and method.rounds + 1 < WARM_ROUNDS
    if method.reuses_factor:
        guess_active_set(crossover, method.barrier, method.guesses % 2 == 1)
        _prepare_face(method)
    elif converging and (method.warm_start or crossover.residual < CONSISTENT):
        method.changes, method.rounds = crossover.changes, method.rounds + 1
        _prepare_face(method)
    elif method.warm_start:
        method.phase = _START
    elif method.barrier.degree == 0:
        copy(crossover.point, method.barrier.point)
        _give_up(method)
    else:
        _prepare_step(method)


@entry
def _write(method: InteriorPoint, point: Vector, out: Point, on_face: bool) -> None:
    """Write a scaled point as one of the lifted problem, exactly `on_face` of the crossover."""
    p, x, multipliers = method.program, out.x, out.multipliers
    if method.restated:
        x, multipliers = method.restatement.point.x, method.restatement.point.multipliers
    places, scales = p.source.places, p.scales
    for i in range(places.size):
        if places[i] >= 0:
            x[places[i]] = scales[i] * point[i]
    for j in range(multipliers.size):
        multipliers[j] = p.objective_scale * scales[places.size + j] * point[places.size + j]
    if on_face:
        write_solution(method.crossover, x)
    if method.restated:
        method.restatement.write(out.x, out.multipliers, on_face)


@kernel
def _give_up(method: InteriorPoint) -> None:
    _note_hint(method, True)
    method.phase, method.wait, method.context.suspect = _START, NEVER, True
