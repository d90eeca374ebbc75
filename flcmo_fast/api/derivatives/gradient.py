"""The gradient of vᵀx with respect to the data, from the adjoint (u, w) of `adjoint.py`."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from flcmo_fast.api.derivatives.bounds import bound_gradients, states_bound
from flcmo_fast.api.derivatives.hessian import LossHessian
from flcmo_fast.api.derivatives.solution import Solution
from flcmo_fast.api.derivatives.terms import WEIGHTED, stated_terms, weight_gradient
from flcmo_fast.model.matrices.pattern import Pattern, stated_pattern
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.separable import Parameter
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.runtime.memory import MemoryLimit, require
from flcmo_fast.runtime.record import Vector

PerTerm = Parameter | tuple[Parameter, ...]


class Gradient:
    """The gradient of vᵀx with respect to the data, as `Solver.vjp` returns it.

    Each attribute has the shape of its datum, and is computed when it is first read. Later updates
    and solves do not change it. One that the problem lacks raises `AttributeError`.

    Attributes
    ----------
    q : ndarray
        For the linear term of a `Quadratic`, or for a term qᵀx that is added to any other f.
    b, d, h : ndarray
    weight, lower, upper : float or ndarray, or a tuple of them
        A tuple if several terms of g have one, in the order in which they are written.
    W, A, C, G : ndarray or csr_array
        That of a sparse matrix is on its pattern. That of W is symmetric.
    """

    def __init__(
        self,
        problem: Problem,
        solution: Solution,
        adjoint: tuple[Vector, Vector, Vector],
        patterns: Mapping[str, Pattern],
        memory_limit: float,
    ) -> None:
        """The problem has g as it was stated, and the adjoint is (v, u, w)."""
        self._problem, self._solution, self._x = problem, solution, solution.x
        self._v, self._u, self._w = adjoint
        self._patterns, self._memory_limit = patterns, memory_limit

    def __repr__(self) -> str:
        return f"<Gradient of vᵀx, for {self._x.size} variables>"

    @cached_property
    def q(self) -> Vector:
        return 0.0 - self._u

    @cached_property
    def b(self) -> Vector:
        if not hasattr(self._problem.f, "b"):
            raise self._not_in_f("b")
        return self._of_loss[1].copy()

    @cached_property
    def d(self) -> Vector:
        return 0.0 - self._on_rows("d", self._w)

    @cached_property
    def h(self) -> Vector:
        return self._on_rows("h", self._w).copy()

    @cached_property
    def weight(self) -> PerTerm:
        terms = [term for term in stated_terms(self._problem.g) if isinstance(term.g, WEIGHTED)]
        if not terms:
            raise AttributeError("there is no gradient for weight, since no term of g has one")
        return _one_or_all([weight_gradient(term, self._x, self._u) for term in terms])

    @cached_property
    def lower(self) -> PerTerm:
        return self._bound("lower")

    @cached_property
    def upper(self) -> PerTerm:
        return self._bound("upper")

    @cached_property
    def W(self) -> Any:
        f, u, x = self._problem.f, self._u, self._x
        if not isinstance(f, Quadratic):
            raise self._not_in_f("W")
        if f.stated_dimensions == 1:
            return 0.0 - u * x
        return self._outer("W", None if f.stated_dimensions else f.W.source, 0.5 * u, 0.5 * x)

    @cached_property
    def A(self) -> Any:
        if not isinstance(f := self._problem.f, Loss):
            raise self._not_in_f("A")
        loss, changes = self._of_loss
        return self._outer("A", f.A.source, changes, f.slopes(loss.predictions())[0])

    @cached_property
    def C(self) -> Any:
        return self._of_rows("C", self._problem.constraint.parts()[0])

    @cached_property
    def G(self) -> Any:
        return self._of_rows("G", self._problem.constraint.parts()[2])

    @cached_property
    def _of_loss(self) -> tuple[LossHessian, Vector]:
        """With the change of the loss's slopes along u."""
        assert isinstance(f := self._problem.f, Loss)
        with MemoryLimit(self._memory_limit):
            loss = LossHessian(f, self._x, (self._u != 0.0).nonzero()[0])
        return loss, loss.curvatures * loss.changes(self._u)

    def _not_in_f(self, name: str) -> AttributeError:
        kind = type(self._problem.f).__name__
        return AttributeError(f"there is no gradient for {name}, since f is {kind} and has none")

    def _on_rows(self, name: str, values: Vector) -> Vector:
        """The entries for the rows of C if that datum belongs to them, or else for those of G."""
        rows, matrix = self._problem.constraint, "C" if name in "Cd" else "G"
        values = self._solution.on_all_rows(values, rows.shape[0])
        values = values[: rows.equations] if matrix == "C" else values[rows.equations :]
        if values.size == 0:
            raise AttributeError(f"there is no gradient for {name}, since {matrix} has no rows")
        return values

    def _of_rows(self, name: str, matrix: Any) -> Any:
        w, multipliers = (self._on_rows(name, y) for y in (self._w, self._solution.multipliers))
        return self._outer(name, matrix, w, multipliers)

    def _outer(self, name: str, matrix: Any, by_x: Vector, by_u: Vector) -> Any:
        """−by_x·xᵀ − by_u·uᵀ, on the pattern that the matrix was given in."""
        x, u, shape = self._x, self._u, (by_x.size, self._x.size)
        pattern = self._patterns.get(name) or stated_pattern(matrix, shape)
        if pattern.keys is None:
            with MemoryLimit(self._memory_limit):
                require(pattern.size, f"the gradient for {name}")
            return np.column_stack([-by_x, -by_u]) @ np.vstack([x, u])
        rows, columns = np.divmod(pattern.keys, x.size)
        return pattern.filled(0.0 - by_x[rows] * x[columns] - by_u[rows] * u[columns])

    def _bound(self, side: str) -> PerTerm:
        terms = [term for term in stated_terms(self._problem.g) if states_bound(term, side)]
        if not terms:
            raise AttributeError(f"there is no gradient for {side}, since no term of g has one")
        with MemoryLimit(self._memory_limit):
            found = bound_gradients(terms, side, self._solution, self._v, self._u, self._w)
        return _one_or_all(found)


def _one_or_all(gradients: list[Parameter]) -> PerTerm:
    return gradients[0] if len(gradients) == 1 else tuple(gradients)
