"""A user's own nonlinear rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.core.nonlinear.differences import Differences
from flcmo_fast.core.nonlinear.rows import Bounds, RowBlock
from flcmo_fast.core.nonlinear.settings import DIFFERENCE_STEP
from flcmo_fast.core.settings import ROUNDING
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.model.checks import checked_function, real_array
from flcmo_fast.model.nonlinear.base import NonlinearTerm, Stated
from flcmo_fast.model.nonlinear.sparse_jacobian import (
    Places,
    is_sparse_result,
    keys_of,
    sparse_map,
)
from flcmo_fast.model.prox.separable import checked_bounds
from flcmo_fast.model.user_code import UserMap, user_cost, user_map
from flcmo_fast.runtime.memory import fits, require
from flcmo_fast.runtime.record import Indices, Vector

_DISAGREEMENT = 1e-4  # between an entry and its difference, as a share of the row's largest
_COPIES = 12  # numbers that a solve holds for each entry of the Jacobian


class _UserRows(RowBlock):
    function: UserMap
    derivative: UserMap

    def values(self, x: Vector, out: Vector) -> None:
        self.function.apply(x, 0.0, out)

    def jacobian(self, x: Vector, entries: Vector) -> bool:
        self.derivative.apply(x, 0.0, entries)
        return True


class _SparseUserRows(_UserRows):
    places: Places
    outgrown: bool
    witness: Vector  # a point at which the Jacobian left its pattern

    def jacobian(self, x: Vector, entries: Vector) -> bool:
        self.derivative.apply(x, 0.0, entries)
        if self.places.missed:
            self.outgrown = True
            copy(x, self.witness)
        return not self.places.missed


class _StatedFunctions(Stated):
    def __init__(self, term: "Nonlinear", name: str, x: Vector) -> None:
        self.name, self.term, self.start = name, term, x
        self.value_name, self.jacobian_name = f"value of {name}", f"jacobian of {name}"
        values = real_array(f"the result of {self.value_name}", term.value(x.copy()))
        if values.ndim > 1:
            raise ValueError(
                f"{self.value_name} must return a vector, but it returned shape {values.shape}"
            )
        if values.dtype == bool:
            raise TypeError(f"{self.value_name} must return c(x) itself, not whether it holds")
        _require_finite(self.value_name, values, lambda k: f"[{k}]")
        self.shape = m, n = values.size, x.size
        for side in ("lower", "upper"):
            if np.ndim(bound := getattr(term, side)) and bound.size != m:
                raise ValueError(
                    f"{side} of {name} has {bound.size} entries, but its value returns {m}"
                )
        self.lower, self.upper = np.full(m, term.lower), np.full(m, term.upper)
        self.differenced = term.jacobian is None
        self.cost = user_cost(term.value) * (2 * n if self.differenced else 2)
        self._last: RowBlock | None = None
        first = None if term.jacobian is None else term.jacobian(x.copy())
        self.sparse = is_sparse_result(first)
        if self.sparse:
            self.keys = keys_of(self.jacobian_name, first, self.shape)
        else:
            require(_COPIES * m * n, f"the dense Jacobian of {name}")
            self.keys = np.arange(m * n)

    def record(self, bounds: Bounds) -> RowBlock:
        last, jacobian, n = self._last, self.term.jacobian, self.shape[1]
        if jacobian is not None and isinstance(last, _SparseUserRows) and last.outgrown:
            more = keys_of(self.jacobian_name, jacobian(last.witness), self.shape)
            self.keys = np.union1d(self.keys, more)
        block = self._last = (
            self._differences(bounds) if jacobian is None else self._given(jacobian, self.keys)
        )
        if last is None:
            block.jacobian(self.start, entries := np.empty(self.keys.size))
            name = f"a difference of {self.value_name}" if self.differenced else self.jacobian_name
            _require_finite(name, entries, lambda k: str(list(divmod(int(self.keys[k]), n))))
        return block

    def _values(self) -> UserMap:
        m, n = self.shape
        return user_map(self.value_name, self.term.value, n, shape=(m,))

    def _given(self, jacobian: Callable[..., Any], keys: Indices) -> RowBlock:
        name, n = self.jacobian_name, self.shape[1]
        if not self.sparse:
            derivative = user_map(name, jacobian, n, shape=self.shape)
            return _UserRows(function=self._values(), derivative=derivative)
        derivative, places = sparse_map(name, jacobian, keys, self.shape)
        return _SparseUserRows(
            function=self._values(), derivative=derivative, places=places, witness=np.empty(n)
        )

    def _differences(self, bounds: Bounds, step: float = DIFFERENCE_STEP) -> RowBlock:
        here, near, far, terms = np.empty((4, self.shape[0]))
        return Differences(
            block=_UserRows(function=self._values()),
            bounds=bounds,
            step=step,
            typical=float(np.abs(self.start).max()) or 1.0,
            point=np.empty(self.shape[1]),
            sizes=np.empty(self.shape[1]),
            bends=np.empty(self.shape[::-1]),
            terms=terms,
            here=here,
            near=near,
            far=far,
        )

    def wrong_entry(self, x: Vector, bounds: Bounds) -> str | None:
        (m, n), jacobian = self.shape, self.term.jacobian
        if jacobian is None or m == 0 or not fits(6 * m * n):
            return None
        keys = self.keys
        if self.sparse:
            keys = np.union1d(keys, keys_of(self.jacobian_name, jacobian(x.copy()), self.shape))
        (given, found, finer), entries = np.zeros((3, m, n)), np.empty(keys.size)
        self._given(jacobian, keys).jacobian(x, entries)
        given.flat[keys] = entries
        self._differences(bounds).jacobian(x, found.ravel())
        self._differences(bounds, DIFFERENCE_STEP / 4).jacobian(x, finer.ravel())
        with np.errstate(all="ignore"):
            # A difference counts if a shorter step confirms it, and only beyond its rounding.
            terms = np.abs(np.ravel(self.term.value(x.copy()))) + np.abs(found) @ np.abs(x)
            steps = DIFFERENCE_STEP * np.where(x == 0.0, 1.0, np.abs(x))
            errors = np.abs(given - found) - ROUNDING * terms[:, None] / steps
            errors /= np.maximum(np.abs(given), np.abs(found)).max(1, keepdims=True)
            errors[~(np.abs(found - finer) <= _DISAGREEMENT * np.abs(found))] = 0.0
            errors = np.nan_to_num(errors, nan=0.0)
        errors[:, bounds.lower == bounds.upper] = 0.0
        if not errors.max() > _DISAGREEMENT:
            return None
        k = int(errors.argmax())
        return (
            f"entry {list(divmod(k, n))} of the {self.jacobian_name} is {given.flat[k]:.6g}, "
            f"but differences give {found.flat[k]:.6g}"
        )


def _require_finite(name: str, values: Any, place: Callable[[int], str]) -> None:
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        raise ValueError(
            f"{name} is {values.flat[bad[0]]} at x0, in entry {place(int(bad[0]))}; "
            "start where it is finite, or bound x with g"
        )


class Nonlinear(NonlinearTerm):
    """The rows lower ≤ value(x) ≤ upper. By default they are the equations value(x) = 0.

    `@njit` functions run inside the compiled loop; others are called from it through Python. They
    are never called outside the bounds of g, and what they raise reaches the caller as it is.

    Parameters
    ----------
    value : callable
        ``value(x)`` returns a vector with an entry for each row, or one number.
    jacobian : callable, optional
        ``jacobian(x)`` returns the matrix of derivatives, with a row for each row: a dense array,
        a sparse matrix, or the tuple ``(values, (rows, columns))``. By default differences are
        taken, at two calls of `value` for each variable.
    lower, upper : float, array_like or None, default 0
        None is no bound.

    Examples
    --------
    The point of the unit circle that is nearest to (3, 4):

    >>> circle = fl.Nonlinear(lambda x: x @ x - 1, lambda x: 2 * x)
    >>> fl.solve(fl.LeastSquares(np.eye(2), [3, 4]), None, nonlinear=circle, x0=[1, 0]).x.round(6)
    array([0.6, 0.8])
    """

    def __init__(
        self,
        value: "Callable[[Vector], ArrayLike]",
        jacobian: "Callable[[Vector], Any] | None" = None,
        lower: "ArrayLike | None" = 0,
        upper: "ArrayLike | None" = 0,
    ) -> None:
        self.value = checked_function("value", value)
        self.jacobian = None if jacobian is None else checked_function("jacobian", jacobian)
        try:
            self.lower, self.upper = checked_bounds(lower, upper)
        except ValueError as error:
            raise ValueError(f"{error}; each bound is zero by default, and None is none") from None

    def stated(self, name: str, x: Vector) -> Stated:
        return _StatedFunctions(self, name, x)
