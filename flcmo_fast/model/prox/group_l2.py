"""The group Lasso's penalty."""

import math

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.core.face import RAY, Face, free, new_group
from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.linalg.vectors import dot, fill
from flcmo_fast.model.checks import group_numbers, parameter
from flcmo_fast.model.labels import per_group
from flcmo_fast.model.prox.base import NormProx, Penalty, Split
from flcmo_fast.model.prox.box import Box
from flcmo_fast.model.prox.sphere import ball_multiplier
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Vector


@kernel
def _group_norms(groups: Indices, x: Vector, norms: Vector) -> None:
    fill(norms, 0.0)
    for i in range(x.size):
        norms[groups[i]] += x[i] * x[i]
    for k in range(norms.size):
        norms[k] = math.sqrt(norms[k])


class _GroupShrinkage(NormProx):
    groups: Indices
    weights: Vector
    norms: Vector
    wanted_norms: Vector
    members: Indices  # the variables, group by group
    ends: Indices  # of each group in `members`
    slopes: Vector
    rates: Vector

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        """out = point − steps·ξ, where ξ is point/steps projected on the ball of radius weight."""
        members, ends, slopes, rates = self.members, self.ends, self.slopes, self.rates
        for k in range(members.size):
            rates[k] = 1.0 / steps[members[k]]
            slopes[k] = point[members[k]] * rates[k]
        start = 0
        for group in range(ends.size):
            end = ends[group]
            tau = ball_multiplier(slopes[start:end], rates[start:end], self.weights[group])
            for k in range(start, end):
                i = members[k]
                out[i] = 0.0 if tau == 0.0 else point[i] / (1.0 + steps[i] / tau)
            start = end

    def face(self, point: Vector, steps: Vector, x: Vector, face: Face, offset: int) -> bool:
        """The Hessian of weight·‖x‖ is weight/‖x‖ orthogonally to x, and zero along x."""
        _group_norms(self.groups, x, self.norms)
        start = 0
        for group in range(self.ends.size):
            first, weight, norm = face.count, self.weights[group], self.norms[group]
            for i in self.members[start : self.ends[group]]:
                if weight == 0.0:
                    free(face, offset + i, 0.0, 0.0, 0.0)
                elif norm > 0.0:
                    free(face, offset + i, weight * (x[i] / norm), weight / norm, x[i] / norm)
            if weight > 0.0:
                new_group(face, first, RAY)
            start = self.ends[group]
        return True

    def nearest_subgradient(self, x: Vector, wanted: Vector, subgradient: Vector) -> bool:
        groups, weights = self.groups, self.weights
        norms, wanted_norms = self.norms, self.wanted_norms
        _group_norms(groups, x, norms)
        _group_norms(groups, wanted, wanted_norms)
        for i in range(x.size):
            k = groups[i]
            if norms[k] > 0.0:
                subgradient[i] = weights[k] * (x[i] / norms[k])
            elif wanted_norms[k] > weights[k]:
                subgradient[i] = weights[k] * (wanted[i] / wanted_norms[k])
            else:
                subgradient[i] = wanted[i]
        return True

    def value(self, x: Vector) -> float:
        _group_norms(self.groups, x, self.norms)
        return dot(self.weights, self.norms)

    def dual_scale(self, v: Vector) -> float:
        weights, norms, scale = self.weights, self.norms, 1.0
        _group_norms(self.groups, v, norms)
        for k in range(norms.size):
            if scale * norms[k] > weights[k]:
                scale = weights[k] / norms[k]
        return scale


class GroupL2(Penalty):
    """g(x) = Σ weightₖ‖xₖ‖₂, where xₖ holds the variables of group k.

    Parameters
    ----------
    labels : array_like
        The group of each variable: numbers or strings.
    weight : float or array_like
        Nonnegative. A vector follows the sorted order of the groups, and a Series its index.
        An infinite entry holds its group at zero.

    Examples
    --------
    >>> fl.GroupL2(["a", "a", "b"], 1.0).prox([3, 4, 0.5])
    array([2.4, 3.2, 0. ])
    """

    coupling = RAY
    sized_by = "labels"
    groups: Indices

    def __init__(self, labels: "ArrayLike", weight: "ArrayLike") -> None:
        self.groups, count = group_numbers("labels", *self._in_one_order(labels=labels))
        self.labels, self.size = np.array(labels), self.groups.size
        weight = per_group("weight", weight, labels)[0]
        self.weight = parameter("weight", weight, 0.0, infinite=np.ndim(weight) > 0)
        if isinstance(self.weight, np.ndarray) and self.weight.size != count:
            raise ValueError(
                f"weight has {self.weight.size} entries, but labels has {count} groups"
            )
        self._weights = np.full(count, self.weight)
        self.coercive = bool(self._weights.all())
        self._holds = bool(np.isinf(self._weights).any())

    def split(self, n: int) -> Split:
        """A group of infinite weight is held at zero by bounds."""
        if not self._holds:
            return Split(self)
        held = np.isinf(self._weights)
        bound = np.where(held, 0.0, np.inf)[self.groups]
        finite = GroupL2(self.groups, np.where(held, 1.0, self._weights))
        return (finite + Box(-bound, bound)).split(n)

    def contains(self, x: Vector) -> bool:
        return not (self._holds and x[np.isinf(self._weights)[self.groups]].any())

    def record(self, n: int) -> ProxTerm:
        if self._holds:
            return self.split(n).direct.record(n)
        norms, wanted_norms = np.empty((2, self._weights.size))
        slopes, rates = np.empty((2, n))
        return _GroupShrinkage(
            groups=self.groups,
            weights=self._weights,
            norms=norms,
            wanted_norms=wanted_norms,
            members=np.argsort(self.groups, kind="stable"),
            ends=np.bincount(self.groups).cumsum(),
            slopes=slopes,
            rates=rates,
        )

    def admissible_metric(self, metric: Vector) -> Vector:
        return metric  # the prox is exact in any diagonal metric

    def thresholds(self) -> float | Vector:
        return self.weight

    def restricted(self, chosen: Indices) -> "GroupL2":
        part = self._twin()
        kept, part.groups = np.unique(self.groups[chosen], return_inverse=True)
        part.labels, part.size = part.groups, chosen.size
        part.weight = part._weights = self._weights[kept]
        return part
