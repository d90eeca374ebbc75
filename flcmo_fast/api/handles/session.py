"""A full route as compiled code drives it: new data in, iterations, and the answer out."""

import math

import numpy as np

from flcmo_fast.api.handles.abi import DIVERGED, FIXED_POINT, MAX_ITER, RUNNING, SOLVED
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.stages.iteration import DIVERGED as LOOP_DIVERGED
from flcmo_fast.core.stages.iteration import FIXED_POINT as LOOP_FIXED_POINT
from flcmo_fast.core.stages.iteration import SOLVED as LOOP_SOLVED
from flcmo_fast.core.stages.iteration import Run, iterate
from flcmo_fast.core.zeros import try_zeros
from flcmo_fast.linalg.vectors import copy, fill
from flcmo_fast.model.affine.constraint import NO_CEILING
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.loss import Loss, LossTerm, pull_back
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.model.smooth.zero import Zero
from flcmo_fast.prepare.full import FullRoute
from flcmo_fast.prepare.padding import PaddedSmooth
from flcmo_fast.prepare.remedies.schedule import FIRST_REMEDY
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Record, Vector

LARGEST = float(np.finfo(float).max)
_PARAMETERS = "weight", "ridge", "lower", "upper"


class Session(Record):
    """Its vectors are views of the run's. Those that the problem does not have are empty."""

    run: Run
    loss: LossTerm  # f on its data matrix; set only if f is a loss
    x: Vector  # the point that was certified last, without slacks
    gradient_at_zero: Vector  # ∇f(0)
    d: Vector
    minus_h: Vector
    open: Indices  # 1 for a row of G that the factor leaves out, since its h is infinite
    correction: Vector  # of the multipliers
    q: Vector
    b: Vector
    weight: Vector
    ridge: Vector
    lower: Vector
    upper: Vector
    has_loss: bool
    has_value: bool  # whether `evaluate` knows f and g
    changed: bool  # whether the data did since the last iteration
    tol: float
    objective: float
    intercept: float


def new_session(problem: Problem, route: FullRoute) -> Session:
    """`route` runs the problem itself, or its form with slacks after x."""
    f, n, run, constraint = problem.f, problem.size, route.run, problem.constraint
    none, g, split = np.empty(0), run.plant.g, constraint.equations
    inner = route.problem.f
    record = inner.inner_model.record if isinstance(inner, PaddedSmooth) else run.plant.f
    pieces = isinstance(g, SeparableProx)
    session = Session(
        run=run,
        x=run.certificate.x[:n],
        gradient_at_zero=record.gradient_at_zero[:n],
        d=run.state.d[:split],
        minus_h=run.state.d[split:],
        open=(constraint.d[split:] <= -NO_CEILING).astype(np.int64),
        correction=np.zeros(run.state.d.size),
        q=record.gradient_at_zero if isinstance(f, Quadratic) else none,
        b=none,
        **{key: getattr(g, key)[:n] if pieces else none for key in _PARAMETERS},
        has_value=pieces and type(f) in (Quadratic, LeastSquares, Zero),
        changed=True,
        tol=run.certificate.tol,
    )
    if isinstance(f, Loss):
        loss = record if isinstance(record, LossTerm) else Loss.model(f, n).record
        assert isinstance(loss, LossTerm)
        session.loss, session.has_loss = loss, True
        session.b = loss.link.target if hasattr(f, "b") else none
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
    for i in range(h.size):
        if not h[i] > -math.inf or (h[i] >= NO_CEILING) != (session.open[i] != 0):
            return False
    copy(d, session.d)
    copy(q, session.q)
    for i in range(h.size):
        session.minus_h[i] = 0.0 if session.open[i] else -h[i]
    if b.size > 0:
        loss = session.loss
        copy(b, session.b)
        fill(loss.predictions, 0.0)
        loss.link.derive(loss.predictions, loss.slopes)
        pull_back(loss, session.gradient_at_zero)
    if q.size + b.size > 0:
        copy(session.gradient_at_zero, session.run.plant.f.gradient_at_zero)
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
        gradient, origin = session.run.certificate.gradient, session.gradient_at_zero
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
def confirm(session: Session) -> bool:
    """Whether a certificate that has passed holds for the user's inequalities too.

    New data can make slacks so large that they excuse errors in x, so x is measured alone. The
    multipliers become exactly zero on a row with room, and never negative on a row of G.
    """
    if session.minus_h.size == 0:
        return True
    run, x, correction = session.run, session.x, session.correction
    c, d, root, n = run.certificate, run.state.d, run.state.root, session.x.size
    for k in range(session.minus_h.size):
        i = session.d.size + k
        unused = c.multipliers[i] < 0.0 or c.x[n + k] > 0.0 or session.open[k] != 0
        correction[i] = -c.multipliers[i] if unused else 0.0
        c.multipliers[i] += correction[i]
    c.rows.measure(c.x, correction, c.product, c.row_size, c.constraint_gradient)
    extent = slope = 0.0
    for j in range(n):
        extent = max(extent, abs(x[j]) / root[j])
        terms = abs(c.gradient[j]) + abs(c.subgradient[j]) + abs(session.gradient_at_zero[j])
        slope = max(slope, root[j] * terms)
    slope += 1e-6 * c.curvature * extent  # for the rounding of a gradient that vanishes
    for j in range(n):
        error = abs(c.residual[j] + c.constraint_gradient[j])
        if error > 0.0:
            c.optimality = max(c.optimality, error / min(c.size[j], 2.0 * slope / root[j]))
    for i in range(d.size):
        size = c.row_size[i] + abs(d[i]) + run.plant.factor.row_norms[i] * extent
        error = abs(c.product[i] + d[i])
        c.feasibility = max(c.feasibility, error / size if error > 0.0 else 0.0)
    return c.optimality <= session.tol and c.feasibility <= session.tol


@kernel
def _zero_is_allowed(session: Session) -> bool:
    return within(session.lower, -math.inf, 0.0) and within(session.upper, 0.0, math.inf)


@entry
def go_on(session: Session, stop: int) -> int:
    """Iterate up to `stop` with the remedies that need no Python; returns a status."""
    run, certificate, status = session.run, session.run.certificate, RUNNING
    while status == RUNNING:
        remedy = FIRST_REMEDY
        while remedy <= run.iterations:
            remedy *= 2
        status = status_of(iterate(run, min(remedy, stop)))
        due = status == RUNNING and run.iterations == remedy and run.state.exact
        if due and session.tol > 0.0:
            at_zero = session.weight.size > 0 and _zero_is_allowed(session)
            status = SOLVED if try_zeros(run, at_zero) else RUNNING
        if status == SOLVED and not confirm(session):
            certificate.tol *= 0.1
            status = RUNNING if certificate.tol > 1e-6 * session.tol else MAX_ITER
        if run.iterations >= stop:
            break
    certificate.tol = session.tol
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
        if run.finisher.attempt(0) and confirm(session):
            return SOLVED
    session.changed = False
    status = status_of(iterate(run, run.iterations + count))
    if status == SOLVED and not confirm(session):
        return RUNNING
    session.changed = status != RUNNING
    return status
