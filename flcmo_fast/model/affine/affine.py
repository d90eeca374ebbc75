"""The constraint Cx + d = 0, as users hold it."""

from __future__ import annotations

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.model.affine.constraint import Constraint, checked_constraint, checked_side
from flcmo_fast.model.checks import count, group_numbers, parameter, scalar
from flcmo_fast.model.labels import Axes, Labelled, align, per_group
from flcmo_fast.model.types import RowsLike
from flcmo_fast.runtime.lazy import sp


class Affine(Labelled):
    """The constraint Cx + d = 0, factored once for all the solves that use it.

    It is accepted wherever C is. A d beside it replaces its own.

    Parameters
    ----------
    C : array_like or sparse matrix, shape (m, n)
        It is copied. A vector is one row.
    d : float or array_like, shape (m,), optional
        By default zero.

    Examples
    --------
    >>> budget = fl.Affine([1, 1, 1], -1)
    >>> fl.lasso(np.eye(3), [4, 1, -2], 100.0, budget).x
    array([1., 0., 0.])
    """

    _documented = "shape", "zero_sum", "sum_to", "groups"

    def __init__(self, C: RowsLike, d: ArrayLike | None = None) -> None:
        self._hold(checked_constraint(C, d))

    def _hold(self, rows: Constraint) -> Self:
        self._rows, self.C, self.d, self.shape = rows, rows.C, rows.d, rows.shape
        return self

    @property  # type: ignore[override]
    def axes(self) -> Axes:
        return self._rows.axes

    @axes.setter
    def axes(self, axes: Axes) -> None:
        self._rows.axes = axes

    @classmethod
    def zero_sum(cls, n: int) -> Self:
        """Σx = 0, on n variables."""
        return cls.sum_to(n, 0.0)

    @classmethod
    def sum_to(cls, n: int, total: float = 1.0) -> Self:
        """Σx = total, on n variables."""
        C, d = np.ones((1, count("n", n, 1))), np.array([0 - scalar("total", total)])
        return object.__new__(cls)._hold(Constraint(C, d))

    @classmethod
    def groups(cls, labels: ArrayLike, totals: ArrayLike = 0.0) -> Self:
        """Each group of variables sums to its total.

        Parameters
        ----------
        labels : array_like
            The group of each variable. The rows follow the sorted order of the groups.
        totals : float or array_like, default 0
            A vector follows that order too, and a Series its index.

        Examples
        --------
        >>> fl.solve(fl.Quadratic(np.eye(3)), None, fl.Affine.groups(["a", "a", "b"], [0.8, 0.2])).x
        array([0.4, 0.4, 0.2])
        """
        group, m = group_numbers("labels", labels)
        totals, groups = per_group("totals", totals, labels)
        d = 0 - checked_side("totals", parameter("totals", totals), m, "the groups")
        by_columns = sp.csc_array((np.ones(group.size), group, np.arange(group.size + 1)))
        affine = object.__new__(cls)._hold(Constraint(by_columns.tocsr(), d))
        affine.axes = {"equations": groups}
        align(affine.axes, "labels", labels, "variables")
        return affine

    def __repr__(self) -> str:
        storage = "dense" if self._rows.dense else "sparse"
        return f"<Affine: {self.shape[0]} {storage} rows on {self.shape[1]} variables>"


def as_constraint(C: RowsLike | Affine | Constraint, d: ArrayLike | None = None) -> Constraint:
    """The checked rows of a matrix or an `Affine`. A d beside the latter replaces its own."""
    if not isinstance(C, Affine | Constraint):
        return checked_constraint(C, d, thin=True)
    rows = C._rows.thinned() if isinstance(C, Affine) else C
    return rows if d is None else rows.updated(align(rows.axes.copy(), "d", d, "equations"))
