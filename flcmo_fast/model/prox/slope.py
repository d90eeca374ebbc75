"""The sorted ℓ1 norm, by pooling adjacent violators."""

from typing import Any

import numpy as np

from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.model.checks import vector
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Vector


@kernel
def _sort_by_falling_size(x: Vector, order: Indices, spare: Indices, count: int) -> None:
    """Merge-sort order[:count]."""
    width = 1
    while width < count:
        for start in range(0, count, 2 * width):
            middle, stop = min(start + width, count), min(start + 2 * width, count)
            i, j = start, middle
            for k in range(start, stop):
                if j == stop or (i < middle and abs(x[order[i]]) >= abs(x[order[j]])):
                    spare[k], i = order[i], i + 1
                else:
                    spare[k], j = order[j], j + 1
        for k in range(count):
            order[k] = spare[k]
        width *= 2


class _Pooling(ProxTerm):
    weights: Vector
    order: Indices
    spare: Indices
    sums: Vector  # of each pool
    sizes: Indices

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        weights, order, sums, sizes = self.weights, self.order, self.sums, self.sizes
        step, count = steps[0], 0
        for i in range(point.size):  # what is under the least threshold needs no rank
            out[i] = 0.0
            if not abs(point[i]) <= step * weights[-1]:
                order[count] = i
                count += 1
        _sort_by_falling_size(point, order, self.spare, count)
        pools = 0
        for k in range(count):
            total, size = abs(point[order[k]]) - step * weights[k], 1
            while pools > 0 and sums[pools - 1] * size <= total * sizes[pools - 1]:
                pools -= 1
                total, size = total + sums[pools], size + sizes[pools]
            sums[pools], sizes[pools] = total, size
            pools += 1
        start = 0
        for pool in range(pools):
            level = sums[pool] / sizes[pool]
            if not level <= 0.0:
                for i in order[start : start + sizes[pool]]:
                    out[i] = -level if point[i] < 0.0 else level
            start += sizes[pool]


class Slope(Penalty):
    """g(x) = Σ weightsₖ·(the k-th largest |xᵢ|). The weights are nonnegative and do not rise."""

    def __init__(self, weights: Any) -> None:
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

    def value_at(self, x: Vector) -> float:
        return float((self.weights[::-1] * np.sort(np.abs(x))).sum())

    def recession(self, r: Vector) -> float:
        return self.value_at(r)

    def record(self, n: int) -> ProxTerm:
        order, spare, sizes = np.empty((3, n), np.int64)
        return _Pooling(
            weights=self.weights, order=order, spare=spare, sums=np.empty(n), sizes=sizes
        )
