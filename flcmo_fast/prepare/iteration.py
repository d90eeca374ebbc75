"""Scale the variables, factor the constraint, and lay out the FL iteration."""

import math

import numpy as np

from flcmo_fast.core.context import Loader
from flcmo_fast.core.face_system import share_among_ties
from flcmo_fast.core.fl.anderson import new_anderson
from flcmo_fast.core.fl.iteration import Loop, set_first_step
from flcmo_fast.core.fl.stepsize import Tuner
from flcmo_fast.core.interfaces import Factor
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.settings import STEP_GROWTH, UNKNOWN_GROWTH
from flcmo_fast.core.step import Controller, Plant, State
from flcmo_fast.core.units import Units, are_even, weigh_slacks
from flcmo_fast.linalg.vectors import fill
from flcmo_fast.model.affine.constraint import checked_side
from flcmo_fast.model.affine.dense import DenseFactor
from flcmo_fast.model.affine.iterative import IterativeFactor
from flcmo_fast.model.affine.shared import shared
from flcmo_fast.model.affine.sparse import projection_cost
from flcmo_fast.model.controller import checked_gains
from flcmo_fast.prepare.copies import loading
from flcmo_fast.prepare.factors import full_rank_loader, loadable_factor
from flcmo_fast.prepare.newton_system import step_ties
from flcmo_fast.prepare.setup import NONE, Setup, vectors
from flcmo_fast.prepare.start import balanced_step, local_curvature
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Vector, direct

NEGATIVE_SUBSCRIPTS = False
_NO_TIES = np.empty(0, np.int64)


class _Metric(Loader):
    """The squared units, or the identity if they are about equal.

    A slack weighs as much as its row, even where x is not scaled.
    """

    scales: Units
    scaled: bool  # whether x may take its units
    mapped: bool  # whether there are terms on lifted variables
    largest: float  # for a lifted variable
    ties: Indices  # see `step_ties`; empty if there are none
    longest_steps: Vector  # empty if g is convex
    metric: Vector
    root: Vector
    norms: Vector  # of the rows
    even: bool  # whether the metric of x is the identity

    def load(self) -> bool:
        scales, metric, root, n = self.scales, self.metric, self.root, self.scales.diagonal.size
        self.even = scales.even or not self.scaled
        if not self.even:
            for j in range(n):
                metric[j] = scales.units[j] * scales.units[j]
            _admit(self, n)
            self.even = are_even(root[:n])
        if self.even:
            fill(metric, 1.0)
            fill(root, 1.0)
        if metric.size > n:
            weigh_slacks(scales.rows, root, n, self.norms)
            for j in range(n, metric.size):
                metric[j] = min(root[j] * root[j], self.largest)
        if self.mapped:
            _admit(self, metric.size)
        return True


@kernel
def _admit(loader: _Metric, count: int) -> None:
    """Make that many entries such as the prox accepts, and set their roots."""
    metric, root = loader.metric[:count], loader.root
    if loader.ties.size:
        share_among_ties(metric, loader.ties, root)
    # Without this cap, the variable with the largest metric would limit the step of all the others.
    for j in range(min(count, loader.longest_steps.size)):
        metric[j] = min(metric[j], 0.5 * loader.longest_steps[j])
    for j in range(count):
        root[j] = math.sqrt(metric[j])


def _new_metric(setup: Setup) -> _Metric:
    options, g, size, mapped = setup.options, setup.g, setup.size, bool(setup.mapped)
    scaled = options.method == "exact" and options.step is None
    may_differ = mapped or (scaled and (setup.store is not None or not setup.scales.even))
    tied = may_differ and not isinstance(setup.context.g, SeparableProx)
    return _Metric(
        scales=setup.scales,
        scaled=scaled,
        mapped=mapped,
        # A nonconvex term on z has a longest step.
        largest=1.0 if mapped and options.step is not None and not g.convex else math.inf,
        ties=step_ties(setup) if tied else _NO_TIES,
        longest_steps=NONE if g.convex else g.longest_steps(size),
        metric=np.empty(size),
        root=np.empty(size),
        norms=np.empty(setup.context.d.size),
    )


def build_iteration(setup: Setup) -> Loop:
    """It is loaded at once, since the first step may depend on the factor."""
    metric, complete = _new_metric(setup), False
    metric.load()
    factoring: Loader | None = None
    if store := setup.store:
        factor, factoring = loadable_factor(setup, store, metric.metric, metric.root)
        factoring.load()
    else:
        rows, lifted = setup.constraint, setup.size > setup.problem.size
        factor, job = shared(rows.factor(None if metric.even and not lifted else metric.root))
        complete = factor.rank == np.count_nonzero(factor.row_norms) == setup.context.d.size
        setup.independent = complete and not isinstance(factor, IterativeFactor)
        if setup.reused and not lifted:
            factoring = full_rank_loader(setup, factor, rows.C, metric.root)
        if job is not None:
            setup.jobs.append(job)
    loop = _new_loop(setup, factor, metric, complete)
    _choose_step(loop, setup)
    if store:
        store.forget_copies()
    return loop if factoring is None else loading(loop, metric, factoring, stale=False)


def _new_loop(setup: Setup, factor: Factor, metric: _Metric, complete: bool) -> Loop:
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
    by_diagonal = setup.model.diagonal is not None and (exact or options.step is not None)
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
            metric=metric.metric,
            root=metric.root,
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
        diagonal=setup.scales.diagonal if by_diagonal else NONE,
        longest_steps=metric.longest_steps,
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


def _choose_step(loop: Loop, setup: Setup) -> None:
    """Where the diagonal of ∇²f does not give the first step, it is the user's or an estimate."""
    f, options, state, tuner = setup.f, setup.options, loop.state, loop.tuner
    tuner.nonconvex_g, n = not setup.g.convex, setup.problem.size
    tuner.adaptive = options.step is None and (state.exact or not (f.quadratic or f.lipschitz))
    loop.watched |= tuner.adaptive
    curved = loop.take_matrices()
    if options.step is not None:
        loop.first_step = state.step = options.step
    if options.step is not None or curved:
        return
    if f.lipschitz is not None:
        state.curvature = f.lipschitz * state.metric[:n].max()
    elif loop.diagonal.size == 0:
        rounds = 3 if state.exact else 500
        state.curvature = local_curvature(
            setup.model.record, state.x[:n], state.root[:n], f.quadratic, rounds
        )
    curvature = state.curvature
    step = 1.0 / curvature if curvature > 0.0 else balanced_step(setup.g, loop.plant, state)
    unknown = setup.model.diagonal is None and not f.quadratic
    direct(set_first_step)(loop, step, UNKNOWN_GROWTH if unknown else STEP_GROWTH)
