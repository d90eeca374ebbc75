"""Sums g₁ + g₂ whose prox is a composition, prox₂(prox₁(v)).

That holds if ∂g₁(x) ⊆ ∂g₁(prox₂(x)) for all x (Yu, "On decomposing the proximal map", 2013). Two
cases are used. Group shrinkage keeps signs and zeros, so it may follow a weighted ℓ1 norm. The same
scalar prox on every variable keeps order and ties, so it may follow total variation.
"""

import numpy as np

from flcmo_fast.core.face import Face, join, new_cluster
from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.core.separable import SeparableProx, is_smooth, slope_at
from flcmo_fast.linalg.vectors import EPSILON
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.group_l2 import GroupL2
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.prox.total_variation import TotalVariation
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Vector


class _Chain(ProxTerm):
    first: ProxTerm  # positively homogeneous
    second: ProxTerm
    separable: SeparableProx  # one of the two
    coupled: ProxTerm  # the other
    between: Vector
    part: Vector
    ones: Vector

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        self.first.prox(point, steps, self.between)
        self.second.prox(self.between, steps, out)

    def face(self, point: Vector, steps: Vector, x: Vector, face: Face, offset: int) -> bool:
        """The coupled term's face, less the clusters that sit on a kink or a bound."""
        g, kept, group = self.separable, face.count, face.groups
        self.coupled.face(point, steps, x, face, offset)
        count, begin = face.count, face.starts[kept]
        face.dimension, face.count, face.size = face.dimension - (count - kept), kept, begin
        for c in range(kept, count):
            members, begin = face.members[begin : face.starts[c + 1]], face.starts[c + 1]
            if group < face.groups and face.first[group] == c:
                face.first[group] = face.count
            if is_smooth(g, x[members[0] - offset], members[0] - offset):
                ridge = members.size * g.ridge[members[0] - offset]
                new_cluster(face, face.curvature[c] + ridge, face.direction[c])
                for k in range(members.size):
                    i = members[k]
                    join(face, i, 1.0, face.slope[i] + slope_at(g, x[i - offset], i - offset))
            if group < face.groups and face.stop[group] == c + 1:
                face.stop[group], group = face.count, group + 1
        return True

    def nearest_subgradient(self, x: Vector, wanted: Vector, subgradient: Vector) -> bool:
        rest, part = self.between, self.part
        self.first.nearest_subgradient(x, wanted, part)
        for i in range(x.size):
            rest[i] = wanted[i] - part[i]
        self.second.nearest_subgradient(x, rest, subgradient)
        for i in range(x.size):
            subgradient[i] += part[i]
        return True

    def value(self, x: Vector) -> float:
        return self.first.value(x) + self.second.value(x)

    def dual_scale(self, v: Vector) -> float:
        low, high, scale = 0.0, 1.0, 1.0
        while high - low > EPSILON:
            _leave_to_second(self, v, scale)
            low, high = (
                (scale, high) if self.second.dual_scale(self.between) == 1.0 else (low, scale)
            )
            scale = 0.5 * (low + high)
        return low

    def fenchel_gap(self, x: Vector, v: Vector, scale: float) -> float:
        _leave_to_second(self, v, scale)
        rest, gap = self.between, self.first.value(x)
        for i in range(x.size):
            gap -= (scale * v[i] - rest[i]) * x[i]
        return gap + self.second.fenchel_gap(x, rest, 1.0)

    def support(self, t: Vector) -> float:
        return min(self.first.support(t), self.second.support(t))

    def recession(self, r: Vector) -> float:
        return self.first.recession(r) + self.second.recession(r)


@kernel
def _leave_to_second(chain: _Chain, v: Vector, scale: float) -> None:
    """Set between = prox₁(scale·v).

    By Moreau's decomposition the remainder, scale·v − between, is where g₁'s conjugate is zero.
    """
    for i in range(v.size):
        chain.part[i] = scale * v[i]
    chain.first.prox(chain.part, chain.ones, chain.between)


class Chained(Penalty):
    def __init__(self, separable: Separable, coupled: Penalty) -> None:
        self.separable, self.coupled = separable, coupled

    def contains(self, x: Vector) -> bool:
        return self.separable.contains(x)

    def admissible_metric(self, metric: Vector) -> Vector:
        if isinstance(self.coupled, GroupL2):
            return self.coupled.admissible_metric(metric)
        return super().admissible_metric(metric)  # unequal steps would break the ties

    def couplings(self, n: int) -> tuple[Indices, Indices]:
        return self.coupled.couplings(n)

    def restricted(self, chosen: Indices) -> "Chained":
        return Chained(self.separable.restricted(chosen), self.coupled.restricted(chosen))

    def domain_bounds(self, n: int) -> tuple[Vector, Vector]:
        return self.separable.domain_bounds(n)

    def record(self, n: int) -> ProxTerm:
        separable, coupled = self.separable.record(n), self.coupled.record(n)
        grouped = isinstance(self.coupled, GroupL2)
        return _Chain(
            first=separable if grouped else coupled,
            second=coupled if grouped else separable,
            separable=separable,
            coupled=coupled,
            between=np.empty(n),
            part=np.empty(n),
            ones=np.ones(n),
        )


def chained(separable: Separable, other: Penalty) -> Chained | None:
    """Their sum, if it has such a prox."""
    uniform = all(np.min(parameter) == np.max(parameter) for parameter in separable.parameters)
    cone = all(np.all((b == 0.0) | np.isinf(b)) for b in (separable.lower, separable.upper))
    homogeneous = cone and separable.plain and not np.any(separable.ridge)
    if isinstance(other, TotalVariation) and uniform or isinstance(other, GroupL2) and homogeneous:
        return Chained(separable, other)
    return None
