"""The test behind "solved": 0 ∈ ∇f + ∂g + Cᵀλ and Cx + d = 0, on the user's own rows.

Each equation is held to `tol` times the size of its own terms. So that one whose terms vanish
can pass, it also gets a small share of the largest equation's size, and its rounding error.
Nothing is absolute: other units give the same verdict.
"""

import math

from flcmo_fast.core.sensitivity import sensitivity
from flcmo_fast.core.step import Plant, State
from flcmo_fast.linalg.rows import Rows
from flcmo_fast.linalg.vectors import EPSILON, larger
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Record, Vector

_ROUNDING = 16 * EPSILON
_TINY = 1e-300  # turns 0/0 into 0


class Certificate(Record):
    rows: Rows
    x: Vector  # the point that was tested last
    multipliers: Vector  # its λ, for the user's rows
    gradient: Vector
    subgradient: Vector
    constraint_gradient: Vector
    residual: Vector  # ∇f + ξ + Cᵀλ
    size: Vector  # what each entry of the residual is measured against
    product: Vector  # Cx
    row_size: Vector  # |C||x|
    tol: float
    curvature: float  # about ‖∇²f‖ in the metric, for the rounding error of ∇f
    first_size: float  # bounds that error, so that a runaway x cannot excuse itself
    first_extent: float  # of x; likewise, for the rounding error of Cx
    indicator: bool  # whether g is zero on its domain
    probing: bool  # whether the curvature is measured at each tested point
    convex: bool  # whether the problem is known to be
    peak: float  # the largest x so far
    vanishing: bool  # whether x is all but zero beside that, or beside its own step
    optimality: float
    feasibility: float


@kernel
def share(tol: float) -> float:
    """The part of the largest equation's size that every equation is granted."""
    return min(max(1e-13 / tol, 1e-3), 1.0) if tol > 0.0 else 1e-3


@kernel
def _grant(own: float, constant: float, largest: float, tol: float) -> float:
    """What an equation may add to its own size. Terms that vanish get the whole share.

    Others may not hide behind it: they keep three digits less than `tol` asks, or rounding.
    """
    granted = share(tol) * largest
    if tol == 0.0 or (constant == 0.0 and own <= tol * granted):
        return granted
    return min(granted, 1e3 * own + 2.0 * _ROUNDING * largest / tol)


@entry
def certify(certificate: Certificate, plant: Plant, state: State, x: Vector, dual: Vector) -> bool:
    """Test x with the factor's multipliers `dual`."""
    c = certificate
    gradient, subgradient, force, residual = (
        c.gradient,
        c.subgradient,
        c.constraint_gradient,
        c.residual,
    )
    plant.factor.to_user_rows(dual, c.multipliers, state.scratch)
    c.rows.measure(x, c.multipliers, c.product, c.row_size, force)
    plant.f.gradient(x, gradient)
    if c.probing:
        c.curvature = sensitivity(plant.f, x, gradient, state.root, c.size, residual)
    tested, argument, steps = c.x, state.argument, state.steps
    for i in range(x.size):
        tested[i] = x[i]
        residual[i] = -gradient[i] - force[i]
        subgradient[i] = (argument[i] - x[i]) / steps[i]
    tight = plant.g.nearest_subgradient(x, residual, subgradient)
    # A subgradient that is read off the prox is only as good as that subtraction.
    doubt = 0.0 if tight or c.indicator else EPSILON

    root, origin, size = state.root, plant.f.gradient_at_zero, c.size
    largest = extent = data = 0.0
    for i in range(x.size):
        residual[i] = gradient[i] + force[i] + subgradient[i]
        size[i] = abs(gradient[i]) + abs(force[i]) + abs(subgradient[i])
        largest = larger(largest, root[i] * max(size[i], abs(origin[i])))
        data = max(data, root[i] * max(abs(gradient[i]), abs(origin[i])))
        extent = larger(extent, abs(x[i]) / root[i])
    if c.first_size == 0.0:
        c.first_size, c.peak = largest, 0.0
    if c.peak == 0.0:
        c.first_extent = extent
    c.peak = max(c.peak, extent)
    c.vanishing = extent <= 1e-12 * max(c.peak, state.step * largest)

    d, row_norms = state.d, plant.factor.row_norms
    pull = feasibility = 0.0
    forced = 0.0  # the least distance that a row puts between x and zero
    for i in range(d.size):
        pull += abs(c.multipliers[i]) * row_norms[i]
        row_size = c.row_size[i] + abs(d[i])
        row_size += _grant(row_size, d[i], row_norms[i] * extent, c.tol)
        if d[i] != 0.0 and c.tol > 0.0:  # else a large enough x would meet any d
            distance = abs(d[i]) / (row_norms[i] + _TINY)
            forced = min(forced, distance) if forced > 0.0 else distance
            whole = min(row_size + row_norms[i] * extent, 1e8 * row_norms[i] * c.first_extent)
            row_size = min(row_size, 1e3 * abs(d[i]) + 1e-13 * whole / c.tol)
        feasibility = larger(feasibility, abs(c.product[i] + d[i]) / (row_size + _TINY))

    # Multipliers that ran away against a bound cancel there, and must excuse nothing elsewhere.
    honest = min(largest, 1e3 * max(c.first_size, data))
    rounding = 1e6 * max(c.first_size, honest) + 100.0 * c.curvature * forced
    rounding = min(c.curvature * extent, rounding)
    rounding = _ROUNDING * (rounding + honest * min(pull / (largest + _TINY), 1e10))
    floor = rounding / c.tol if c.tol > 0.0 else 0.0
    honest, optimality = min(honest, 10.0 * max(c.first_size, data)), 0.0
    for i in range(x.size):
        own, inverse = size[i] + abs(origin[i]), 1.0 / root[i]
        size[i] += _grant(own, origin[i], honest * inverse, c.tol) + floor * inverse + _TINY
        error = abs(residual[i]) + doubt * abs(x[i]) / steps[i]
        optimality = larger(optimality, error / size[i])
    if not largest + extent < math.inf:
        optimality = math.inf
    c.optimality, c.feasibility = optimality, feasibility
    return optimality <= c.tol and feasibility <= c.tol
