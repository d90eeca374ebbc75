"""Lay out the records that the compiled loop works on."""

import math
from typing import Any

import numpy as np

from flcmo_fast.core.anderson import new_anderson
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.stages.iteration import Finisher, Run
from flcmo_fast.core.stages.polish import Polish
from flcmo_fast.core.step import Controller, Plant, State
from flcmo_fast.core.stepsize import Tuner
from flcmo_fast.core.verdict import Certificate
from flcmo_fast.linalg.dense import aligned_table
from flcmo_fast.model.affine.constraint import checked_side
from flcmo_fast.model.affine.shared import shared
from flcmo_fast.model.checks import vector
from flcmo_fast.model.controller import checked_gains
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.smooth.base import Model
from flcmo_fast.prepare.metric import choose_metric
from flcmo_fast.prepare.start import balanced_step, local_curvature
from flcmo_fast.runtime.record import Matrix, Vector

LARGEST_PATTERN = 3000  # free coordinates that the polish will factor


def _vectors(count: int, size: int, dtype: type = np.float64) -> list[Any]:
    table: Any = np.zeros((count, size), dtype)
    return [table[k] for k in range(count)]  # iterating would end in a slow IndexError


def new_run(problem: Problem, model: Model, options: Options) -> Run:
    """A run that starts from x = 0 and λ = 0, or from the options' x0 and v0."""
    f, g, constraint = problem
    m, n = constraint.shape
    K, L = checked_gains(options.K, options.L, options.poles, m)
    exact = options.method == "exact"
    scaled = exact and options.step is None
    metric = (
        choose_metric(model.diagonal, g, constraint, model.record.gradient_at_zero)
        if scaled
        else None
    )
    root = None if metric is None else np.sqrt(metric)
    factor, factor_job = shared(constraint.factor(root))
    if metric is None:
        metric = root = np.ones(n)

    steered, end = options.steered, 2 * n + factor.rank
    stack, trial, anchor, mark = _vectors(4, end + 2 * m * steered)
    p, argument, gradient, steps, residual, anchor_gradient, *tested = _vectors(12, n)
    v, y, following, multipliers, product, row_size = _vectors(6, m)
    if steered:
        v, y = stack[end : end + m], stack[end + m :]
    state = State(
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
        d=constraint.d.copy(),
        offset=np.empty(factor.rank),
        scratch=np.empty(factor.scratch_size),
        exact=exact,
    )
    if options.x0 is not None:
        state.x[:] = vector("x0", options.x0, n, "variable")
    if steered:
        y[:] = constraint.C @ state.x + state.d
        v[:] = checked_side("v0", options.v0, m, "C and of G" if constraint.slacks else "C")
    controller = Controller(K=K, L=L, v=v, y=y, scratch=following, active=steered)
    plant = Plant(f=model.record, g=g.record(n), factor=factor, controller=controller)
    certificate = Certificate(
        rows=constraint.rows(),
        x=tested[0],
        gradient=tested[1],
        subgradient=tested[2],
        constraint_gradient=tested[3],
        residual=tested[4],
        size=tested[5],
        multipliers=multipliers,
        product=product,
        row_size=row_size,
        tol=options.tol,
        indicator=g.indicator,
        probing=model.diagonal is None and not f.quadratic,
        convex=bool(f.convex and g.convex),
    )
    tuner = Tuner(anchor=anchor, gradient=anchor_gradient, mark=mark, constant=f.quadratic)
    accelerate = options.accelerate and exact
    run = Run(
        plant=plant,
        state=state,
        anderson=new_anderson(n, stack.size) if accelerate else new_anderson(0, 0),
        tuner=tuner,
        certificate=certificate,
        finisher=Finisher(),
        trial=trial,
        residual=residual,
        accelerate=accelerate,
    )
    run.jobs = [job for job in (model.job, factor_job) if job is not None]
    _choose_step(run, problem, model, options)
    run.watched = accelerate or tuner.adaptive or options.tol > 0.0
    return run


def _largest(values: Vector) -> float:
    return values.item(values.argmax())  # a fifth of the fixed cost of `max`


def _choose_step(run: Run, problem: Problem, model: Model, options: Options) -> None:
    f, g, state, tuner = problem.f, problem.g, run.state, run.tuner
    curvature = 0.0 if model.diagonal is None else _largest(model.diagonal * state.metric)
    tuner.wary = not g.convex
    if options.step is not None:
        g.check_step(options.step)
        state.step, run.certificate.curvature = options.step, curvature
        return
    if f.lipschitz is not None:
        curvature = f.lipschitz * state.metric.max()
    elif not state.exact or model.diagonal is None:
        rounds = 3 if state.exact else 500
        curvature = local_curvature(model.record, state.x, state.root, f.quadratic, rounds)
    run.certificate.curvature = curvature
    step = 1.0 / curvature if curvature > 0.0 else balanced_step(problem, run.plant, state)
    limit = math.inf if g.convex else g.step_limit(state.metric)
    tuner.adaptive = state.exact or not (f.quadratic or f.lipschitz)
    growth = 1e100 if run.certificate.probing else 1e12  # a user's f may flatten without limit
    tuner.floor, tuner.ceiling = 1e-9 * step, min(growth * step, 0.5 * limit)
    state.step = min(step, tuner.ceiling)


def new_polish(run: Run, hessian: Matrix, cost: float) -> Polish:
    g, factor, n = run.plant.g, run.plant.factor, run.state.x.size
    assert isinstance(g, SeparableProx)
    room = min(n, LARGEST_PATTERN)
    x, force, move, direction, ends, cosines, sines = _vectors(7, n)
    free, side, seen = _vectors(3, n, np.int64)
    multipliers, zeros = _vectors(2, factor.rank)
    return Polish(
        plant=run.plant,
        state=run.state,
        certificate=run.certificate,
        g=g,
        H=hessian,
        B=factor.whitened(),
        L=aligned_table(room + 1, room),
        columns=np.empty((room, factor.rank)),
        free=free[:room],
        side=side,
        seen=seen,
        x=x,
        multipliers=multipliers,
        constraint_gradient=force,
        move=move,
        zeros=zeros,
        direction=direction,
        ends=ends,
        cosines=cosines,
        sines=sines,
        cost=cost,
    )
