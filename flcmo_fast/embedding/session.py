"""A full route as compiled code drives it: new data in, iterations, and the answer out."""

import math

import numpy as np

from flcmo_fast.affine.affine import NO_CEILING
from flcmo_fast.embedding.abi import DIVERGED, FIXED_POINT, RUNNING, SOLVED
from flcmo_fast.kernels.jit import entry, kernel
from flcmo_fast.kernels.loop import DIVERGED as LOOP_DIVERGED
from flcmo_fast.kernels.loop import FIXED_POINT as LOOP_FIXED_POINT
from flcmo_fast.kernels.loop import SOLVED as LOOP_SOLVED
from flcmo_fast.kernels.loop import Run, iterate
from flcmo_fast.kernels.pieces import Pieces
from flcmo_fast.kernels.record import Record, Vector
from flcmo_fast.kernels.vectors import copy, fill
from flcmo_fast.kernels.zeros import try_zeros
from flcmo_fast.problem import Problem
from flcmo_fast.routes.full import FullRoute
from flcmo_fast.smooth.least_squares import LeastSquares
from flcmo_fast.smooth.loss import Loss, LossTerm
from flcmo_fast.smooth.quadratic import Quadratic
from flcmo_fast.smooth.zero import Zero

FIRST_REMEDY = 32  # iterations after which, and after each doubling, zeros are tried
LARGEST = float(np.finfo(float).max)
_PARAMETERS = "weight", "ridge", "lower", "upper"


class Session(Record):
    """Its vectors are views of the run's. Those that the problem does not have are empty."""

    run: Run
    loss: LossTerm  # f on its data matrix; set only if f is a loss
    x: Vector  # the point that was certified last, without slacks
    origin: Vector  # ∇f(0)
    d: Vector
    minus_h: Vector
    q: Vector
    b: Vector
    weight: Vector
    ridge: Vector
    lower: Vector
    upper: Vector
    has_loss: bool
    has_value: bool  # whether `evaluate` knows f and g
    changed: bool  # whether the data did since the last iteration
    objective: float
    intercept: float


def new_session(problem: Problem, route: FullRoute) -> Session:
    """`route` runs the problem itself, or its form with slacks after x."""
    f, n, run = problem.f, problem.size, route.run
    none, g, split = np.empty(0), run.plant.g, run.state.d.size - problem.constraint._inequalities
    pieces = isinstance(g, Pieces)
    session = Session(
        run=run,
        x=run.certificate.x[:n],
        origin=run.plant.f.origin[:n],
        d=run.state.d[:split],
        minus_h=run.state.d[split:],
        q=run.plant.f.origin[:n] if isinstance(f, Quadratic) else none,
        b=none,
        **{key: getattr(g, key)[:n] if pieces else none for key in _PARAMETERS},
        has_value=pieces and type(f) in (Quadratic, LeastSquares, Zero),
        changed=True,
    )
    if isinstance(f, Loss):
        record = run.plant.f
        loss = record if isinstance(record, LossTerm) else Loss._model(f, n).record
        session.loss, session.has_loss = loss, True  # type: ignore[assignment]
        session.b = session.loss.link.target if hasattr(f, "b") else none
    return session


@kernel
def within(values: Vector, least: float, most: float) -> bool:
    """Whether least ≤ value ≤ most for all; NaN is not."""
    count = 0
    for i in range(values.size):
        count += (values[i] >= least) & (values[i] <= most)
    return count == values.size


@entry
def load(session: Session, d: Vector, h: Vector, q: Vector, b: Vector) -> bool:
    """Take new data, each empty or of the right size; or none of it, if a value is refused."""
    for values in (d, q, b):
        if not within(values, -LARGEST, LARGEST):
            return False
    if not within(h, -LARGEST, math.inf):
        return False
    copy(d, session.d)
    copy(q, session.q)
    for i in range(h.size):
        session.minus_h[i] = -min(h[i], NO_CEILING)
    if b.size > 0:
        loss = session.loss
        copy(b, session.b)
        fill(loss.predictions, 0.0)
        loss.link.derive(loss.predictions, loss.slopes)
        loss.A.apply(loss.slopes, session.origin, True)
    session.changed = True
    return True


@entry
def evaluate(session: Session) -> None:
    """Set the intercept at the certified point and, if it `has_value`, the objective."""
    x, total = session.x, 0.0
    if session.has_loss and (session.has_value or session.loss.link.centred):
        loss = session.loss
        slopes, weights = loss.slopes, loss.link.weights
        loss.A.apply(x, loss.predictions, False)
        loss.link.derive(loss.predictions, slopes)
        session.intercept = loss.link.intercept
        for i in range(slopes.size):  # the Gram matrix would lose a small loss in rounding
            total += slopes[i] * (slopes[i] / weights[i]) if weights[i] > 0.0 else 0.0
    else:
        gradient, origin = session.run.certificate.gradient, session.origin
        for i in range(x.size):
            total += (gradient[i] + origin[i]) * x[i]
    weight, ridge = session.weight, session.ridge
    for i in range(weight.size):
        total += 2.0 * weight[i] * abs(x[i]) + ridge[i] * x[i] * x[i]
    session.objective = 0.5 * total


@entry
def solve_briefly(session: Session, most: int) -> bool:
    """Begin a solve; True, and evaluated, if it succeeds within `most` iterations."""
    session.run.iterations, session.changed = 0, True
    if iterate(session.run, most) != LOOP_SOLVED:
        return False
    evaluate(session)
    return True


@kernel
def status_of(verdict: int) -> int:
    """The loop's verdict in the numbers of the binary interface."""
    if verdict == LOOP_SOLVED:
        return SOLVED
    if verdict == LOOP_FIXED_POINT:
        return FIXED_POINT
    return DIVERGED if verdict == LOOP_DIVERGED else RUNNING


@entry
def go_on(run: Run, stop: int) -> int:
    """Iterate up to `stop` with the remedies that need no Python; returns a status."""
    while True:
        remedy = FIRST_REMEDY
        while remedy <= run.iterations:
            remedy *= 2
        status = status_of(iterate(run, min(remedy, stop)))
        due = run.iterations == remedy and run.state.exact and run.certificate.tol > 0.0
        if status == RUNNING and due and try_zeros(run):
            return SOLVED
        if status != RUNNING or run.iterations >= stop:
            return status


@entry
def take_steps(session: Session, count: int) -> int:
    """Do `count` more iterations, or fewer if there is a verdict; returns a status."""
    run, tuner = session.run, session.run.tuner
    if session.changed and run.iterations > 0:
        # Begin anew, but keep the anchor: else data that change at each step would never let
        # the loop find out that its step is too long.
        done, anchored = run.iterations, tuner.anchored
        run.iterations = 0
        iterate(run, 0)
        run.iterations = done
        if anchored:
            run.plant.f.gradient(tuner.anchor[: run.state.x.size], tuner.gradient)
            tuner.anchored = True
        if run.finisher.attempt(0):
            return SOLVED
    session.changed = False
    status = status_of(iterate(run, run.iterations + count))
    session.changed = status != RUNNING
    return status
