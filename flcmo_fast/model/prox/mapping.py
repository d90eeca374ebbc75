"""g(Dx − center) as terms that are as simple as a lifted term can be."""

from typing import Any

import numpy as np

from flcmo_fast.model.prox.base import Mapped, Penalty
from flcmo_fast.model.prox.blocks import Blocks
from flcmo_fast.model.prox.chained import Chained
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.prox.shifted import Shifted
from flcmo_fast.model.prox.simplex import Simplex
from flcmo_fast.model.prox.total_variation import TotalVariation
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.record import Vector


def mapped_terms(g: Penalty, D: Any, center: Vector) -> list[Mapped]:
    """For a g that has a prox. The terms are separable where another D can make them so."""
    if isinstance(g, Shifted):
        return mapped_terms(g.g, D, center + g.center)
    if (
        isinstance(g, Separable)
        and np.any(g.center)
        and Separable(0.0, 0.0, g.lower, g.upper).vanishes
    ):
        return [Mapped(Separable(g.weight, g.ridge, tilt=g.tilt), D, center + g.center)]
    if isinstance(g, Blocks):
        return [t for part, term in g.slices() for t in mapped_terms(term, D[part], center[part])]
    if isinstance(g, Chained):
        return [*mapped_terms(g.separable, D, center), *mapped_terms(g.coupled, D, center)]
    if isinstance(g, Simplex):
        return [Mapped(Separable(lower=0.0), D, center), simplex_sum(g, D, center)]
    if isinstance(g, TotalVariation) and center.size > 1:
        identity = sp.eye_array(center.size, format="csr")
        return [Mapped(Separable(g.weight), (identity[1:] - identity[:-1]) @ D, np.diff(center))]
    return [Mapped(g, D, center)]


def simplex_sum(g: Simplex, D: Any, center: Vector) -> Mapped:
    """Σ(Dx − center) = total."""
    row = np.ones((1, center.size)) @ D
    return Mapped(Separable(lower=0.0, upper=0.0), row, np.full(1, center.sum() + g.total))
