"""The loop around the step: safeguards, acceleration and stopping.

All that it knows is in a `Run`, so it can be stopped and resumed without changing its path.
"""

import math

from flcmo_fast.core.anderson import Anderson, extrapolate, restart
from flcmo_fast.core.step import Plant, State, aim, prox_gradient, set_step, step
from flcmo_fast.core.stepsize import Tuner, backtrack, review, turns_back
from flcmo_fast.core.verdict import Certificate, certify
from flcmo_fast.linalg.vectors import copy, fill, larger
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Record, Vector, virtual

RUNNING, SOLVED, FIXED_POINT, DIVERGED = range(4)

_CHECK_EVERY = 25
_POLISH_EVERY = 4
_REVIEW_EVERY = 20
_RUNAWAY = 1e250  # a squared norm


class Finisher(Record):
    """A second method, which may reach the optimum from the loop's point."""

    @virtual
    def attempt(self, iterations: int) -> bool:
        """Work for about as long as some iterations take; zero announces a new solve.

        On success the certificate has passed, and the state holds its point.
        """
        return False


class Run(Record):
    plant: Plant
    state: State
    anderson: Anderson
    tuner: Tuner
    certificate: Certificate
    finisher: Finisher
    trial: Vector  # the stack that the last step started from
    residual: Vector  # of the fixed-point map, in the metric
    watched: bool  # False for plain iterations and nothing else
    accelerate: bool
    iterations: int
    steady: int  # accepted steps since the map last changed
    rejected: bool  # whether `state.p` belongs to a point that was given up
    norm: float  # the squared residual at the last accepted point
    threshold: float  # the norm at which the certificate is likely to pass
    next_check: int


@entry
def iterate(run: Run, stop: int) -> int:
    """Go on until there is a verdict or `stop` iterations are done. Set these to 0 to begin."""
    plant, state = run.plant, run.state
    if run.iterations == 0:
        _begin(run)
        if stop > 0 and run.finisher.attempt(0):
            return SOLVED
    while run.iterations < stop:
        if run.watched:
            copy(state.stack, run.trial)
        step(plant, state)
        run.iterations, run.rejected = run.iterations + 1, False
        verdict = _supervise(run) if run.watched else RUNNING
        if verdict != RUNNING:
            return verdict
    return RUNNING


@entry
def assess(run: Run, anew: bool) -> bool:
    """Certify the last p or, if `anew`, the one that the exact law would find next."""
    plant, state = run.plant, run.state
    if anew or run.rejected:
        prox_gradient(plant, state, True)
    return certify(run.certificate, plant, state, state.p, state.multipliers)


@kernel
def _begin(run: Run) -> None:
    _change_step(run, run.state.step)
    aim(run.plant, run.state)
    run.steady, run.next_check, run.rejected = -1, 0, True
    run.tuner.anchored, run.tuner.next_review = False, 0
    run.certificate.first_size = 0.0


@kernel
def _change_step(run: Run, length: float) -> None:
    set_step(run.state, length)
    restart(run.anderson)
    run.steady = 0


@kernel
def _supervise(run: Run) -> int:
    state, certificate = run.state, run.certificate
    norm, extent = _measure(run)
    run.rejected = _reject(run, norm, extent)
    if run.rejected:
        return RUNNING if state.step > 1e-30 * run.tuner.floor else DIVERGED
    if not norm + extent < _RUNAWAY:
        return DIVERGED
    run.norm = norm
    if not state.exact:
        still = max(1e-5 * certificate.tol, 1e-14)
        return FIXED_POINT if norm <= still * still * extent else RUNNING

    if certificate.tol > 0.0 and (norm < run.threshold or run.iterations >= run.next_check):
        if certify(certificate, run.plant, state, state.p, state.multipliers):
            return SOLVED
        gap = certificate.tol / larger(certificate.optimality, certificate.feasibility)
        run.threshold = norm * min(2.0 * gap * gap, 0.25)
        run.next_check = run.iterations + _CHECK_EVERY
    if _is_steering(run, extent):
        return RUNNING
    if run.iterations % _POLISH_EVERY == 0 and run.finisher.attempt(_POLISH_EVERY):
        return SOLVED
    run.steady += 1
    if run.tuner.adaptive and run.iterations >= run.tuner.next_review:
        _review(run)
    if run.tuner.concave:  # Anderson is drawn to maxima as well as to minima
        restart(run.anderson)
    elif run.accelerate and run.steady > 0:
        extrapolate(run.anderson, run.residual, norm, state.stack)
        guessed = run.tuner.wary and run.anderson.extrapolated
        if guessed and turns_back(state, run.trial, run.residual):
            copy(run.anderson.image, state.stack)
            restart(run.anderson)
    return RUNNING


@kernel
def _measure(run: Run) -> tuple[float, float]:
    """Set the residual; return its squared norm and that of z."""
    state, trial, residual = run.state, run.trial, run.residual
    image = state.p if state.exact else state.x
    root, force, steps = state.root, state.constraint_gradient, state.steps
    norm = extent = 0.0
    for i in range(residual.size):
        inverse = 1.0 / root[i]
        residual[i] = (image[i] - trial[i]) * inverse
        z = (image[i] + steps[i] * force[i]) * inverse
        norm += residual[i] * residual[i]
        extent += z * z
    return norm, extent


@kernel
def _reject(run: Run, norm: float, extent: float) -> bool:
    """Go back if the extrapolation did harm or the step is too long."""
    state, anderson, tuner = run.state, run.anderson, run.tuner
    if anderson.extrapolated and not norm <= 1.000001 * run.norm:
        copy(anderson.image, state.stack)
        restart(anderson)
        return True
    if not tuner.adaptive:
        return False
    if tuner.anchored:
        expanding = run.steady > 0 and norm > 1.0001 * run.norm + 1e-24 * extent
        length = backtrack(tuner, state, run.trial[: state.x.size], expanding)
        if length < state.step:
            copy(tuner.anchor, state.stack)
            aim(run.plant, state)
            _change_step(run, length)
            run.steady = -1  # the anchor may be the infeasible start
            return True
    copy(run.trial, tuner.anchor)
    copy(state.gradient, tuner.gradient)
    tuner.anchored = True
    return False


@kernel
def _is_steering(run: Run, extent: float) -> bool:
    """Whether v still moves. Once it is lost in rounding, the controller is switched off."""
    controller, state = run.plant.controller, run.state
    if not controller.active:
        return False
    v, y, row_norms = controller.v, controller.y, run.plant.factor.row_norms
    for i in range(v.size):
        if abs(v[i]) + abs(y[i]) > 1e-14 * row_norms[i] * math.sqrt(extent) and row_norms[i] > 0.0:
            return True
    fill(v, 0.0)
    fill(y, 0.0)
    controller.active = False
    aim(run.plant, state)
    return True


@kernel
def _review(run: Run) -> None:
    tuner, state = run.tuner, run.state
    length = review(tuner, state)
    if tuner.next_review > 0 and length != state.step:
        _change_step(run, length)
    copy(state.stack, tuner.mark)
    tuner.next_review = run.iterations + max(_REVIEW_EVERY, run.iterations // 4)
