"""The adjoint system on the face of a solution.

Lift the problem (`prepare/lifting.py`) to min f(x) + g(y) with Ey + e = 0, where y = (x, z). While
y stays on its face of g, the optimality conditions are the smooth equations

    ∇f + ∇g + Eᵀλ = 0 along the face,        Ey + e = 0.

With H = ∇²f + ∇²g, solve for a move u along the face and for w:

    Hu + Eᵀw = v along the face,             Eu = 0.

By the implicit function theorem, data that change the two equations by δ₁ and δ₂ at fixed (y, λ)
change vᵀx by −uᵀδ₁ − wᵀδ₂. A variable that a bound holds moves with it, and changes vᵀx at the rate
v − Hu − Eᵀw. See Amos and Kolter, "OptNet" (2017), for the case of a quadratic program.
"""

import numpy as np

from flcmo_fast.api.derivatives.hessian import hessian_at
from flcmo_fast.api.derivatives.lifted import lifted_point
from flcmo_fast.api.derivatives.saddle import solve_saddle
from flcmo_fast.api.derivatives.solution import Solution
from flcmo_fast.api.derivatives.tangent import tangent_space
from flcmo_fast.runtime.record import Vector


def solve_adjoint(solution: Solution, v: Vector) -> tuple[Vector, Vector]:
    """The part of u that is for x, and w, from a new factor."""
    point, n = lifted_point(solution), v.size
    (f, _, rows), tangent = point.problem, tangent_space(point)
    moving, binding, basis, _, equations, storage = tangent
    used = moving[: moving.searchsorted(n)]
    on_x, places = basis[: used.size], np.arange(used.size, moving.size)
    own_rows = binding.searchsorted(moving[places] - n + rows.equations)
    on_z = storage.from_entries(
        [(np.ones(places.size), own_rows, places)], binding.size, moving.size
    )
    C = rows.C[np.ix_(binding, used)] if rows.dense else rows.C[binding][:, used]
    E = storage.blocks([[storage.of(C) @ on_x - on_z @ basis], [equations]])
    hessian = hessian_at(f, solution.x, used).along(on_x, storage).plus(tangent.curvature)
    moves, weights = solve_saddle(hessian, E, v[used] @ on_x, storage)
    u, w = np.zeros(n), np.zeros(rows.shape[0])
    u[used], w[binding] = on_x @ moves, weights[: binding.size]
    return u, w
