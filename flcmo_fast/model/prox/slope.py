"""The sorted ℓ1 norm, by pooling adjacent violators."""

import math

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.core.face import Face, free, join, new_cluster
from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.linalg.vectors import copy, fill
from flcmo_fast.model.checks import vector
from flcmo_fast.model.prox.base import NormProx, Penalty
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Vector


@kernel
def _sort_by_falling(keys: Vector, order: Indices, spare: Indices, count: int) -> None:
    """Merge-sort order[:count]; ties keep their order."""
    width = 1
    while width < count:
        for start in range(0, count, 2 * width):
            middle, stop = min(start + width, count), min(start + 2 * width, count)
            i, j = start, middle
            for k in range(start, stop):
                if j == stop or (i < middle and keys[order[i]] >= keys[order[j]]):
                    spare[k], i = order[i], i + 1
                else:
                    spare[k], j = order[j], j + 1
        for k in range(count):
            order[k] = spare[k]
        width *= 2


class _Pooling(NormProx):
    weights: Vector
    keys: Vector  # of each variable
    order: Indices
    spare: Indices
    sums: Vector  # of each pool
    sizes: Indices

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        uneven = False
        for i in range(steps.size):
            uneven |= steps[i] != steps[0]
        if uneven:
            count = _decompose(self, point, steps)
        else:
            count = _rank(self, point, steps[0] * self.weights[-1])
            _pool(self, steps[0], 0, count)
        fill(out, 0.0)
        for i in self.order[:count]:
            if not self.keys[i] <= 0.0:
                out[i] = math.copysign(self.keys[i], point[i])

    def face(self, point: Vector, steps: Vector, x: Vector, face: Face, offset: int) -> bool:
        """Variables with equal |xᵢ| form one cluster, unless their ranks all have the same weight.

        Zeros are fixed, unless the weights of their ranks are zero.
        """
        weights, keys, order = self.weights, self.keys, self.order
        count, start = _rank(self, x, 0.0), 0
        for stop in range(1, count + 1):
            if stop == count or keys[order[stop]] != keys[order[start]]:
                for k in range(start, stop):
                    if k == start or weights[start] == weights[stop - 1]:
                        new_cluster(face, 0.0, 0.0)
                    sign = math.copysign(1.0, x[order[k]])
                    join(face, offset + order[k], sign, sign * weights[k])
                start = stop
        if count < x.size and weights[count] == 0.0:
            for i in range(x.size):
                if x[i] == 0.0:
                    free(face, offset + i, 0.0, 0.0, 0.0)
        return True

    def nearest_subgradient(self, x: Vector, wanted: Vector, subgradient: Vector) -> bool:
        """In each cluster of equal |xᵢ|, project `wanted` on the permutahedron of its weights.

        The projection is `wanted` minus the isotonic fit of its excess over the weights. Where x =
        0, only a positive excess is subtracted.
        """
        keys, order, count = self.keys, self.order, 0
        for i in range(x.size):
            keys[i] = wanted[i] if x[i] > 0.0 else -wanted[i] if x[i] else abs(wanted[i])
            subgradient[i] = abs(x[i])
            if x[i] or not keys[i] <= self.weights[-1]:
                order[count] = i
                count += 1
        _sort_by_falling(keys, order, self.spare, count)
        _sort_by_falling(subgradient, order, self.spare, count)
        copy(wanted, subgradient)
        start = 0
        for stop in range(1, count + 1):
            if stop == count or abs(x[order[stop]]) != abs(x[order[start]]):
                _pool(self, 1.0, start, stop)
                start = stop
        for i in order[:count]:
            if x[i] or keys[i] > 0.0:
                subgradient[i] -= keys[i] if (x[i] if x[i] else wanted[i]) > 0.0 else -keys[i]
        return True

    def value(self, x: Vector) -> float:
        total = 0.0
        for k in range(_rank(self, x, 0.0)):
            total += self.weights[k] * self.keys[self.order[k]]
        return total

    def dual_scale(self, v: Vector) -> float:
        """The k largest |s·vᵢ| may add up to no more than the k largest weights."""
        scale, allowed, total = 1.0, 0.0, 0.0
        for k in range(_rank(self, v, self.weights[-1])):
            allowed, total = allowed + self.weights[k], total + self.keys[self.order[k]]
            scale = min(scale, allowed / total)
        return scale


@kernel
def _rank(pooling: _Pooling, x: Vector, least: float) -> int:
    """Set the keys to |x|, sort those above `least` in falling order, and return their count."""
    keys, order, count = pooling.keys, pooling.order, 0
    for i in range(x.size):
        keys[i] = abs(x[i])
        if not keys[i] <= least:
            order[count] = i
            count += 1
    _sort_by_falling(keys, order, pooling.spare, count)
    return count


@kernel
def _pool(pooling: _Pooling, step: float, start: int, stop: int) -> None:
    """Replace the keys of these ranks by the falling sequence nearest to key − step·weight."""
    keys, order, sums, sizes = pooling.keys, pooling.order, pooling.sums, pooling.sizes
    pools = 0
    for k in range(start, stop):
        total, size = keys[order[k]] - step * pooling.weights[k], 1
        while pools > 0 and sums[pools - 1] * size <= total * sizes[pools - 1]:
            pools -= 1
            total, size = total + sums[pools], size + sizes[pools]
        sums[pools], sizes[pools] = total, size
        pools += 1
    for pool in range(pools):
        for i in order[start : start + sizes[pool]]:
            keys[i] = sums[pool] / sizes[pool]
        start += sizes[pool]


@kernel
def _decompose(pooling: _Pooling, point: Vector, steps: Vector) -> int:
    """The prox for unequal steps, where |point| does not give the order of |x|.

    This is Fujishige's decomposition algorithm. Give a run of ranks its best common magnitude t.
    Each variable then needs the subgradient (|pointᵢ| − t)/stepsᵢ. If the k largest of those add up
    to more than the run's first k weights, the k with the greatest surplus splits the run: those
    variables lie above t, and the rest do not.

    Sets the keys to |x|, and returns a count of ranks beyond which x is zero.
    """
    weights, subgradients, order, ends = pooling.weights, pooling.keys, pooling.order, pooling.sizes
    count = start = depth = 0
    for i in range(point.size):
        if not abs(point[i]) <= steps[i] * weights[-1]:
            order[count] = i
            count += 1
    ends[0] = count
    while start < count:
        run, allowed = order[start : ends[depth]], weights[start : ends[depth]]
        excess, rate, shortest = 0.0, 0.0, run[0]
        for k in range(run.size):
            i = run[k]
            excess, rate = excess + (abs(point[i]) / steps[i] - allowed[k]), rate + 1.0 / steps[i]
            shortest = i if steps[i] < steps[shortest] else shortest
        magnitude, rest = 0.0 if excess < 0.0 else excess / rate, 0.0
        for k in range(run.size):
            i = run[k]
            subgradients[i] = (abs(point[i]) - magnitude) / steps[i]
            rest += allowed[k] - (0.0 if i == shortest else subgradients[i])
        # Dividing by the shortest step would magnify the rounding of t, so take that subgradient
        # from the sum, which must equal the sum of the weights.
        if magnitude > 0.0:
            subgradients[shortest] = rest
        _sort_by_falling(subgradients, run, pooling.spare, run.size)
        above, surplus = 0, 0.0
        for k in range(run.size - 1):
            surplus += subgradients[run[k]] - allowed[k]
            if surplus > 0.0:
                above, surplus = k + 1, 0.0
        if above:
            depth += 1
            ends[depth] = start + above
            continue
        for i in run:
            subgradients[i] = magnitude
        start, depth = ends[depth], depth - 1
    return count


class Slope(Penalty):
    """g(x) = Σ weightsₖ·(the k-th largest |xᵢ|).

    Parameters
    ----------
    weights : array_like
        As many as there are variables. They are nonnegative and do not rise.

    Examples
    --------
    >>> fl.Slope([2, 1, 0]).prox([1, 5, -3])
    array([ 1.,  3., -2.])
    """

    def __init__(self, weights: "ArrayLike") -> None:
        self.weights = weights = vector("weights", weights)
        if weights.size == 0 or weights.min() < 0.0:
            found = f"the least is {weights.min()}" if weights.size else "there are none"
            raise ValueError(f"weights must be at least 0, one for each variable, but {found}")
        if (rises := np.diff(weights) > 0.0).any():
            k = rises.argmax()
            raise ValueError(
                f"weights must not rise, but weights[{k}] is {weights[k]} "
                f"and weights[{k + 1}] is {weights[k + 1]}"
            )
        self._fit(weights=weights)

    def restricted(self, chosen: Indices) -> "Slope":
        return Slope(self.weights[: chosen.size])

    def admissible_metric(self, metric: Vector) -> Vector:
        return metric  # the prox is exact in any diagonal metric

    def record(self, n: int) -> ProxTerm:
        order, spare, sizes = np.empty((3, n), np.int64)
        keys, sums = np.empty((2, n))
        return _Pooling(
            weights=self.weights, keys=keys, order=order, spare=spare, sums=sums, sizes=sizes
        )
