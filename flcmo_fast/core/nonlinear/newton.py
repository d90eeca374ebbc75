"""A Newton step from p on its face, with no Hessian.

With H the Hessian of the Lagrangian L = f + λᵀc, and ξ the slope of g, it solves

    (H + ∇²g + JᵀJ/δ)·t = −(∇L(p) + ξ)

by Steihaug's conjugate gradients. A product with H is a difference of ∇L. The preconditioner is
the factor of the FL step, which inverts P = I/μ + ∇²g + JᵀJ/δ. So the matrix is P + H − I/μ, and
the products with P come from the recurrence itself. The trust region is in the norm of P. The
iteration also ends once clipping p + t to the face may cost more than t gains.
"""

import math

from flcmo_fast.core.face import EQUATION, Face
from flcmo_fast.core.nonlinear.rows import add_gradient, gradient_of_linear_rows
from flcmo_fast.core.nonlinear.settings import MOST_PRODUCTS
from flcmo_fast.core.nonlinear.step import Step
from flcmo_fast.linalg.vectors import add_multiple, copy, fill
from flcmo_fast.runtime.interrupt import Interrupt, poll
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Record, Vector

_LEAST_SIZE = 1e-2  # of ‖x‖∞, for an entry near zero, in the length of a difference


class NewtonStep(Record):
    step: Step
    interrupt: Interrupt
    relative_step: float  # of a difference
    base: Vector  # p
    gradient: Vector  # ∇L(p)
    multipliers: Vector  # the λ of that L
    known: Vector  # ∇L(p) without the linear rows
    move: Vector  # t
    length: float  # √(tᵀPt)
    decrease: float  # of the quadratic model
    limited: bool  # whether t ends on the edge of the trust region
    residual: Vector
    preconditioned: Vector
    direction: Vector
    image: Vector  # P·direction
    product: Vector  # H·direction
    point: Vector
    zeros: Vector  # for each row
    change: Vector  # Δy of the last solve
    kinks: Vector  # where g has one, for each variable; empty unless g is separable
    weights: Vector  # of those kinks


@kernel
def _multiply(newton: NewtonStep, size: float) -> None:
    """product = H·direction, by a difference towards the side where the bounds leave room."""
    step, p, d, point = newton.step, newton.base, newton.direction, newton.point
    context, bounds, face = step.context, step.rows.bounds, step.subproblem.system.face
    speed, ahead, behind = 0.0, math.inf, math.inf
    for j in face.members[: face.size]:
        if j < context.width and d[j] != 0.0:
            least = _LEAST_SIZE * size * context.scales.units[j]
            speed = max(speed, abs(d[j]) / max(abs(p[j]), least))
            up, down = (bounds.upper[j] - p[j]) / d[j], (bounds.lower[j] - p[j]) / d[j]
            ahead, behind = min(ahead, max(up, down)), min(behind, -min(up, down))
    if speed == 0.0:
        fill(newton.product, 0.0)
        return
    h = newton.relative_step / speed
    if ahead < h:
        h = math.copysign(min(h, max(ahead, behind, 1e-3 * h)), ahead - behind)
    for j in range(p.size):
        point[j] = p[j] + h * d[j]
    context.f.gradient(point, newton.product)
    add_gradient(step.rows, point, newton.multipliers, newton.product)
    product, known, inverse = newton.product, newton.known, 1.0 / h
    for j in range(context.width):
        product[j] = (product[j] - known[j]) * inverse
    context.work += step.cost
    poll(newton.interrupt, step.cost)


@kernel
def _keep_along_face(face: Face, v: Vector, sums: Vector) -> None:
    """Drop the part of v across the face. No solve sees it, so the recurrence would let it grow."""
    members, signs, starts = face.members, face.signs, face.starts
    for c in range(face.count):
        total = 0.0
        for k in range(starts[c], starts[c + 1]):
            total += signs[k] * v[members[k]]
        sums[c] = total
    for k in range(face.groups):
        if face.kind[k] == EQUATION:
            along = squares = 0.0
            for c in range(face.first[k], face.stop[k]):
                along += face.direction[c] * sums[c]
                squares += face.direction[c] * face.direction[c]
            for c in range(face.first[k], face.stop[k]):
                sums[c] -= face.direction[c] * along / squares
    fill(v, 0.0)
    for c in range(face.count):
        for k in range(starts[c], starts[c + 1]):
            v[members[k]] = signs[k] * sums[c] / (starts[c + 1] - starts[c])


@kernel
def _precondition(newton: NewtonStep) -> float:
    """preconditioned = −P⁻¹r. Returns rᵀP⁻¹r."""
    system = newton.step.subproblem.system
    _keep_along_face(system.face, newton.residual, newton.point)
    system.solve(newton.residual, newton.zeros, newton.preconditioned, newton.change)
    return system.squared_decrement


@kernel
def on_face(newton: NewtonStep, j: int, value: float) -> float:
    """That value of variable j, or the first kink or bound on the way there from p."""
    bounds, kinks = newton.step.rows.bounds, newton.kinks
    if kinks.size and newton.weights[j] > 0.0:
        value = kinks[j] if (newton.base[j] - kinks[j]) * (value - kinks[j]) < 0.0 else value
    return min(max(value, bounds.lower[j]), bounds.upper[j])


@kernel
def _clipping_cost(newton: NewtonStep) -> float:
    """The most that the model can rise when p + t is clipped to the face, rows aside."""
    state, width, cost = newton.step.subproblem, newton.step.context.width, 0.0
    for j in state.system.face.members[: state.system.face.size]:
        if j < width:
            value = newton.base[j] + newton.move[j]
            cost += 0.5 * (value - on_face(newton, j, value)) ** 2 / state.steps[j]
    return cost


@entry
def find_newton_step(newton: NewtonStep, radius: float, forcing: float, size: float) -> None:
    """The system must hold the factor of the face of p. `size` is that of x, in the units."""
    state = newton.step.subproblem
    t, r, d, image = newton.move, newton.residual, newton.direction, newton.image
    gradient_of_linear_rows(newton.step.rows, newton.multipliers, newton.known)
    for j in range(t.size):
        newton.known[j] = newton.gradient[j] - newton.known[j]
    copy(newton.gradient, r)
    add_multiple(state.system.face.slope, 1.0, r)
    fill(t, 0.0)
    fill(d, 0.0)
    fill(image, 0.0)
    energy = _precondition(newton)
    goal, beta, newton.limited = forcing * forcing * energy, 0.0, False
    newton.decrease = 0.0
    tt = td = dd = 0.0  # the products of t and d in the norm of P
    for _ in range(min(MOST_PRODUCTS, 2 * state.system.face.dimension + 2)):
        if not goal < energy < math.inf:
            break
        for j in range(t.size):
            d[j], image[j] = newton.preconditioned[j] + beta * d[j], beta * image[j] - r[j]
        td, dd = beta * td, energy + beta * beta * dd
        _multiply(newton, size)
        curvature = dd
        for j in range(t.size):
            newton.product[j] -= d[j] / state.steps[j]
            curvature += d[j] * newton.product[j]
        if curvature != curvature:
            break
        edge = (math.sqrt(td * td + dd * (radius * radius - tt)) - td) / dd
        newton.limited = not energy < edge * curvature
        alpha = edge if newton.limited else energy / curvature
        add_multiple(d, alpha, t)
        tt, td = tt + alpha * (2.0 * td + alpha * dd), td + alpha * dd
        newton.decrease += alpha * (energy - 0.5 * alpha * curvature)
        if newton.limited or _clipping_cost(newton) > newton.decrease:
            break
        for j in range(t.size):
            r[j] += alpha * (image[j] + newton.product[j])
        last, energy = energy, _precondition(newton)
        beta = energy / last
    newton.length = math.sqrt(tt)
