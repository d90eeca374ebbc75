"""s·g for a penalty g, as a term of the same kind. A set is its own multiple."""

import functools
import operator
from collections.abc import Callable

import numpy as np

from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.blocks import Blocks
from flcmo_fast.model.prox.chained import Chained
from flcmo_fast.model.prox.composed import Composed
from flcmo_fast.model.prox.folded import Folded
from flcmo_fast.model.prox.group_l2 import GroupL2
from flcmo_fast.model.prox.nuclear import Nuclear
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.prox.shifted import Shifted
from flcmo_fast.model.prox.slope import Slope
from flcmo_fast.model.prox.sums import Sum
from flcmo_fast.model.prox.total_variation import TotalVariation
from flcmo_fast.model.prox.user import Prox
from flcmo_fast.runtime.record import Indices


class _FoldedMultiple(Folded):
    """MCP or SCAD times s. Its slope is s times as steep, and bends at the same two points."""

    def __init__(self, g: Folded, s: float, chosen: Indices | None = None) -> None:
        self._knee = g._knee / s
        weight, gamma = (
            p if chosen is None or isinstance(p, float) else p[chosen] for p in (g.weight, g.gamma)
        )
        super().__init__(s * weight, gamma / s)

    def restricted(self, chosen: Indices) -> "_FoldedMultiple":
        return _FoldedMultiple(self, 1.0, chosen)


def multiple(g: Penalty, s: float) -> Penalty:
    """For s ≥ 0. Zero leaves the domain of g."""
    if g.indicator:
        return g
    if isinstance(g, Separable):
        return Separable(s * g.weight, s * g.ridge, g.lower, g.upper, g.center, s * g.tilt)
    if isinstance(g, GroupL2):  # an infinite weight stays, as it is a bound
        held = np.isinf(g._weights)
        twin = g._twin()
        twin.weight = twin._weights = np.where(held, 1.0, s) * g._weights
        twin.coercive = bool(twin._weights.all())
        return twin
    if isinstance(g, Slope):
        return Slope(s * g.weights)
    if isinstance(g, TotalVariation):
        return TotalVariation(s * g.weight)
    if isinstance(g, Nuclear):
        return Nuclear(g.shape, s * g.weight)
    if isinstance(g, Folded):
        return _FoldedMultiple(g, s) if s > 0.0 else Separable()
    if isinstance(g, Chained):
        return Chained(multiple(g.separable, s), multiple(g.coupled, s))  # type: ignore[arg-type]
    if isinstance(g, Shifted):
        return Shifted(multiple(g.g, s), g.center)
    if isinstance(g, Blocks):
        return Blocks([(size, multiple(term, s)) for size, term in g.blocks])
    if isinstance(g, Sum):
        return functools.reduce(operator.add, (multiple(term, s) for term in g.terms))
    if isinstance(g, Composed):  # it keeps the very same D, so a solver keeps its factors
        composed = g._twin()
        composed.g = multiple(g.g, s)
        composed.inherit([composed.g])
        return composed
    if isinstance(g, Prox) and s > 0.0:
        value: Callable[..., float] = g._function  # type: ignore[assignment]
        return Prox(lambda x: s * value(x), lambda v, step: g._prox(v, s * step))
    if isinstance(g, Prox):
        raise ValueError("scales must be above 0 for a Prox, whose prox needs a positive step")
    raise TypeError(
        f"g must be made of built-in penalties or Prox, but {type(g).__name__} is neither; "
        "loop over Solver.update(g=…) instead"
    )
