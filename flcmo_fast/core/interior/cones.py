"""Lifted group norms in the interior-point method: Σ weight·‖w‖₂ over groups of rows.

Each group is a pair in the second-order cone: s = (t, w) with t > ‖w‖, and z = (weight, −λ) with
‖λ‖ < weight. With the Nesterov–Todd scaling W, for which Wz = W⁻¹s = v, a Newton step has

    Δs + W²Δz = ρ,    W² = η²(2nnᵀ − J),    J = diag(1, −I),    nᵀJn = 1.

As Δz₀ = 0, that is Δw = ρ₁ + η²Δλ + e·Δu and Δt = ρ₀ + Δu, with e = n₁/n₀ and Δu = 2η²n₀²·eᵀΔλ.
So to the rest of the method a cone is a quadratic φ on each w, and one more variable u whose
column is −e. The crossover keeps that quadratic.

See Vandenberghe, "The CVXOPT linear and quadratic cone program solvers" (2010), for the scaling.
"""

import math

from flcmo_fast.core.interior.program import Cones
from flcmo_fast.linalg.kkt import KKT
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Vector

NEGATIVE_SUBSCRIPTS = False


class SecondOrderCones(Cones):
    """Cone k has the rows `rows[starts[k]:starts[k + 1]]`, and its u is the v `first + k`."""

    kkt: KKT  # this and the next three are the program's
    curvature: Vector
    slope: Vector
    kinks: Vector
    rows: Indices
    starts: Indices
    first: int
    # For each cone, the first entries of z, s, Δs, ρ, n and v; then η, and vᵀJv.
    weight: Vector
    t: Vector
    dt: Vector
    rho0: Vector
    n0: Vector
    v0: Vector
    eta: Vector
    determinant: Vector
    # For each row, the other entries of ρ, n and v.
    rho: Vector
    n: Vector
    v: Vector
    scratch: Vector

    def share_scales(self, scales: Vector) -> None:
        for k in range(self.t.size):
            least = math.inf
            for j in self.rows[self.starts[k] : self.starts[k + 1]]:
                least = min(least, scales[j])
            for j in self.rows[self.starts[k] : self.starts[k + 1]]:
                scales[j] = least

    def take_weights(self) -> None:
        weights = self.kinks
        for k in range(self.t.size):
            self.weight[k] = weights[self.rows[self.starts[k]]]
            for j in self.rows[self.starts[k] : self.starts[k + 1]]:
                weights[j] = 0.0

    def start(self, point: Vector, margin: float, product: float) -> None:
        multipliers = point[self.slope.size :]
        for k in range(self.t.size):
            squares = 0.0
            for j in self.rows[self.starts[k] : self.starts[k + 1]]:
                squares, multipliers[j] = squares + point[j] * point[j], 0.0
            self.t[k] = math.sqrt(squares) + min(margin, product / self.weight[k])

    def expand(self, point: Vector) -> float:
        rows, starts, total = self.rows, self.starts, 0.0
        multipliers, matrix, m = (
            point[self.slope.size :],
            self.kkt.matrix,
            self.slope.size - self.kkt.variables,
        )
        for k in range(self.t.size):
            t, weight, ww, wl, ll = self.t[k], self.weight[k], 0.0, 0.0, 0.0
            for j in self.rows[self.starts[k] : self.starts[k + 1]]:
                w, dual = point[j], multipliers[j]
                ww, wl, ll = ww + w * w, wl + w * dual, ll + dual * dual
            s_size, z_size = math.sqrt(t * t - ww), math.sqrt(weight * weight - ll)
            s0, z0, product = t / s_size, weight / z_size, t * weight - wl
            gamma = math.sqrt(0.5 + 0.5 * product / (s_size * z_size))
            root, n0, along = math.sqrt(s_size * z_size), 0.5 * (s0 + z0) / gamma, 0.0
            self.n0[k], self.v0[k], self.determinant[k] = n0, root * gamma, s_size * z_size
            self.eta[k], curvature, u = root / z_size, z_size / s_size, self.first + k
            to_n, to_v = 0.5 / gamma, root / (s0 + z0 + 2.0 * gamma)
            for i in range(starts[k], starts[k + 1]):
                j = rows[i]
                s, z = point[j] / s_size, -multipliers[j] / z_size
                self.n[i], self.v[i] = to_n * (s - z), to_v * ((gamma + z0) * s + (gamma + s0) * z)
                self.curvature[j], self.slope[j] = curvature, multipliers[j] - curvature * point[j]
                e = self.n[i] / n0  # u is the last entry of its rows
                matrix.data[matrix.pointers[u - m] + i - starts[k]] = -e
                matrix.data[matrix.pointers[self.kkt.variables + j + 1] - 1] = -e
                along += e * multipliers[j]
            self.curvature[u], self.slope[u], total = (
                0.5 * curvature / (n0 * n0),
                along,
                total + product,
            )
        return total

    def aim(self, point: Vector, target: float, move: Vector) -> None:
        multipliers = point[self.slope.size :]
        for k in range(self.t.size):
            # z⁻¹ = Jz/zᵀJz, and zᵀJz = vᵀJv/η².
            share = target * self.eta[k] * self.eta[k] / self.determinant[k]
            self.rho0[k] = share * self.weight[k] - self.t[k]
            for i in range(self.starts[k], self.starts[k + 1]):
                self.rho[i] = share * multipliers[self.rows[i]] - point[self.rows[i]]
            if move.size:
                _subtract_second_order(self, k, move[self.slope.size :])

    def add_targets(self, rhs: Vector) -> None:
        curvature, rows = self.curvature, self.rows
        for i in range(rows.size):
            rhs[rows[i]] += curvature[rows[i]] * self.rho[i]

    def complete(self, point: Vector, move: Vector) -> None:
        size, length, dual_length = self.slope.size, math.inf, math.inf
        for k in range(self.t.size):
            du, t, weight = move[self.first + k], self.t[k], self.weight[k]
            dt, share = self.rho0[k] + du, du / self.n0[k]
            ss, sd, dd, zz, zd, ee = t * t, t * dt, dt * dt, weight * weight, 0.0, 0.0
            for i in range(self.starts[k], self.starts[k + 1]):
                j = self.rows[i]
                move[j] += share * self.n[i]
                w, dw, z, dz = point[j], move[j], point[size + j], move[size + j]
                ss, sd, dd = ss - w * w, sd - w * dw, dd - dw * dw
                zz, zd, ee = zz - z * z, zd - z * dz, ee - dz * dz
            self.dt[k], move[self.first + k] = dt, 0.0
            length = min(length, _step_to_boundary(ss, sd, dd))
            dual_length = min(dual_length, _step_to_boundary(zz, zd, ee))
        self.length, self.dual_length = length, dual_length

    def product_after(self, point: Vector, move: Vector, length: float, dual: float) -> float:
        size, total = self.slope.size, 0.0
        for k in range(self.t.size):
            total += self.weight[k] * (self.t[k] + length * self.dt[k])
        for j in self.rows:
            total -= (point[j] + length * move[j]) * (point[size + j] + dual * move[size + j])
        return total

    def move(self, length: float) -> None:
        for k in range(self.t.size):
            self.t[k] += length * self.dt[k]


@kernel
def _step_to_boundary(ss: float, sd: float, dd: float) -> float:
    """The least positive root α of (s + αd)ᵀJ(s + αd), from the three products in J."""
    denominator = math.sqrt(max(sd * sd - ss * dd, 0.0)) - sd
    return ss / denominator if denominator > 0.0 else math.inf


@kernel
def _subtract_second_order(cones: SecondOrderCones, k: int, change: Vector) -> None:
    """ρ −= Wy, where v∘y = a∘b for the predictor's b = WΔz and a = W⁻¹Δs = −v − b.

    The Jordan product is a∘b = (aᵀb, a₀b₁ + b₀a₁).
    """
    n, v, c, rows = cones.n, cones.v, cones.scratch, cones.rows
    first, stop = cones.starts[k], cones.starts[k + 1]
    eta, n0, v0, b0 = cones.eta[k], cones.n0[k], cones.v0[k], 0.0
    for i in range(first, stop):
        b0 -= eta * n[i] * change[rows[i]]
    a0, vc, share = -v0 - b0, 0.0, b0 / (1.0 + n0)
    c0 = a0 * b0
    for i in range(first, stop):
        b = share * n[i] - eta * change[rows[i]]
        c[i], c0 = a0 * b - b0 * (v[i] + b), c0 - (v[i] + b) * b
        vc += v[i] * c[i]
    y0, ny = (v0 * c0 - vc) / cones.determinant[k], 0.0
    for i in range(first, stop):
        c[i] = (c[i] - y0 * v[i]) / v0
        ny += n[i] * c[i]
    cones.rho0[k] -= eta * (n0 * y0 + ny)
    share = y0 + ny / (1.0 + n0)
    for i in range(first, stop):
        cones.rho[i] -= eta * (c[i] + share * n[i])
