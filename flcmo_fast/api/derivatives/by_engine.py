"""The adjoint system by the factor that the active-set engine holds (`core/active_set/factor.py`).

    p = L⁻¹v,   w = S⁻¹Yᵀp,   u = L⁻ᵀ(p − Yw)

That factor is damped, and may be that of presolved data. So its answer counts only if it satisfies
the system on the user's data.
"""

import numpy as np

from flcmo_fast.api.derivatives.hessian import hessian_at
from flcmo_fast.api.derivatives.solution import HeldFactor, Solution
from flcmo_fast.core.active_set.decrement import has_sound_pivots
from flcmo_fast.core.active_set.engine import Engine
from flcmo_fast.core.separable import is_smooth
from flcmo_fast.linalg.cholesky import solve_lower, solve_upper
from flcmo_fast.linalg.vectors import dot, fill
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Indices, Vector, direct

_ACCURACY = 1e-10  # of each equation, relative to its right-hand side in the engine's units
_MOST_ROUNDS = 4  # of the projection, each of which leaves a share of about ε of Eu


def engine_adjoint(held: HeldFactor, solution: Solution, v: Vector) -> tuple[Vector, Vector] | None:
    """u and w; None if that factor cannot give them."""
    (f, g, rows), (engine, columns) = solution.problem, held
    plain = solution.multipliers.size == rows.equations == engine.d.size
    if not (plain and f.quadratic and isinstance(g, Separable)):
        return None
    free = engine.variables.free[: engine.variables.count]
    free = free if columns is None else columns[free]
    side, u, w = v[free], np.zeros(v.size), np.zeros(rows.equations)
    if not direct(_solve)(engine, free, side, u, w):
        return None
    image = hessian_at(f, solution.x, free).times_on_used(u) + (w @ rows.C)[free]
    return (u, w) if direct(_is_accurate)(engine, free, side, u, image) else None


@entry
def _solve(engine: Engine, free: Indices, v: Vector, u: Vector, w: Vector) -> bool:
    """v is on the free variables, which u knows as `free`. It uses the scratch of the step."""
    factor, variables, step = engine.factor, engine.variables, engine.step
    count, slots = variables.count, factor.slots
    if not (factor.count == factor.summed == count and has_sound_pivots(factor)):
        return False
    for j in range(variables.x.size):
        if (variables.side[j] != 0) != is_smooth(variables.g, variables.x[j], j):
            return False
    p, projected, Yw = step.ends[:count], step.v[:count], step.Yw[:count]
    weights, residual = step.w[:slots], step.scratch[:slots]
    zeros = factor.terms[0][:slots]
    fill(weights, 0.0)
    fill(zeros, 0.0)
    fill(Yw, 0.0)
    for a in range(count):
        p[a] = v[a] * factor.units[a]
    solve_lower(factor.L, p)
    for a in range(count):
        projected[a] = p[a]
    converged = False
    for _ in range(_MOST_ROUNDS):
        factor.project(projected, zeros, 1.0, weights, Yw, residual)
        for a in range(count):
            projected[a] = p[a] - Yw[a]
        converged = dot(residual, residual) <= _ACCURACY**2 * (dot(p, p) + dot(weights, weights))
        if converged:
            break
    solve_upper(factor.L, projected)
    for a in range(count):
        u[free[a]] = projected[a] * factor.units[a]
    for slot in range(slots):
        w[factor.row_of[slot]] = weights[slot] * factor.row_weight / factor.row_units[slot]
    return converged


@entry
def _is_accurate(engine: Engine, free: Indices, v: Vector, u: Vector, image: Vector) -> bool:
    """Whether image + ∇²g·u = v on the free variables, where image = ∇²f·u + Cᵀw."""
    variables, error, size = engine.variables, 0.0, 0.0
    for a in range(free.size):
        unit, ridge = engine.factor.units[a], variables.g.ridge[variables.free[a]]
        error += (unit * (image[a] + ridge * u[free[a]] - v[a])) ** 2
        size += (unit * v[a]) ** 2
    return error <= _ACCURACY**2 * size
