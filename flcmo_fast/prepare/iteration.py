"""Scale the variables, factor the constraint, and lay out the FL iteration."""

import math

import numpy as np

from flcmo_fast.core.fl.anderson import new_anderson
from flcmo_fast.core.fl.iteration import Loop
from flcmo_fast.core.fl.stepsize import Tuner
from flcmo_fast.core.interfaces import Factor
from flcmo_fast.core.step import Controller, Plant, State
from flcmo_fast.model.affine.constraint import checked_side
from flcmo_fast.model.affine.dense import DenseFactor
from flcmo_fast.model.affine.iterative import IterativeFactor
from flcmo_fast.model.affine.shared import shared
from flcmo_fast.model.affine.sparse import projection_cost
from flcmo_fast.model.controller import checked_gains
from flcmo_fast.prepare.equilibration import iteration_metric, slack_units
from flcmo_fast.prepare.setup import Setup, vectors
from flcmo_fast.prepare.start import balanced_step, local_curvature
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.ranking import peak
from flcmo_fast.runtime.record import Vector, direct

# How far the step may move from its first value. A user's f may flatten without end.
_STEP_FALL, STEP_GROWTH, _UNKNOWN_GROWTH = 1e-9, 1e12, 1e100


def build_iteration(setup: Setup) -> Loop:
    metric = _metric(setup)
    root = None if metric is None else np.sqrt(metric)
    factor, job = shared(setup.constraint.factor(root))
    if metric is None or root is None:
        metric = root = np.ones(setup.size)
    complete = factor.rank == setup.context.d.size and bool(factor.row_norms.all())
    setup.independent = complete and not isinstance(factor, IterativeFactor)
    loop = new_loop(setup, factor, metric, root, complete)
    choose_step(loop, setup)
    if job is not None:
        setup.jobs.append(job)
    return loop


def new_loop(setup: Setup, factor: Factor, metric: Vector, root: Vector, complete: bool) -> Loop:
    """`complete` says that the factor has left out no row."""
    options, context, n = setup.options, setup.context, setup.size
    m, exact, steered = context.d.size, options.method == "exact", options.steered
    stated = context.equations + context.slack_bounds.size  # the rows that the user steers
    gains = checked_gains(options.K, options.L, options.poles, stated)
    K, L = (gain if gain.size == 1 else np.pad(gain, (0, m - stated)) for gain in gains)
    end = 2 * n + factor.rank
    stack, trial, anchor, mark = vectors(4, end + 2 * m * steered)
    p, argument, gradient, steps, residual, anchor_gradient = vectors(6, n)
    v, y, following = vectors(3, m)
    stack[:n] = context.start.x
    if steered:
        v, y = stack[end : end + m], stack[end + m :]
        y[:] = setup.constraint.C @ stack[:n] + context.d
        matrices = "C and of G" if context.slack_bounds.size else "C"
        v[:stated] = checked_side("v0", options.v0, stated, matrices)
    controller = Controller(K=K, L=L, v=v, y=y, scratch=following, active=steered)
    accelerate = options.accelerate and exact
    loop = Loop(
        least_errors=np.empty(2),
        context=context,
        plant=Plant(f=context.f, g=context.g, factor=factor, controller=controller),
        state=State(
            stack=stack,
            x=stack[:n],
            constraint_gradient=stack[n : 2 * n],
            multipliers=stack[2 * n : end],
            p=p,
            argument=argument,
            gradient=gradient,
            metric=metric,
            root=root,
            steps=steps,
            d=context.d,
            offset=np.empty(factor.rank),
            scratch=np.empty(factor.scratch_size),
            exact=exact,
        ),
        anderson=new_anderson(n, stack.size) if accelerate else new_anderson(0, 0),
        tuner=Tuner(anchor=anchor, gradient=anchor_gradient, mark=mark, constant=setup.f.quadratic),
        trial=trial,
        residual=residual,
        first_controls=stack[end:].copy(),
        cost=setup.cost + projection_cost(factor),
        refinements=1 if isinstance(factor, DenseFactor) else 3,
        accelerate=accelerate,
        convex=bool(setup.f.convex and setup.g.convex),
        indicator=setup.g.indicator,
    )
    if not complete and options.tol > 0.0:
        loop.dependent = True
        loop.require("screen")
    loop.watched = accelerate or options.tol > 0.0
    return loop


def _metric(setup: Setup) -> Vector | None:
    """None is the identity. A slack weighs as much as its row, even where x is not scaled."""
    options, (_, g, rows) = setup.options, setup.problem
    scaled = options.method == "exact" and options.step is None
    metric = iteration_metric(setup.scales, g) if scaled else None
    if rows.inequalities == 0:
        return metric
    metric = np.ones(rows.shape[1]) if metric is None else metric
    slacks = slack_units(setup.scales, np.sqrt(metric))
    metric = np.append(metric, slacks**2)
    if not setup.mapped:
        return metric
    if options.step is not None:  # a nonconvex term on z has a longest step
        metric[rows.shape[1] :] = np.minimum(slacks**2, math.inf if setup.g.convex else 1.0)
    return setup.g.admissible_metric(metric)


def choose_step(loop: Loop, setup: Setup) -> None:
    f, g, options, state, tuner = setup.f, setup.g, setup.options, loop.state, loop.tuner
    diagonal, n = setup.model.diagonal, setup.problem.size
    if diagonal is not None:
        direct(take_curvature)(state, setup.scales.diagonal)
    tuner.nonconvex_g = not g.convex
    if options.step is not None:
        loop.first_step = state.step = options.step
        return
    if f.lipschitz is not None:
        state.curvature = f.lipschitz * state.metric[:n].max()
    elif not state.exact or diagonal is None:
        rounds = 3 if state.exact else 500
        state.curvature = local_curvature(
            setup.model.record, state.x[:n], state.root[:n], f.quadratic, rounds
        )
    step = 1.0 / state.curvature if state.curvature > 0.0 else balanced_step(g, loop.plant, state)
    limit = math.inf if g.convex else g.step_limit(state.metric)
    tuner.adaptive = state.exact or not (f.quadratic or f.lipschitz)
    loop.watched |= tuner.adaptive
    growth = _UNKNOWN_GROWTH if diagonal is None and not f.quadratic else STEP_GROWTH
    direct(set_first_step)(loop, step, growth, limit)


@entry
def take_curvature(state: State, diagonal: Vector) -> None:
    """The largest entry of the diagonal of ∇²f, in the metric."""
    curvature = 0.0
    for i in range(diagonal.size):
        curvature = peak(curvature, diagonal[i] * state.metric[i])
    state.curvature = curvature


@entry
def set_first_step(loop: Loop, step: float, growth: float, limit: float) -> None:
    """It may grow by that factor, but stays well under the limit of a nonconvex g."""
    tuner = loop.tuner
    tuner.min_step, tuner.max_step = _STEP_FALL * step, min(growth * step, 0.5 * limit)
    loop.first_step = loop.state.step = min(step, tuner.max_step)
    loop.first_max_step = tuner.max_step
