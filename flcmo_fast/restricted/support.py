"""The problem on the candidates in use, as the termination test sees it.

They fill the first slots of a context of fixed size. An empty slot is held at zero by its bounds.
"""

import numpy as np

from flcmo_fast.core.active_set.decrement import face_decrement, resting_decrement
from flcmo_fast.core.active_set.engine import Engine
from flcmo_fast.core.context import Context, Curvature, Scales
from flcmo_fast.core.interfaces import LinearMap
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.termination.verdict import LOSS, Verdict
from flcmo_fast.linalg.rows import Rows
from flcmo_fast.linalg.vectors import copy, fill
from flcmo_fast.model.matrices.panel import combine_lines, multiply_lines
from flcmo_fast.model.smooth.data_cost import DataCost
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.prepare.setup import new_context, vectors
from flcmo_fast.restricted.settings import PASS_ROUNDING
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Record, Vector

NEGATIVE_SUBSCRIPTS = False


class RestrictedProblem(Record):
    """The columns that the engine works among. Each vector has an entry for each."""

    engine: Engine
    cost: DataCost  # the engine's
    columns: Indices  # of A
    norms: Vector  # √∇²fᵢᵢ or a bound on it, before any centring
    at_zero: Vector  # ∇f(0)
    spread: Vector  # this and the next are scratch
    image: Vector


class Support(Record):
    candidates: RestrictedProblem
    slots: Indices  # the candidate in each; the free ones come first, in the factor's order
    count: int  # of slots in use
    g: SeparableProx


class SupportMap(LinearMap):
    support: Support

    def apply(self, x: Vector, out: Vector, adjoint: bool) -> None:
        panel, slots = (
            self.support.candidates.cost.columns,
            self.support.slots[: self.support.count],
        )
        if adjoint:
            fill(out[slots.size :], 0.0)
            copy(x, panel.vectors[0])
            multiply_lines(panel, slots, 1)
            copy(panel.products[0][: slots.size], out)
        else:
            combine_lines(panel, slots, x, out)


class SupportRows(Rows):
    support: Support

    def measure(
        self,
        x: Vector,
        multipliers: Vector,
        product: Vector,
        size: Vector,
        constraint_gradient: Vector,
    ) -> None:
        support, candidates = self.support, self.support.candidates
        _spread(support, x)
        candidates.engine.rows.measure(
            candidates.spread, multipliers, product, size, candidates.image
        )
        for s in range(x.size):
            constraint_gradient[s] = (
                candidates.image[support.slots[s]] if s < support.count else 0.0
            )


class SupportCurvature(Curvature):
    """The decrement by the engine's own factor. Where that cannot tell, it refuses the point."""

    support: Support
    context: Context

    def decrement(self) -> float:
        engine, r, at_rest = self.support.candidates.engine, self.context.residuals, 0.0
        for s in range(engine.factor.count, self.support.count):
            at_rest += resting_decrement(self.context, s)
        residuals = engine.step.direction[: engine.factor.count]
        copy(r.dual[: residuals.size], residuals)
        return face_decrement(engine.factor, residuals) + at_rest


@kernel
def _spread(support: Support, values: Vector) -> None:
    """Write a vector on the slots as one on all candidates."""
    spread = support.candidates.spread
    fill(spread, 0.0)
    for s in range(support.count):
        spread[support.slots[s]] = values[s]


@entry
def present(support: Support, context: Context) -> bool:
    """Make the engine's point the context's candidate; False if the slots are too few."""
    candidates, engine, slots, g = (
        support.candidates,
        support.candidates.engine,
        support.slots,
        support.g,
    )
    variables, source, count = engine.variables, engine.variables.g, engine.variables.count
    for a in range(min(count, slots.size)):
        slots[a] = variables.free[a]
    for j in range(variables.x.size):
        if variables.side[j] == 0 and (variables.x[j] != 0.0 or source.weight[j] == 0.0):
            slots[min(count, slots.size - 1)], count = j, count + 1
    if count > slots.size:
        return False
    x, scales, at_zero = context.candidate.x, context.scales, context.f.gradient_at_zero
    for s in range(count):
        j = slots[s]
        x[s], at_zero[s] = variables.x[j], candidates.at_zero[j]
        scales.units[s], scales.lengths[s] = variables.units[j], candidates.norms[j]
        g.weight[s], g.ridge[s] = source.weight[j], source.ridge[j]
        g.lower[s], g.upper[s] = source.lower[j], source.upper[j]
    for s in range(count, support.count):
        x[s] = at_zero[s] = scales.lengths[s] = g.weight[s] = g.lower[s] = g.upper[s] = 0.0
    support.count = count
    _spread(support, scales.units)
    engine.rows.weigh(candidates.spread, scales.row_norms, candidates.image[:0])
    copy(engine.multipliers, context.candidate.multipliers)
    return True


@entry
def residual_gap(context: Context) -> float:
    """Σ|xⱼ·residualⱼ| at the tested point: what its dual residual would add to a duality gap."""
    r, x, total = context.residuals, context.candidate.x, 0.0
    for j in range(context.width):
        terms = abs(r.gradient[j]) + abs(r.constraint_gradient[j])
        total += abs(x[j]) * (abs(r.dual[j]) + PASS_ROUNDING * terms)
    return total


def support_verdict(
    candidates: RestrictedProblem, f: Loss, d: Vector, room: int
) -> tuple[Support, Verdict]:
    """What the termination test needs, with `room` empty slots."""
    weight, ridge, lower, upper, zeros, at_zero, lengths, proposed, scratch = vectors(9, room)
    g = SeparableProx(
        weight=weight, ridge=ridge, lower=lower, upper=upper, center=zeros, tilt=zeros
    )
    g.require("dual_scale", "fenchel_gap")
    support = Support(candidates=candidates, slots=np.empty(room, np.int64), g=g)
    loss = f.record_on(SupportMap(support=support))
    loss.gradient_at_zero, loss.constants = at_zero, support.slots[:0]
    scales = Scales(
        units=np.ones(room),
        row_norms=np.zeros(d.size),
        lengths=lengths,
        target_norm=loss.target_norm,
    )
    context = new_context(loss, g, SupportRows(support=support), d, scales)
    return support, Verdict(
        context=context,
        curvature=SupportCurvature(support=support, context=context, ready=True),
        kind=LOSS,
        convex=True,
        asymptotic=f.asymptotic,
        lower=lower,
        upper=upper,
        center=zeros,
        no_steps=np.empty(0),
        tails=zeros[:0],
        proposed_multipliers=np.empty(d.size),
        errors=np.empty(d.size),
        proposed=proposed,
        scratch=scratch,
        spare=np.empty(scratch.size + 2 * d.size),
    )
