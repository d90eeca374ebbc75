"""The problem on the candidates in use, as the judge sees it.

They fill the first slots of a context of fixed size. An empty slot is held at zero by its bounds.
"""

import math

import numpy as np

from flcmo_fast.core.context import Context, Curvature, Scales
from flcmo_fast.core.interfaces import LinearMap
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.termination.verdict import LOSS, Verdict
from flcmo_fast.linalg.cholesky import solve_lower
from flcmo_fast.linalg.rows import Rows
from flcmo_fast.linalg.vectors import copy, dot, fill
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.prepare.setup import new_context, vectors
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Indices, Record, Vector
from flcmo_fast.wide.candidates import column_product, is_used, predict, pull_back
from flcmo_fast.wide.face import Face
from flcmo_fast.wide.settings import PASS_ROUNDING, SOUND_PIVOT

NEGATIVE_SUBSCRIPTS = False


class Support(Record):
    face: Face
    slots: Indices  # the candidate in each; the free ones come first, in the factor's order
    count: int  # of slots in use
    g: SeparableProx


class SupportMap(LinearMap):
    support: Support

    def apply(self, x: Vector, out: Vector, adjoint: bool) -> None:
        pool, slots = self.support.face.pool, self.support.slots[: self.support.count]
        if adjoint:
            fill(out[slots.size :], 0.0)
            pull_back(pool, slots, x)
            copy(pool.panel.products[0][: slots.size], out)
        else:
            predict(pool, slots, x, out)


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
        C, slots = self.support.face.pool.C, self.support.slots
        fill(product, 0.0)
        fill(size, 0.0)
        fill(constraint_gradient, 0.0)
        for s in range(self.support.count):
            constraint_gradient[s] = column_product(C, slots[s], multipliers)
            for k in range(C.pointers[slots[s]], C.pointers[slots[s] + 1]):
                product[C.indices[k]] += C.data[k] * x[s]
                size[C.indices[k]] += abs(C.data[k] * x[s])


class SupportCurvature(Curvature):
    """The decrement by the face's own factor. Where that cannot tell, it refuses the point."""

    support: Support
    context: Context

    def decrement(self) -> float:
        face, r = self.support.face, self.context.residuals
        L, solution = face.L, face.direction[: face.count]
        for s in range(face.count, self.support.count):
            if abs(r.dual[s]) > r.dual_rounding[s]:
                return math.inf
        for a in range(face.count):
            if SOUND_PIVOT * dot(L[a][:a], L[a]) * L[a, a] ** 2 > 1.0:
                return math.inf
            solution[a] = r.dual[a]
        solve_lower(L, solution)
        return 0.5 * dot(solution, solution)


@entry
def present(support: Support, context: Context) -> bool:
    """Make the present point the candidate; False if the slots are too few."""
    face, pool, slots, g = support.face, support.face.pool, support.slots, support.g
    count = face.count
    for a in range(min(count, slots.size)):
        slots[a] = face.free[a]
    for a in range(pool.size):
        j = pool.members[a]
        if pool.side[j] == 0 and is_used(pool, j):
            slots[min(count, slots.size - 1)], count = j, count + 1
    if count > slots.size:
        return False
    x, scales, at_zero, C = context.candidate.x, context.scales, context.f.gradient_at_zero, pool.C
    units, lengths, row_norms = scales.units, scales.lengths, scales.row_norms
    weight, ridge, lower, upper = g.weight, g.ridge, g.lower, g.upper
    fill(row_norms, 0.0)
    for s in range(count):
        j = slots[s]
        x[s], at_zero[s] = pool.x[j], pool.at_zero[j]
        units[s], lengths[s] = 1.0 / pool.lengths[j], pool.norms[j]
        weight[s], ridge[s] = pool.g.weight[j], pool.g.ridge[j]
        lower[s], upper[s] = pool.g.lower[j], pool.g.upper[j]
        for k in range(C.pointers[j], C.pointers[j + 1]):
            row_norms[C.indices[k]] += (C.data[k] * units[s]) ** 2
    for s in range(count, support.count):
        x[s] = at_zero[s] = lengths[s] = weight[s] = lower[s] = upper[s] = 0.0
    for i in range(row_norms.size):
        row_norms[i] = math.sqrt(row_norms[i])
    copy(face.multipliers, context.candidate.multipliers)
    support.count = count
    return True


@entry
def excused(context: Context) -> float:
    """Σ|xⱼ·residualⱼ| at the judged point: what its residual would add to a duality gap."""
    r, x, total = context.residuals, context.candidate.x, 0.0
    for j in range(context.width):
        terms = abs(r.gradient[j]) + abs(r.constraint_gradient[j])
        total += abs(x[j]) * (abs(r.dual[j]) + PASS_ROUNDING * terms)
    return total


def support_verdict(face: Face, f: Loss, d: Vector, room: int) -> tuple[Support, Verdict]:
    """What the judge needs, with `room` empty slots."""
    weight, ridge, lower, upper, zeros, at_zero, lengths, proposed, scratch = vectors(9, room)
    g = SeparableProx(
        weight=weight, ridge=ridge, lower=lower, upper=upper, center=zeros, tilt=zeros
    )
    g.require("dual_scale", "fenchel_gap")
    support = Support(face=face, slots=np.empty(room, np.int64), g=g)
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
        proposed=proposed,
        scratch=scratch,
        spare=np.empty(scratch.size + 2 * d.size),
    )
