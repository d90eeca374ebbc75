"""A primal-dual interior-point method for min ½xᵀHx + qᵀx on Cx + d = 0, lower ≤ x ≤ upper.

It only proposes points. Near the end it guesses which bounds are active and solves for that
pattern, since the certificate wants x exactly on them.
"""

from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from flcmo_fast.linalg.kkt import FACTORED, PAUSED, factorise, new_kkt, solve_shifted
from flcmo_fast.linalg.rows import sparse_rows
from flcmo_fast.linalg.symmetric import Symmetric
from flcmo_fast.runtime.record import Vector

Proposals = Iterator[tuple[Vector, Vector] | None]  # x and λ; None is a pause

_MOST_STEPS = 150
_STARTS = 4
_OUTGROWN = 1e3
_PINNED = 1e40  # on the diagonal, it holds a variable still
_DISTANT = 1e9  # a scaled bound beyond it is left to the certificate
_LEAST_SHIFT = 1e-14


class Program(NamedTuple):
    H: Any
    q: Vector
    C: Any
    d: Vector
    lower: Vector
    upper: Vector

    def kkt(self) -> Any:
        return sp.block_array([[self.H, self.C.T], [self.C, None]], format="csr")


def _typical(values: Vector) -> float:
    """The size of the larger entries, unmoved by a few huge ones; zero if there are none."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0.0)])
    return float(np.quantile(sizes, 0.75, method="lower")) if sizes.size else 0.0


def _balance(matrix: Any, scales: Vector) -> Vector:
    """Ruiz's scaling of a symmetric CSR array, from a first guess."""
    used, sizes = np.diff(matrix.indptr) > 0, np.abs(matrix.data)
    for _ in range(12):
        most = np.ones(scales.size)
        peaks = np.maximum.reduceat(sizes * scales[matrix.indices], matrix.indptr[:-1][used])
        most[used] = scales[used] * peaks
        scales = scales / np.sqrt(np.where(most > 0.0, most, 1.0))
    return scales


class _Newton:
    """Solves with the KKT matrix plus a diagonal, by a shifted factor and refinement."""

    def __init__(self, matrix: Any, n: int) -> None:
        self.matrix, self.n = matrix, n
        self.own, rows = matrix.diagonal(), sparse_rows(matrix)
        self.kkt = new_kkt(rows, n, Symmetric(rows))
        self.shift = _LEAST_SHIFT

    def factorise(self, extra: Vector) -> Generator[None, None, bool]:
        """False if no small shift makes the pivots' signs right: H is not convex."""
        self.extra = np.concatenate([extra, np.zeros(self.own.size - self.n)])
        self.kkt.shift = max(0.2 * self.shift, _LEAST_SHIFT)
        self.kkt.diagonal[:] = self.own + self.extra
        while (state := factorise(self.kkt, 5e7)) == PAUSED:
            yield
        self.shift = self.kkt.shift
        return state == FACTORED

    def solve(self, side: Vector) -> Vector:
        weights = 1.0 / np.sqrt(1.0 + self.extra)
        solution, rest, error = np.zeros(side.size), side, np.inf
        goal = 1e-13 * np.abs(weights * side).max()
        for _ in range(12):
            trial = rest.copy()
            solve_shifted(self.kkt, trial, trial)
            trial += solution
            rest = side - self.matrix @ trial - self.extra * trial
            last, error = error, np.abs(weights * rest).max()
            if error < last:
                solution = trial
            if not goal < error < 0.8 * last:
                break
        return solution


def proposals(program: Program, units: Vector, point: Vector) -> Proposals:
    """`units` is a guess at the scale of each variable and multiplier, and `point` one at x.

    The method crawls from a start that is far smaller than the solution, so it then starts again.
    """
    H, q, _, d, lower, upper = program
    rows, n = _balance(program._replace(H=sp.csr_array(H.shape)).kkt(), units), q.size
    walls = _typical(np.array([lower, upper]) / rows[:n])
    size = max(_typical(d * rows[n:]), _typical(point / rows[:n])) or walls or 1.0
    size, slope = max(size, min(walls, 100.0 * size)), _typical(q * rows[:n])
    for left in range(_STARTS)[::-1]:
        slope = max(slope, size * _typical(H.diagonal() * rows[:n] ** 2)) or 1.0
        method = _InteriorPoint(program, rows, size, slope)
        extents = yield from method.proposals(_OUTGROWN if left else np.inf)
        if extents is None:
            return
        size *= 30.0 * extents[0] if extents[0] > 30.0 else 1.0
        slope *= 30.0 * extents[1] if extents[1] > 30.0 else 1.0


class _InteriorPoint:
    """Scaled so that x of that size and a gradient of that slope are both of order one."""

    def __init__(self, program: Program, rows: Vector, size: float, slope: float) -> None:
        H, q, _, d, lower, upper = program
        n = self.n = q.size
        self.worth = size * slope
        matrix = program._replace(H=H / self.worth).kkt()
        self.scales = _balance(matrix, np.concatenate([size * rows[:n], rows[n:] / size]))
        scaling = sp.diags_array(self.scales)
        self.newton = _Newton(sp.csr_array(scaling @ matrix @ scaling), n)
        self.constant = self.scales * np.concatenate([q / self.worth, d])
        self.program = program
        self.lower, self.upper = lower / self.scales[:n], upper / self.scales[:n]
        self.fixed = lower == upper
        below = np.flatnonzero((self.lower > -_DISTANT) & ~self.fixed)
        above = np.flatnonzero((self.upper < _DISTANT) & ~self.fixed)
        # Each bound reads sign·x[place] − level = s ≥ 0, and has the multiplier z ≥ 0.
        self.place = np.concatenate([below, above])
        self.sign = np.concatenate([np.ones(below.size), -np.ones(above.size)])
        self.level = np.concatenate([self.lower[below], -self.upper[above]])

    def _spread(self, values: Vector) -> Vector:
        return np.bincount(self.place, values, self.constant.size).astype(float, copy=False)

    def _residual(self, point: Vector) -> Vector:
        """Hx + q + Cᵀλ, then Cx + d."""
        return self.newton.matrix @ point + self.constant

    def proposals(self, most: float) -> Generator[Any, None, tuple[float, float] | None]:
        """Ends with the sizes of x and λ if one of them passes `most` on a short step."""
        n, newton, place, sign = self.n, self.newton, self.place, self.sign
        point = np.zeros(self.constant.size)
        point[:n] = np.clip(0.0, self.lower, self.upper)
        if not (yield from newton.factorise(np.where(self.fixed, _PINNED, 1.0))):
            return None
        point += newton.solve(-self._residual(point))
        s = sign * point[place] - self.level
        floor = max(-1.5 * s.min(initial=0.0), 1.0)
        s = np.maximum(s, 0.0) + floor
        z = max(np.abs(self._residual(point)[:n]).max(), 1.0) * np.minimum(1.0, 100.0 * floor / s)
        least, due, stalls, tries = np.inf, 1e-8, 0, 0
        for _ in range(_MOST_STEPS):
            extra = self._spread(z / s)[:n] + _PINNED * self.fixed
            if not (yield from newton.factorise(extra)):
                return None
            move, ds, dz, length = self._step(point, s, z)
            active = ds / s < dz / z  # Tapia's indicator, which no scaling can mislead
            point, s, z = point + length * move, s + length * ds, z + length * dz
            extents = np.abs(point[:n]).max(), np.abs(point[n:]).max(initial=0.0)
            if max(extents) > most * (0.03 if stalls > 5 else 1.0) and length < 0.3 and not tries:
                return extents
            error = self._error(point, s, z)
            merit = error * max((s * z).sum(), 1e-28)
            stalls, least = 0 if merit < 0.8 * least else stalls + 1, min(least, merit)
            if not np.isfinite(error) or stalls > 15:
                return None
            if error < 1e-8:
                yield self._snapped(point, s * (1.0 + extents[1]) < z * (1.0 + extents[0]))
            if tries < 12 and (error < due or (stalls % 4 == 3 and error < 1e-5)):
                tries, due, shift = tries + 1, 0.1 * min(error, due), newton.shift
                yield from self._settle(point.copy(), active if tries % 2 else s < z)
                newton.shift = shift
        return None

    def _snapped(self, point: Vector, active: Any) -> tuple[Vector, Vector]:
        return self._unscaled(point, self._spread(self.sign * active)[: self.n])

    def _unscaled(self, point: Vector, side: Vector) -> tuple[Vector, Vector]:
        """x and λ, with x exactly on its lower bound where `side` is 1 and its upper where −1."""
        lower, upper = self.program.lower, self.program.upper
        x, multipliers = np.split(self.scales * point, [self.n])
        x = np.where(side > 0.0, lower, np.where(side < 0.0, upper, x))
        return x.clip(lower, upper), self.worth * multipliers

    def _error(self, point: Vector, s: Vector, z: Vector) -> float:
        n, residual = self.n, self._residual(point) - self._spread(self.sign * z)
        residual[:n][self.fixed] = 0.0
        primal, dual = 1.0 + np.abs(point[:n]).max(), 1.0 + np.abs(point[n:]).max(initial=0.0)
        outside = np.abs(self.sign * point[self.place] - self.level - s) / (primal + s)
        return max(
            np.abs(residual[:n]).max() / dual,
            np.abs(residual[n:]).max(initial=0.0) / primal,
            outside.max(initial=0.0),
            (s * z).sum() / max(s.size, 1),
        )

    def _step(self, point: Vector, s: Vector, z: Vector) -> tuple[Vector, Vector, Vector, float]:
        """Mehrotra's predictor and corrector, and how far they can be followed."""
        sign, place = self.sign, self.place
        residual, gap = self._residual(point), sign * point[place] - self.level - s

        # Infeasibility falls no faster than s·z. Else λ runs off wherever the bounds leave no room.
        def direction(target: Any, cure: float) -> tuple[Vector, Vector, Vector, float]:
            pull = self._spread(sign * ((target - cure * z * gap) / s - (1.0 - cure) * z))
            move = self.newton.solve(pull - cure * residual)
            ds = sign * move[place] + cure * gap
            dz = (target - z * ds) / s - z
            fall = max((-ds / s).max(initial=0.0), (-dz / z).max(initial=0.0))
            return move, ds, dz, 0.995 / max(fall, 0.995)

        _, ds, dz, length = predicted = direction(0.0, 1.0)
        if s.size == 0:
            return predicted
        mean = (s * z).mean()
        kept = min(((s + length * ds) * (z + length * dz)).mean() / mean, 0.95) ** 3
        corrected = direction(kept * mean - ds * dz, 1.0 - kept)
        if corrected[3] > 0.3 * length:
            return corrected
        return direction(max(kept, 0.3) * mean, 1.0 - max(kept, 0.3))

    def _settle(self, point: Vector, active: Any) -> Proposals:
        """Solve with the active bounds as equations, and mend the pattern a few times."""
        n, x = self.n, point[: self.n]
        side = self._spread(self.sign * active)[:n]
        changes = n + 1
        for _ in range(5):
            low, high = (side > 0.0) | self.fixed, side < 0.0
            x[low], x[high] = self.lower[low], self.upper[high]
            pinned = np.flatnonzero(low | high)
            if not (yield from self.newton.factorise(_PINNED * (low | high))):
                return
            for _ in range(2):
                residual = self._residual(point)
                residual[pinned] = 0.0
                move = self.newton.solve(-residual)
                move[pinned] = 0.0
                point += move
            yield self._unscaled(point, side)
            wrong = side * self._residual(point)[:n] < -1e-14
            mended = np.where(wrong, 0.0, side) + (x < self.lower) - (x > self.upper)
            last, changes = changes, int(np.count_nonzero(mended != side))
            if not 0 < changes <= last:
                return
            side = mended
