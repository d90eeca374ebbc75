"""A whole problem, with its parts checked against each other."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from flcmo_fast.model.affine.affine import as_constraint
from flcmo_fast.model.affine.constraint import Constraint, checked_h, checked_rows, stacked
from flcmo_fast.model.checks import vector
from flcmo_fast.model.labels import Axes, align, match
from flcmo_fast.model.matrices.lines import LineMatrix
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.box import Box
from flcmo_fast.model.smooth.base import SmoothFunction
from flcmo_fast.model.smooth.zero import Zero
from flcmo_fast.runtime.memory import MemoryLimit, require

NO_PENALTY = Box()


class Problem(NamedTuple):
    f: SmoothFunction
    g: Penalty
    constraint: Constraint

    @property
    def size(self) -> int:
        return self.constraint.shape[1]

    def updated(self, d: Any, q: Any, b: Any, g: Any, h: Any = None) -> "Problem":
        """A checked copy with new data; None keeps a part as it is."""
        return Problem(
            self.f if q is None and b is None else self.f.updated(q, b),
            self.g if g is None else sized(checked_penalty(g), self.size),
            self.constraint if d is None and h is None else self.constraint.updated(d, h),
        )

    def with_matrices(self, given: Mapping[str, Any]) -> "Problem":
        """A checked copy with any of W, A, C and G replaced."""
        f, g, rows = self
        for name in ("W", "A"):
            f = f.with_matrix(name, given[name]) if name in given else f
        if "C" in given or "G" in given:
            rows = rows.with_rows(given.get("C"), given.get("G"))
        return Problem(f, g, rows)

    def matrices(self) -> dict[str, Any]:
        """Those of W, A, C and G that it has, and whose entries are in memory."""
        (f, _, rows), found = self, {}
        for name in ("W", "A"):
            if isinstance(matrix := getattr(f, name, None), LineMatrix):
                found[name] = matrix.source
        C, _, G, _ = rows.parts()
        return found | ({"C": C} if rows.equations else {}) | ({} if G is None else {"G": G})


def checked_penalty(g: Any) -> Penalty:
    if g is None:
        return NO_PENALTY
    if not isinstance(g, Penalty):
        raise TypeError(f"g must be a term such as L1, Box or Prox, or None; not {g!r}")
    return g


def sized(g: Penalty, n: int) -> Penalty:
    """g for n variables; in its closed form, if it is made of other terms and has one."""
    if g.size not in (None, n):
        raise ValueError(f"{g.sized_by} of g is for {g.size} variables, but there are {n}")
    g.check_size(n)
    direct, mapped = g.split(n)
    return g if mapped else direct


def _wrong_columns(name: str, shape: tuple[int, int], n: int | None, reason: str) -> ValueError:
    hint = f"; is {name} transposed?" if shape[0] == n else ""
    return ValueError(f"{name} must have {n} columns, as {reason}, but it has shape {shape}{hint}")


def checked_problem(
    f: Any,
    g: Any,
    C: Any,
    d: Any,
    x0: Any = None,
    G: Any = None,
    h: Any = None,
    limit: float = math.inf,
) -> Problem:
    """The rows of G follow those of C in the problem's one constraint.

    `limit` is the most bytes that a copy of either may take. Labelled parts are put in the order
    of the first to label the variables: f, C, G, then g. The constraint's `axes` has all labels.
    """
    for name, rows in (("C", C), ("G", G)):
        if isinstance(rows, np.ndarray) and 8 * rows.size > limit:
            with MemoryLimit(limit):
                require(rows.size, f"a copy of {name}")
    f, g = Zero() if f is None else f, checked_penalty(g)
    if not isinstance(f, SmoothFunction):
        raise TypeError(f"f must be a term such as Quadratic or Smooth, or None; not {f!r}")
    axes = f.axes.copy()
    if C is not None:
        constraint = as_constraint(C, d)
        if constraint.axes:
            constraint = in_order(constraint, axes)
    if G is not None:
        G = checked_rows("G", align(axes, "G", G, "inequalities", "variables"), thin=True)
        h = align(axes, "h", h, "inequalities")
        if f.size not in (None, G.shape[1]):
            raise _wrong_columns("G", G.shape, f.size, f.sized_by)
    elif h is not None:
        raise ValueError("h is given without G")
    if C is None and d is not None:
        raise ValueError("d is given without C")
    if C is None and G is None:
        n = f.size or g.size or (0 if x0 is None else vector("x0", x0).size)
        constraint = Constraint(np.empty((0, n)), np.empty(0))
    elif C is None:
        constraint = Constraint(G, checked_h(h, G.shape[0]), G.shape[0])
    if f.size not in (None, n := constraint.shape[1]):
        raise _wrong_columns("C", constraint.shape, f.size, f.sized_by)
    if n == 0:
        raise ValueError("nothing gives the number of variables: pass x0, or a C with columns")
    if C is not None and G is not None:
        if G.shape[1] != n:
            raise _wrong_columns("G", G.shape, n, f"C has shape {constraint.shape}")
        d = np.concatenate([constraint.d, checked_h(h, G.shape[0])])
        constraint = Constraint(stacked([constraint.C, G]), d, G.shape[0])
    g = sized(g.aligned(axes), n)
    if axes:
        constraint = constraint.with_side(constraint.d)  # it may be an Affine's own
        constraint.axes = axes
    return Problem(f, g, constraint)


def in_order(constraint: Constraint, axes: Axes) -> Constraint:
    own = constraint.axes
    if "equations" in own:
        axes["equations"] = own["equations"]
    order = match(axes, "variables", own["variables"]) if "variables" in own else None
    return constraint if order is None else constraint.restricted(order)
