"""Row generation: solve on the inequalities that may bind, and add those that the answer breaks.

A solution that breaks none of the other rows solves the whole problem, with λ = 0 on them
(`core/termination/omitted.py`). The rows and their session serve the next solve too. Every other
end is left to all the rows whose h is finite.
"""

import copy
from typing import NamedTuple

import numpy as np

from flcmo_fast.core.codes import RUNNING
from flcmo_fast.core.termination.omitted import check_rows
from flcmo_fast.linalg.rows import reciprocals, row_norms
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.checks import NO_BOUND, vector
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.result import CODES, Result, Status, split_multipliers
from flcmo_fast.prepare.session import Session
from flcmo_fast.runtime.memory import MemoryLimit
from flcmo_fast.runtime.record import Indices, Mask, Vector

_MOST_SHARE = 1 / 3  # of the rows, beyond which the whole problem costs no more
_EXTRA_ROWS = 10  # that a round adds, beyond one for each variable
_MOST_ITERATIONS = 5000  # in a round; a part that needs more is no short cut


class _Part(NamedTuple):
    rows: Indices  # the equations come first
    session: Session


class RowGenerationRoute:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        C, n = problem.constraint.C, problem.size
        self._scales = reciprocals(row_norms(C, None))
        x0 = np.zeros(n) if options.x0 is None else vector("x0", options.x0, n, "variable")
        self._point = x0, np.zeros(C.shape[0])
        self._part: _Part | None = None
        self._whole: Session | None = None  # once the short cut has failed

    def solve(self, monitor: Monitor) -> Result:
        if self._whole is None:
            with MemoryLimit(self.options.memory_limit):
                result = None if self._has_finite_rows() else self._add_rows(monitor)
                if (result := result or self._on_finite_rows(monitor)) is not None:
                    return result
            whole = Session(self.problem, self.options)
            whole.start_from(*self._point)
            self._whole, self._part = whole, None
        return self._whole.solve(monitor)

    def update(self, problem: Problem) -> None:
        if self._whole is not None:
            self._whole.update(problem)
        elif self._part is not None:
            rows, session = self._part
            constraint = session.current().constraint.with_side(problem.constraint.d[rows])
            session.update(problem._replace(constraint=constraint))
        self.problem = problem

    def point(self) -> tuple[Vector, Vector]:
        x, multipliers = self._point if self._whole is None else self._whole.point()
        return x.copy(), multipliers.copy()

    def last_part(self) -> tuple[Indices | None, Session]:
        """The rows and the session of a solve that has just succeeded; None stands for all rows."""
        if self._whole is not None:
            return None, self._whole
        assert self._part is not None
        return self._part

    def start_from(self, x: Vector, multipliers: Vector) -> None:
        self._point = x.copy(), multipliers[: self.problem.constraint.shape[0]].copy()
        self._part = self._whole = None

    def _finite(self) -> Mask:
        """The equations, and the inequalities that bound anything."""
        constraint = self.problem.constraint
        finite = constraint.d > -NO_BOUND
        finite[: constraint.equations] = True
        return finite

    def _has_finite_rows(self) -> bool:
        """Whether the last solve's part still holds them all."""
        if self._part is None:
            return False
        finite = self._finite()
        return np.count_nonzero(finite[self._part.rows]) == np.count_nonzero(finite)

    def _on_finite_rows(self, monitor: Monitor) -> Result | None:
        """None if those are all, or infeasible: the whole problem then names the rows to blame."""
        if (finite := self._finite()).all():
            return None
        part, self._part = self._part if self._has_finite_rows() else None, None
        part = part or self._new_part(finite.nonzero()[0], self._point)
        part.session.options.max_iter = self.options.max_iter
        result, multipliers = part.session.solve(monitor), np.zeros(finite.size)
        if result.status is Status.INFEASIBLE:
            return None
        x, held = part.session.point()  # those of a lifted term's rows follow
        multipliers[part.rows] = held[: part.rows.size]
        self._part, self._point = part, (x, multipliers.copy())
        multipliers[part.rows] = result.multipliers
        result.multipliers = multipliers
        return split_multipliers(result, self.problem.constraint.equations)

    def _add_rows(self, monitor: Monitor) -> Result | None:
        """A certified solution, or None if the short cut does not reach one."""
        constraint, m = self.problem.constraint, self._scales.size
        part, start, iterations = self._first_part(), self._point, 0
        while part.rows.size < _MOST_SHARE * m:
            left = self.options.max_iter - iterations
            part.session.options.max_iter = min(_MOST_ITERATIONS, left)
            result = part.session.solve(monitor)
            iterations = result.iterations = iterations + result.iterations
            if result.status is Status.UNBOUNDED:  # take the rows that block the ray
                violations = (constraint.C @ result.certificate) * self._finite()
                violations[part.rows] = 0.0
            elif result.status is Status.SOLVED:
                start, (violations, sizes) = (result.x.copy(), np.zeros(m)), np.empty((2, m))
                start[1][part.rows] = result.multipliers
                constraint.rows().measure(*start, violations, sizes, np.empty(result.x.size))
                status = check_rows(
                    CODES[result.status], violations, sizes, constraint.d, part.rows
                )
                if status != RUNNING:
                    self._part, self._point, result.multipliers = part, start, start[1]
                    return split_multipliers(result, constraint.equations)
            else:
                return None
            if (broken := (violations > 0.0).nonzero()[0]).size == 0:
                return None
            part = self._new_part(np.union1d(part.rows, self._worst(broken, violations)), start)
        return None

    def _first_part(self) -> _Part:
        """The last solve's, unless it has gathered many rows that no longer bind."""
        part, self._part, (x, multipliers) = self._part, None, self._point
        if part is not None and 2 * part.rows.size < _MOST_SHARE * multipliers.size:
            return part
        constraint, rows = self.problem.constraint, np.arange(multipliers.size)
        held = (rows < constraint.equations) | (multipliers > 0.0)
        nearest = self._worst(rows[~held & self._finite()], constraint.C @ x + constraint.d)
        return self._new_part(np.union1d(rows[held], nearest), self._point)

    def _worst(self, rows: Indices, violations: Vector) -> Indices:
        order = np.argsort(-violations[rows] * self._scales[rows], kind="stable")
        return rows[order[: self.problem.size + _EXTRA_ROWS]]

    def _new_part(self, rows: Indices, start: tuple[Vector, Vector]) -> _Part:
        whole, (x, multipliers) = self.problem.constraint, start
        constraint = Constraint(whole.C[rows], whole.d[rows], rows.size - whole.equations)
        problem, options = self.problem._replace(constraint=constraint), copy.copy(self.options)
        session = Session(problem, options, stacked=True)
        session.start_from(x, multipliers[rows])
        return _Part(rows, session)
