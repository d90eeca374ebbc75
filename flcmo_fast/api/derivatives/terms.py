"""The terms of g as the user wrote them, and the gradients of their weights.

Each term is a function of its own z = Dx − center, which the adjoint's move u changes by dz = Du.
A weight changes the slope of its term, so its gradient is −(∂slope/∂weight)ᵀdz. At a kink the slope
is arbitrary, but there dz = 0.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.blocks import Blocks
from flcmo_fast.model.prox.composed import Composed
from flcmo_fast.model.prox.elastic_net import ElasticNet
from flcmo_fast.model.prox.group_l2 import GroupL2
from flcmo_fast.model.prox.l1 import L1
from flcmo_fast.model.prox.nuclear import Nuclear
from flcmo_fast.model.prox.separable import Parameter
from flcmo_fast.model.prox.slope import Slope
from flcmo_fast.model.prox.sums import Sum
from flcmo_fast.model.prox.total_variation import TotalVariation
from flcmo_fast.runtime.record import Vector

WEIGHTED = L1, ElasticNet, GroupL2, TotalVariation, Slope, Nuclear


class Term(NamedTuple):
    g: Penalty
    path: tuple[slice | Composed, ...]  # from x to z

    def at(self, x: Vector) -> Vector:
        """z."""
        return self._follow(x, lambda D, z: D @ z, lambda z, center: z - center)

    def moved(self, u: Vector) -> Vector:
        """dz."""
        return self._follow(u, lambda D, z: D @ z, lambda z, center: z)

    def sizes(self, x: Vector) -> Vector:
        """Of the terms of z, against which it is rounded."""
        top = np.full(x.size, np.abs(x).max())
        return self._follow(top, lambda D, z: abs(D) @ z, lambda z, center: z + np.abs(center))

    def _follow(self, z: Vector, product: Any, shift: Any) -> Vector:
        for link in self.path:
            if isinstance(link, slice):
                z = z[link]
            else:
                z = shift(z if link.D is None else product(link.D, z), link.center)
        return z


def stated_terms(g: Penalty, path: tuple[slice | Composed, ...] = ()) -> Iterator[Term]:
    """In the order in which they are written."""
    if isinstance(g, Sum):
        for term in g.terms:
            yield from stated_terms(term, path)
    elif isinstance(g, Blocks):
        for part, term in g.slices():
            yield from stated_terms(term, (*path, part))
    elif isinstance(g, Composed):
        yield from stated_terms(g.g, (*path, g))
    else:
        yield Term(g, path)


def shaped_like(parameter: Parameter, gradient: Vector) -> Parameter:
    """A number that stands for all entries gets the sum of their gradients."""
    return gradient if isinstance(parameter, np.ndarray) else float(gradient.sum())


def weight_gradient(term: Term, x: Vector, u: Vector) -> Parameter:
    g, z, fall = term.g, term.at(x), 0.0 - term.moved(u)
    if isinstance(g, L1 | ElasticNet):
        return shaped_like(g.weight, np.sign(z) * fall)
    if isinstance(g, TotalVariation):
        return shaped_like(g.weight, np.sign(np.diff(z)) * np.diff(fall))
    if isinstance(g, GroupL2):
        norms, along = np.sqrt(np.bincount(g.groups, z * z)), np.bincount(g.groups, z * fall)
        return shaped_like(g.weight, along / np.where(norms > 0.0, norms, 1.0))
    if isinstance(g, Slope):
        return (np.sign(z) * fall)[np.argsort(-np.abs(z), kind="stable")]
    assert isinstance(g, Nuclear)
    left, _, right = np.linalg.svd(z.reshape(g.shape), full_matrices=False)
    return float((left @ right).ravel() @ fall)
