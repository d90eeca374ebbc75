"""The graph of the rectifier."""

import math

import numpy as np

from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.runtime.record import Vector


class _GraphProjection(ProxTerm):
    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        """The nearer of the projections on the graph's two rays."""
        half = point.size // 2
        inputs, outputs, input_steps, output_steps = (
            point[:half], point[half:], steps[:half], steps[half:]
        )  # fmt: skip
        new_inputs, new_outputs = out[:half], out[half:]
        for i in range(half):
            z, a, for_z, for_a = inputs[i], outputs[i], output_steps[i], input_steps[i]
            off, on = min(z, 0.0), max((for_z * z + for_a * a) / (for_z + for_a), 0.0)
            # Of two orthogonal projections of a point, the longer is the nearer.
            is_on = (for_z + for_a) * on * on > for_z * off * off
            new_inputs[i], new_outputs[i] = on if is_on else off, on if is_on else 0.0

    def value(self, x: Vector) -> float:
        return 0.0

    def support(self, t: Vector) -> float:
        """The graph's rays point along (−1, 0) and (1, 1)."""
        half = t.size // 2
        for i in range(half):
            if not 0.0 <= t[i] <= -t[half + i]:
                return math.inf
        return 0.0


class ReluGraph(Penalty):
    """The constraint a = max(z, 0), where z is the first half of x and a the second.

    It is not convex, so "solved" claims a stationary point only.

    Examples
    --------
    >>> fl.ReluGraph().prox([1, -2, 3, 1])
    array([ 2., -2.,  2.,  0.])
    """

    convex = False
    indicator = True

    def check_size(self, n: int) -> None:
        if n % 2:
            raise ValueError(f"ReluGraph needs an even number of variables (z, a), not {n}")

    def contains(self, x: Vector) -> bool:
        z, a = np.split(x, 2)
        return np.array_equal(a, np.maximum(z, 0.0))

    def domain_bounds(self, n: int) -> tuple[Vector, Vector]:
        return np.repeat([-np.inf, 0.0], n // 2), np.full(n, np.inf)

    def record(self, n: int) -> ProxTerm:
        return _GraphProjection()

    def admissible_metric(self, metric: Vector) -> Vector:
        return metric  # the projection is exact in any diagonal metric
