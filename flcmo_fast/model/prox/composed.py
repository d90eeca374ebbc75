"""A penalty on Dx − center."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.model.affine.constraint import checked_rows
from flcmo_fast.model.checks import parameter
from flcmo_fast.model.labels import Axes, align
from flcmo_fast.model.prox.base import Mapped, Penalty, Split
from flcmo_fast.model.prox.composite import Composite
from flcmo_fast.model.prox.mapping import mapped_terms
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.prox.shifted import shifted
from flcmo_fast.model.types import RowsLike


class Composed(Composite):
    """The term g(Dx − center).

    A solve puts g on new variables z, with the equations Dx − z = center, and reports x only.
    With no D the term is a shift of g, and needs no new variables.

    Parameters
    ----------
    g : penalty
        Any penalty or set, on as many variables as D has rows. A `Box` makes each row a range.
    D : array_like or sparse matrix, optional
        It is copied. A vector is one row.
    center : float or array_like
        One number, or one for each row of D.

    Examples
    --------
    Move towards (3, 1) from holdings of (1, 1.2), at a cost of 0.5 for each unit traded:

    >>> import flcmo_fast as fl
    >>> trades = fl.Composed(fl.L1(0.5), center=[1, 1.2])
    >>> fl.solve(fl.LeastSquares([[1, 0], [0, 1]], [3, 1]), trades).x
    array([2.5, 1.2])
    """

    def __init__(self, g: Penalty, D: RowsLike | None = None, center: ArrayLike = 0.0) -> None:
        if not isinstance(g, Penalty):
            raise TypeError(f"g must be a term such as L1, Box or Prox; not {g!r}")
        if D is None:
            [center] = self._in_one_order(center=center)
            self.axes = self.axes.copy()
            g = g.aligned(self.axes)
        else:  # D's rows stand where an equation's would, and they are the variables of g
            axes: Axes = {}
            D = align(axes, "D", D, "equations", "variables")
            center = align(axes, "center", center, "equations")
            g = g.aligned({"variables": axes["equations"]} if "equations" in axes else {})
            if "variables" in axes:
                self.follow(axes["variables"], ("D",))
        self.g, self.center = g, parameter("center", center)
        self.D = None if D is None else checked_rows("D", D)
        self.inherit([g])
        if self.D is None:
            self.size, self.sized_by = g.size, g.sized_by
            self._fit(center=self.center)
            if self.size is not None:
                g.check_size(self.size)
            return
        shape = rows, self.size = self.D.shape
        self.sized_by = f"D, of shape {shape},"
        if self.size == 0:
            raise ValueError(f"D must have a column for each variable, but it has shape {shape}")
        entries = None if isinstance(self.center, float) else self.center.size
        for name, size in ((f"{g.sized_by} of g is for", g.size), ("center has", entries)):
            if size not in (None, rows):
                hint = "; is D transposed?" if size == self.size else ""
                raise ValueError(
                    f"D must have {size} rows, as {name} {size} entries, "
                    f"but it has shape {shape}{hint}"
                )
        g.check_size(rows)

    def aligned(self, axes: Axes) -> Penalty:
        term = super().aligned(axes) if self._labelled else self
        if self.D is None and (g := self.g.aligned(axes)) is not self.g:
            term = term._twin()
            vars(term).update(g=g, axes={"variables": axes["variables"]})
        return term

    def check_size(self, n: int) -> None:
        if self.D is None:
            self.g.check_size(n)

    def split(self, n: int) -> Split:
        D = self.D
        rows = n if D is None else D.shape[0]
        if rows == 0:
            return Split(Separable())
        (direct, inner), center = self.g.split(rows), np.full(rows, self.center)
        # h(E(Dx − center) − c) is h(EDx − (E·center + c)).
        mapped = [Mapped(h, E if D is None else E @ D, E @ center + c) for h, E, c in inner]
        if D is None:
            return Split(shifted(direct, center), tuple(mapped))
        if not (mapped and isinstance(direct, Separable) and direct.vanishes):
            mapped[:0] = mapped_terms(direct, D, center)
        return Split(Separable(), tuple(mapped))
