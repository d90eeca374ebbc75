"""The constraint Cx + d = 0, as users hold it."""

from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from flcmo_fast.model.affine.constraint import Constraint, checked_constraint, checked_side
from flcmo_fast.model.checks import count, group_numbers, parameter, scalar
from flcmo_fast.model.labels import Axes, Labelled, align, per_group


class Affine(Labelled):
    """The constraint Cx + d = 0. It copies C, and factors it once for all solves that use it."""

    def __init__(self, C: Any, d: Any = None) -> None:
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
        """Σx = 0."""
        return cls.sum_to(n, 0.0)

    @classmethod
    def sum_to(cls, n: int, total: float = 1.0) -> Self:
        """Σx = total."""
        C, d = np.ones((1, count("n", n, 1))), np.array([0 - scalar("total", total)])
        return object.__new__(cls)._hold(Constraint(C, d))

    @classmethod
    def groups(cls, labels: Any, totals: Any = 0.0) -> Self:
        """Each group sums to its total. The rows follow the sorted order of the labels."""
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


def as_constraint(C: Any, d: Any = None) -> Constraint:
    """The checked rows of a matrix or an `Affine`. A d beside the latter replaces its own."""
    if not isinstance(C, Affine | Constraint):
        return checked_constraint(C, d)
    rows = C._rows if isinstance(C, Affine) else C
    return rows if d is None else rows.updated(align(rows.axes.copy(), "d", d, "equations"))
