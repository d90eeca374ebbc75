"""g(x − center), which is what `Composed` comes to when it has no D."""

import numpy as np

from flcmo_fast.core.face import Face
from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.linalg.vectors import dot
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Vector


class _ShiftedProx(ProxTerm):
    inner: ProxTerm
    center: Vector
    last: Vector  # what the inner prox gave last, before the centre was added
    argument: Vector

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        center, last, argument = self.center, self.last, self.argument
        for i in range(point.size):
            argument[i] = point[i] - center[i]
        self.inner.prox(argument, steps, last)
        for i in range(point.size):
            out[i] = center[i] + last[i]

    def face(self, point: Vector, steps: Vector, x: Vector, face: Face, offset: int) -> bool:
        for i in range(point.size):
            self.argument[i] = point[i] - self.center[i]
        return self.inner.face(self.argument, steps, self.last, face, offset)

    def face_root(self, face: Face, w: Vector) -> None:
        self.inner.face_root(face, w)

    def nearest_subgradient(self, x: Vector, wanted: Vector, subgradient: Vector) -> bool:
        _unshift(self, x)
        return self.inner.nearest_subgradient(self.argument, wanted, subgradient)

    def value(self, x: Vector) -> float:
        _unshift(self, x)
        return self.inner.value(self.argument)

    def dual_scale(self, v: Vector) -> float:
        return self.inner.dual_scale(v)

    def fenchel_gap(self, x: Vector, v: Vector, scale: float) -> float:
        _unshift(self, x)
        return self.inner.fenchel_gap(self.argument, v, scale)

    def support(self, t: Vector) -> float:
        return self.inner.support(t) + dot(t, self.center)

    def recession(self, r: Vector) -> float:
        return self.inner.recession(r)


@kernel
def _unshift(term: _ShiftedProx, x: Vector) -> None:
    """Set argument = x − center.

    Where x is the last prox's output, use the inner prox's own value. Adding and subtracting the
    centre would round away its exact ties.
    """
    center, last, argument = term.center, term.last, term.argument
    for i in range(x.size):
        argument[i] = last[i] if center[i] + last[i] == x[i] else x[i] - center[i]


class Shifted(Penalty):
    sized_by = "center"

    def __init__(self, g: Penalty, center: Vector) -> None:
        self.g, self.center, self.size = g, center, center.size
        self.inherit([g])

    def value_at(self, x: Vector) -> float:
        return self.g.value_at(x - self.center)

    def contains(self, x: Vector) -> bool:
        return self.g.nearly_contains(x - self.center, np.abs(x) + np.abs(self.center))

    def admissible_metric(self, metric: Vector) -> Vector:
        return self.g.admissible_metric(metric)

    def couplings(self, n: int) -> tuple[Indices, Indices]:
        return self.g.couplings(n)

    def longest_steps(self, n: int) -> Vector:
        return self.g.longest_steps(n)

    def domain_bounds(self, n: int) -> tuple[Vector, Vector]:
        lower, upper = self.g.domain_bounds(n)
        return lower + self.center, upper + self.center

    def record(self, n: int) -> ProxTerm:
        last, argument = np.zeros((2, n))
        return _ShiftedProx(
            inner=self.g.record(n), center=self.center, last=last, argument=argument
        )


def shifted(g: Penalty, center: Vector) -> Penalty:
    if not isinstance(g, Separable):
        return Shifted(g, center)
    if g.vanishes:
        return g
    lower, upper = g.lower + center, g.upper + center
    return Separable(g.weight, g.ridge, lower, upper, g.center + center, g.tilt)
