"""Inequalities, as the equations Gx + σs = h with s ≥ 0, solved by the full route."""

import dataclasses
import math

import numpy as np
import scipy.sparse as sp

from flcmo_fast.linalg.rows import reciprocals, rescaled, row_norms
from flcmo_fast.model.affine.constraint import NO_CEILING, Constraint
from flcmo_fast.model.checks import vector
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.result import Result, Status
from flcmo_fast.model.smooth.zero import Zero
from flcmo_fast.prepare.full import FullRoute
from flcmo_fast.prepare.metric import choose_metric
from flcmo_fast.prepare.padding import PaddedSmooth, padded_penalty
from flcmo_fast.prepare.remedies.proofs import breach
from flcmo_fast.runtime.memory import MemoryLimit
from flcmo_fast.runtime.record import Vector

_FAR = 100.0  # the largest slack, in units of x; a larger one would loosen the certificate
_DRIFT = 30.0  # the change of a σ that is worth a new factor
_SMALL = 40_000  # entries of a constraint that is kept dense whatever its shape
_UNRESOLVED = (
    "The rows of G could not be met to tol beside those that are far from binding. "
    "Set h to inf for rows that cannot bind, or raise tol."
)


class SlackRoute:
    """Multipliers cover all rows, those of G last; a result's are split unless `stacked`."""

    def __init__(self, problem: Problem, options: Options, stacked: bool = False) -> None:
        self.problem, self.options, self._stacked = problem, options, stacked
        constraint, n = problem.constraint, problem.size
        self._split = constraint.equations
        self._model = problem.f.model(n)
        scaled = options.method == "exact" and options.step is None
        diagonal, origin = (
            self._model.diagonal if scaled else None,
            self._model.record.gradient_at_zero,
        )
        metric = choose_metric(diagonal, problem.g, constraint, origin)
        self._metric = np.ones(n) if metric is None else metric
        self._root = np.sqrt(self._metric)
        self._norms = row_norms(constraint.C, self._root)
        self._reach = self._expected = self._expected_reach()
        self._build(np.zeros(n) if options.x0 is None else vector("x0", options.x0, n, "variable"))

    def _expected_reach(self) -> float:
        """A guess at the size of x in the metric: what zero is short of, or how far f pulls."""
        split, root, diagonal = self._split, self._root, self._model.diagonal
        distances = self.problem.constraint.d * reciprocals(self._norms)
        lower, upper = self.problem.g.domain_bounds(root.size)
        forced = np.concatenate(
            [abs(distances[:split]), distances[split:], lower / root, -upper / root]
        )
        # Where f hardly curves, its pull says less than the rows that stand in the way.
        walls = np.sort(-distances[split:][distances[split:] < 0.0])
        guess = walls[(walls.size - 1) // 2] if walls.size else math.inf
        if diagonal is not None and (curvature := (diagonal * self._metric).max()) > 0.0:
            pull = (np.abs(self._model.record.gradient_at_zero) * root).max() / curvature
            if pull > 0.0:
                return max(forced.max(), min(pull, guess))
        reach = forced.max(initial=0.0)
        return reach if guess > 1e6 * reach > 0.0 else max(reach, guess)

    def _scales(self) -> Vector:
        """σ: the length of a row, or more if the row lies far beyond the reach of x."""
        room = np.where(self._open(), 0.0, -self.problem.constraint.d[self._split :])
        scales = np.maximum(self._norms[self._split :], room / (_FAR * self._reach))
        return np.where(scales > 0.0, scales, 1.0) / self._root.max()

    def _open(self) -> np.ndarray:
        """The rows that hold whatever x is. They become zero rows."""
        d = self.problem.constraint.d[self._split :]
        return (d <= -NO_CEILING) | ((d <= 0.0) & (self._norms[self._split :] == 0.0))

    def _side(self) -> Vector:
        d = self.problem.constraint.d.copy()
        d[self._split :][self._dropped] = 0.0
        return d

    def _build(self, x: Vector) -> None:
        C, (m, n), split = self.problem.constraint.C, self.problem.constraint.shape, self._split
        self._sigma, self._dropped = self._scales(), self._open()
        used = np.concatenate([np.ones(split), ~self._dropped])
        sigma = self._sigma * (used * self._norms > 0.0)[split:]
        if m * (n + m) <= _SMALL or (isinstance(C, np.ndarray) and m <= 2 * n):
            rows = np.zeros((m, n + m - split))
            rows[:, :n] = (C if isinstance(C, np.ndarray) else C.toarray()) * used[:, None]
            np.fill_diagonal(rows[split:, n:], sigma)
        else:
            slacks = sp.diags_array(sigma, offsets=-split, shape=(m, m - split))
            rows = sp.hstack([rescaled(sp.csr_array(C), used), slacks.tocsr()], format="csr")
            rows.eliminate_zeros()
        constraint = Constraint(rows, self._side())
        constraint.slacks = m - split
        constraint.metric = np.append(self._metric, np.full(m - split, self._metric.max()))
        padded = Problem(self._smooth(), padded_penalty(self.problem.g, n, m - split), constraint)
        self.inner = FullRoute(padded, dataclasses.replace(self.options, x0=self._extended(x)))

    def _smooth(self) -> Zero | PaddedSmooth:
        f = self.problem.f
        return f if isinstance(f, Zero) else PaddedSmooth(f, self._model, self._sigma.size)

    def _extended(self, x: Vector) -> Vector:
        room = -(self.problem.constraint.C @ x + self.problem.constraint.d)[self._split :]
        return np.concatenate([x, np.where(self._dropped, 0.0, room).clip(0.0) / self._sigma])

    def update(self, problem: Problem) -> None:
        old, self.problem, (f, g, constraint) = self.problem, problem, self.inner.problem
        if problem.f is not old.f:
            f = self._smooth()
        if problem.g is not old.g:
            g = padded_penalty(problem.g, problem.size, self._sigma.size)
        if problem.constraint is not old.constraint:
            constraint = constraint.with_side(self._side())
        self.inner.update(Problem(f, g, constraint))
        expected = self._expected_reach()
        if not self._expected / _DRIFT <= expected <= _DRIFT * self._expected:
            self._reach = self._expected = expected
        drift = np.abs(np.log(self._scales() / self._sigma)).max()
        if drift > math.log(_DRIFT) or (self._open() != self._dropped).any():
            self._rebuild()

    def _rebuild(self) -> None:
        x, multipliers = self.point()
        if not isinstance(self.problem.f, Zero):
            self._model = self.problem.f.model(x.size)
        with MemoryLimit(self.options.memory_limit):
            self._build(x)
        self.start_from(x, multipliers)

    def point(self) -> tuple[Vector, Vector]:
        x, multipliers = self.inner.point()
        return x[: self.problem.size].copy(), multipliers

    def start_from(self, x: Vector, multipliers: Vector) -> None:
        self.inner.start_from(self._extended(x), multipliers)

    def solve(self, monitor: Monitor) -> Result:
        n = monitor.width = self.problem.size
        self.inner.options.max_iter = self.options.max_iter
        result = self.inner.solve(monitor)
        if result.status is Status.SOLVED and not self._holds(result, 0.0):
            try:
                result = self._mended(result, monitor)
            finally:
                self.inner.run.certificate.tol = self.options.tol
        result.multipliers = self._signed(result)
        result.x = result.x[:n].copy()
        if result.status is Status.UNBOUNDED and result.certificate is not None:
            result.certificate = result.certificate[:n].copy()
        return result if self._stacked else split_multipliers(result, self._split)

    def _mended(self, result: Result, monitor: Monitor) -> Result:
        """Go on from a point that passed only beside its slacks."""
        n, resolved, earlier = self.problem.size, 0.0, 0
        extent = np.abs(result.x[:n] / self._root).max()
        if extent <= 1e-9 * (result.x[n:] / self._root.max()).max():
            zero = self.inner.certified(self._extended(np.zeros(n)), monitor)
            if zero is not None and self._holds(zero, 0.0):
                return zero
        if extent > 0.0 and not 1 / _DRIFT < extent / self._reach < _DRIFT:
            self._reach, resolved, earlier = extent, extent, result.iterations
            self._rebuild()
        for sharper in (0.1, 1e-2, 1e-3, 1e-5):
            self.inner.run.certificate.tol = sharper * self.options.tol
            result = self.inner.solve(monitor, resume=True)
            if result.status is not Status.SOLVED or self._holds(result, resolved):
                break
        else:
            result.status, result.message = Status.MAX_ITER, _UNRESOLVED
        result.iterations += earlier
        return result

    def _signed(self, result: Result) -> Vector:
        """The multipliers, exactly zero on a row with room and never negative on a row of G."""
        multipliers = result.multipliers.copy()
        tail = multipliers[self._split :]
        tail[(tail < 0.0) | (result.x[self.problem.size :] > 0.0) | self._dropped] = 0.0
        return multipliers

    def _holds(self, result: Result, resolved: float) -> bool:
        """The certificate on the user's problem: no slack lends its size, and λ has its signs.

        `resolved` is a size of x that has been looked into already; x may vanish beside it.
        """
        constraint, n, tol = self.problem.constraint, self.problem.size, self.options.tol
        x, signed = result.x[:n], self._signed(result)
        change = (signed - result.multipliers) @ constraint.C
        result.optimality += float((np.abs(change) / self.inner.run.certificate.size[:n]).max())
        extent = max(np.abs(x / self._root).max(), resolved)
        loose = (np.arange(signed.size) >= self._split) & (signed == 0.0)
        reach = max(1e-13 / tol, 1e-3) * extent * self._norms
        result.feasibility = breach(constraint.C, constraint.d, x, reach, loose)
        return max(result.optimality, result.feasibility) <= tol


def split_multipliers(result: Result, equations: int) -> Result:
    multipliers = result.multipliers
    result.multipliers = multipliers[:equations].copy()
    result.inequality_multipliers = multipliers[equations:].copy()
    return result
