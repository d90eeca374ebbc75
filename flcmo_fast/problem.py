"""A whole problem, with its parts checked against each other."""

from typing import Any, NamedTuple

import numpy as np

from flcmo_fast.affine.affine import Affine
from flcmo_fast.checks import vector
from flcmo_fast.prox.base import Penalty
from flcmo_fast.prox.box import Box
from flcmo_fast.smooth.base import SmoothFunction
from flcmo_fast.smooth.zero import Zero


class Problem(NamedTuple):
    f: SmoothFunction
    g: Penalty
    constraint: Affine

    @property
    def size(self) -> int:
        return self.constraint.shape[1]

    def updated(self, d: Any, q: Any, b: Any, g: Any) -> "Problem":
        """A checked copy with new data; None keeps a part as it is."""
        return Problem(
            self.f if q is None and b is None else self.f._updated(q, b),
            self.g if g is None else _sized(_penalty(g), self.size),
            self.constraint if d is None else self.constraint._with(d),
        )


def _penalty(g: Any) -> Penalty:
    if g is None:
        return Box()
    if not isinstance(g, Penalty):
        raise TypeError(f"g must be a term such as L1, Box or Prox, or None; not {g!r}")
    return g


def _sized(g: Penalty, n: int) -> Penalty:
    if g._size not in (None, n):
        raise ValueError(f"{g._sized_by} of g is for {g._size} variables, but there are {n}")
    return g


def checked_problem(f: Any, g: Any, C: Any, d: Any, x0: Any = None) -> Problem:
    f, g = Zero() if f is None else f, _penalty(g)
    if not isinstance(f, SmoothFunction):
        raise TypeError(f"f must be a term such as Quadratic or Smooth, or None; not {f!r}")
    if C is None:
        if d is not None:
            raise ValueError("d is given without C")
        n = f._size or g._size or (0 if x0 is None else vector("x0", x0).size)
        constraint = Affine._trusting(np.empty((0, n)), np.empty(0))
    elif isinstance(C, Affine):
        constraint = C if d is None else C._with(d)
    else:
        constraint = Affine(C, d)
    m, n = constraint.shape
    if f._size not in (None, n):
        hint = "; is C transposed?" if m == f._size else ""
        raise ValueError(
            f"C must have {f._size} columns, as {f._sized_by}, but it has shape {(m, n)}{hint}"
        )
    if n == 0:
        raise ValueError("nothing gives the number of variables: pass x0, or a C with columns")
    return Problem(f, _sized(g, n), constraint)
