"""Look for a proof that a problem is infeasible or unbounded.

The candidates are, from cheap to dear: a row that the factor left out, the drift of the iterates,
and the solutions of small auxiliary problems that always have one.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from flcmo_fast.core.stages.iteration import Run
from flcmo_fast.linalg.rows import reciprocals, rescaled, row_norms
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.affine.iterative import IterativeFactor
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.result import Result, Status
from flcmo_fast.model.smooth.base import Model
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.prepare.padding import PaddedSmooth
from flcmo_fast.prepare.remedies.proofs import breach, proves_descent, proves_infeasible, sharpened
from flcmo_fast.prepare.remedies.sparse_polish import hessian_entries, sparse_hessian
from flcmo_fast.runtime.memory import fits
from flcmo_fast.runtime.record import Vector

_NEARLY = 1e-4  # how close a candidate must come before it is worth sharpening
_NAMED = 12


class Proof(NamedTuple):
    status: Status
    vector: Vector
    message: str


class Diagnosis:
    def __init__(self, problem: Problem, model: Model, run: Run) -> None:
        self.problem, self.model, self.run = problem, model, run
        self.C, self.d, self.root = problem.constraint.C, run.state.d, run.state.root
        self.norms = run.plant.factor.row_norms
        self.norms = np.where(self.norms > 0.0, self.norms, 1.0)
        self.lower, self.upper = problem.g.domain_bounds(problem.size)
        constraint, (m, n) = problem.constraint, self.C.shape
        self._own = np.arange(n) < n - constraint.slacks  # the user's variables
        self._loose = np.arange(m) >= m - constraint.slacks  # and inequalities
        self._mark: tuple[Vector, Vector] | None = None
        self._hessian: Any = None
        self._feasible = False  # proved so
        self._searched = False

    def contradiction(self, x: Vector | None = None) -> Proof | None:
        """From the rows that are still broken once the factor's own rows hold."""
        C, d, norms = self.C, self.d, self.norms
        nearest, x = np.zeros(self.root.size), self._pull() if x is None else self._modest(x)
        for _ in range(2):
            nearest -= self.run.state.metric * self._correction(C @ nearest + d)[1]
        misfit = (C @ nearest + d) / norms
        misfit[np.abs(misfit) * norms <= 1e-11 * (abs(C) @ np.abs(nearest) + np.abs(d))] = 0.0
        if not misfit.any():
            return None
        worst = np.where(np.arange(d.size) == np.abs(misfit).argmax(), misfit, 0.0)
        for y in (worst / norms, misfit / norms):
            for _ in range(2):
                y = y - self._correction(C @ (self.run.state.metric * (y @ C)))[0]
            if proof := self._infeasible(y, x):
                return proof
        return None

    def _correction(self, misfit: Vector) -> tuple[Vector, Vector]:
        """λ = (CMCᵀ)⁻¹·misfit on the factor's rows, and Cᵀλ."""
        factor, scratch, n = self.run.plant.factor, self.run.state.scratch, self.root.size
        (offset, own), force, multipliers = np.zeros((2, factor.rank)), np.empty(n), misfit.copy()
        factor.to_factor_rows(misfit, offset, scratch)
        factor.project(np.zeros(n), offset, 1.0, own, force, scratch)
        factor.to_user_rows(own, multipliers, scratch)
        return multipliers, force

    def from_drift(self, x: Vector, y: Vector, solve: Callable[[Problem], Result]) -> Proof | None:
        """λ runs off along a proof of infeasibility, and x along one of unboundedness."""
        (old_x, old_y), self._mark = self._mark or (0.0 * x, 0.0 * y), (x, y)
        if self._may_clash():
            if proof := self.contradiction(x):
                return proof
            gap = self._correction(self.C @ self.run.state.p + self.d)[0]
            for candidate in (gap, y - old_y):
                if proof := self._infeasible(candidate, self._modest(x)):
                    return proof
        return self._unbounded(x - old_x, solve) if self._may_fall() else None

    def search(self, solve: Callable[[Problem], Result]) -> Proof | None:
        """By the auxiliary problems, once."""
        if self._searched:
            return None
        self._searched = True
        if proof := self._least_misfit(solve):
            return proof
        return self._unbounded(self._steepest_ray(solve), solve) if self._may_fall() else None

    def _modest(self, x: Vector) -> Vector:
        """|x|, cut down to the size of the data if it may have run away and so excuse anything."""
        x = np.nan_to_num(np.abs(x), posinf=0.0)
        if not self._may_fall():
            return x
        forced = np.where(self._loose, self.d, np.abs(self.d)) / self.norms
        reach = np.append(forced, np.array([self.lower, -self.upper]) / self.root).max(initial=0.0)
        return np.minimum(x, 1e3 * np.maximum(reach * self.root, self._pull()))

    def _pull(self) -> Vector:
        """About how far f alone would move x."""
        curvature, origin = self.run.certificate.curvature, self.model.record.gradient_at_zero
        return self.root * (np.abs(origin * self.root).max() / curvature if curvature else 0.0)

    def _infeasible(self, y: Vector, x: Vector) -> Proof | None:
        C, g = self.C, self.problem.g
        for y, noise in _pruned(y, self.norms):  # noqa: B020
            t, size = y @ C, np.abs(y) @ abs(C)
            free = np.isinf(np.where(t > 0.0, self.lower, self.upper)) & (t != 0.0)
            if (np.abs(t) * self.root)[free].max(initial=0.0) > _NEARLY:
                continue
            if not y @ self.d > g.support(np.where(free | (abs(t) <= noise * size), 0.0, -t)):
                continue
            for _ in range(3):
                free |= np.isinf(self.upper - self.lower) & (np.abs(t) <= noise * size)
                if proves_infeasible(C, self.d, g, y, x):
                    return Proof(Status.INFEASIBLE, y / np.abs(y).max(), self._blame(y))
                y = sharpened(C[:, free].T, y)
                t = y @ C
                free |= np.isinf(np.where(t > 0.0, self.lower, self.upper)) & (t != 0.0)
        return None

    def _blame(self, y: Vector) -> str:
        slacks = self.problem.constraint.slacks
        rows, split, width = y.nonzero()[0], y.size - slacks, self.root.size - slacks
        parts = ("C", rows[rows < split]), ("G", rows[rows >= split] - split)
        named = " and ".join(f"{_listed(part)} of {name}" for name, part in parts if part.size)
        alone = (np.abs(y @ self.C) <= 1e-12 * (np.abs(y) @ abs(self.C)))[:width].all()
        where = "" if alone else " within the bounds or the domain of g"
        return (
            f"No x satisfies {named}{where}. Check their signs and right-hand sides: the "
            f"constraints are Cx + d = 0{' and Gx <= h' if slacks else ''}. "
            "`certificate` holds the weights with which the rows add up to a contradiction."
        )

    def _least_misfit(self, solve: Callable[[Problem], Result]) -> Proof | None:
        """The least ‖Cx + d‖ in the domain's box; its residual is the candidate."""
        m, n = self.C.shape
        if not self._may_clash():
            return None
        rows = rescaled(sp.csr_array(self.C), 1.0 / self.norms, self.root)
        rows = sp.hstack([rows, -sp.eye_array(m)], format="csr")
        f = Quadratic(sp.diags_array(np.append(np.zeros(n), np.ones(m)), format="csr"))
        lower = np.append(self.lower / self.root, np.full(m, -math.inf))
        box = Separable(0.0, 0.0, lower, np.append(self.upper / self.root, np.full(m, math.inf)))
        result = solve(Problem(f, box, _unscaled(rows, self.d / self.norms)))
        x = self._modest(result.x[:n] * self.root)
        return self._infeasible(result.x[n:] / self.norms, x)

    def _may_clash(self) -> bool:
        """Not if zero is feasible, or x is free and the rows are independent."""
        if self._feasible or self.d.size == 0:
            return False
        factor, free = self.run.plant.factor, np.isinf([self.lower, self.upper]).all()
        independent = factor.rank == self.d.size and factor.row_norms.all()
        if free and independent and not isinstance(factor, IterativeFactor):
            return False
        broken = np.where(self._loose, self.d > 0.0, self.d != 0.0).any()
        return bool(broken) or not self.problem.g.contains(np.zeros(self.root.size))

    def _may_fall(self) -> bool:
        """Only a `Quadratic` can be proved to; losses and penalties are bounded below."""
        f = self.problem.f
        if not isinstance(f.f if isinstance(f, PaddedSmooth) else f, Quadratic):
            return False
        unboxed = bool(np.isinf(self.upper - self.lower).any())
        return unboxed and fits(8 * hessian_entries(f, self.model))

    def _matrix(self) -> Any:
        if self._hessian is None:
            H = sparse_hessian(self.problem.f, self.model).tocoo(copy=True)
            roots = np.sqrt(np.abs(H.diagonal()))  # an entry of AᵀA may be rounding error alone
            H.data[np.abs(H.data) <= 4e-15 * roots[H.row] * roots[H.col]] = 0.0
            self._hessian = H.tocsr()
        return self._hessian

    def _cone(self) -> tuple[Vector, Vector]:
        """Bounds on a direction that stays in the domain's box, and clear of a ridge."""
        g = self.problem.g
        held = isinstance(g, Separable) and g.ridge != 0.0
        return (
            np.where(np.isfinite(self.lower) | held, 0.0, -math.inf),
            np.where(np.isfinite(self.upper) | held, 0.0, math.inf),
        )

    def _steepest_ray(self, solve: Callable[[Problem], Result]) -> Vector:
        """The r that minimises ½‖r‖² + qᵀr + g∞(r) on Cr = 0 and Hr = 0."""
        g, root, scaling = self.problem.g, self.root, sp.diags_array(self.root)
        # A distant row blocks a ray as much as any, so its slack must not outweigh it.
        rows = sp.csr_array(self.C) @ sp.diags_array(root * self._own)
        rows = rescaled(rows, reciprocals(row_norms(rows, None)))
        places = self._loose.nonzero()[0], (~self._own).nonzero()[0]
        rows = rows + sp.csr_array((np.ones(places[0].size), places), rows.shape)
        rows = sp.vstack([rows, self._matrix() @ scaling], format="csr")
        rows.eliminate_zeros()
        f = Quadratic(
            sp.eye_array(root.size, format="csr"), root * self.model.record.gradient_at_zero
        )
        cone = Separable(root * g.weight if isinstance(g, Separable) else 0.0, 0.0, *self._cone())
        return root * solve(Problem(f, cone, _unscaled(rows, np.zeros(rows.shape[0])))).x

    def _unbounded(self, r: Vector, solve: Callable[[Problem], Result]) -> Proof | None:
        g, q, root = self.problem.g, self.model.record.gradient_at_zero, self.root
        for r, noise in _pruned(r.clip(*self._cone()) * self._own, 1.0 / root):  # noqa: B020
            if slacks := self.problem.constraint.slacks:  # a distant row's would pass for noise
                fall, sigma = -(self.C @ r)[-slacks:], (self.C @ (1.0 - self._own))[-slacks:]
                clear = fall > noise * (abs(self.C) @ np.abs(r))[-slacks:]
                r[-slacks:] = np.where(clear, fall * reciprocals(sigma), 0.0)
            if np.abs(self.C @ r / self.norms).max(initial=0.0) > _NEARLY:
                continue
            if (bend := self._bend(r)) is None or not (bend < 0.0 or q @ r + g.recession(r) < 0.0):
                continue
            H = self._matrix()
            r = sharpened(self.C if bend < 0.0 else sp.vstack([sp.csr_array(self.C), H], "csr"), r)
            if proves_descent(H, q, g, self.C, r):
                return self._if_feasible(r, solve)
        return None

    def _bend(self, r: Vector) -> float | None:
        """The sign of rᵀHr, or None if it is clearly positive. It does not form H."""
        record, curvature = self.model.record, self.run.certificate.curvature
        if curvature == 0.0:
            return 0.0
        reach = max(np.abs(record.gradient_at_zero * self.root).max() / curvature, 1.0)
        record.gradient(reach * r, image := np.empty(r.size))
        bend = r @ (image - record.gradient_at_zero) / (reach * curvature)
        return None if bend > _NEARLY**2 else -1.0 if bend < -1e-6 else 0.0

    def _if_feasible(self, r: Vector, solve: Callable[[Problem], Result]) -> Proof | None:
        """A ray proves nothing without a feasible point, and the iterate is too far out to tell."""
        g, constraint = self.problem.g, self.problem.constraint
        if self._may_clash():
            own, root = self._own, self.root
            f = Quadratic(sp.diags_array(own / root**2, format="csr"))
            domain = Separable(0.0, 0.0, self.lower, self.upper) if isinstance(g, Separable) else g
            scaled = constraint.with_side(self.d)
            scaled.metric = self.run.state.metric
            x = (result := solve(Problem(f, domain, scaled))).x * own
            reach = 1e-3 * np.abs(x / root).max() * (abs(self.C) @ (root * own))
            if not (breach(self.C, self.d, x, reach, self._loose) <= 1e-8 and g.contains(x)):
                y = result.multipliers if result.certificate is None else result.certificate
                return self._infeasible(y, self._modest(result.x)) or self._least_misfit(solve)
        self._feasible, moves = True, np.abs(r[self._own])
        return Proof(
            Status.UNBOUNDED,
            r / moves.max(),
            "The objective falls without bound along the feasible direction in `certificate`. "
            f"It moves x[{moves.argmax()}] the most: "
            "look for a missing bound, constraint or penalty there.",
        )


def _unscaled(rows: Any, d: Vector) -> Constraint:
    constraint = Constraint(rows, d)
    constraint.metric = np.ones(rows.shape[1])
    return constraint


def _pruned(v: Vector, weights: Vector) -> Iterator[tuple[Vector, float]]:
    """v with its largest weighted entry one, and less and less of the rest taken for noise."""
    sizes, count = np.abs(v * weights), 0
    if not 0.0 < (top := sizes.max(initial=0.0)) < math.inf:
        return
    for noise in (1e-4, 1e-7, 1e-10, 1e-14):
        kept = sizes > noise * top
        if kept.sum() > count:
            count = kept.sum()
            yield np.where(kept, v / top, 0.0), max(noise, 1e-9)


def _listed(rows: Any) -> str:
    if rows.size == 1:
        return f"row {rows[0]}"
    if rows.size > _NAMED:
        return f"rows {', '.join(map(str, rows[:_NAMED]))} and {rows.size - _NAMED} more"
    return f"rows {', '.join(map(str, rows[:-1]))} and {rows[-1]}"
