"""The nuclear norm."""

import math
from typing import Any

from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.linalg.svd import Svd, decompose, new_svd
from flcmo_fast.linalg.vectors import fill
from flcmo_fast.model.checks import count, scalar
from flcmo_fast.model.prox.base import NormProx, Penalty
from flcmo_fast.runtime.record import Vector


class _SingularShrinkage(NormProx):
    svd: Svd
    weight: float

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        if not decompose(self.svd, point):
            fill(out, math.nan)
            return
        left, values, right = self.svd.left, self.svd.values, self.svd.right
        threshold, columns = steps[0] * self.weight, right.shape[1]
        fill(out, 0.0)
        for i in range(len(left)):
            row = out[i * columns : (i + 1) * columns]
            for k in range(values.size):
                if values[k] <= threshold:
                    break
                share = left[i, k] * (values[k] - threshold)
                for j in range(columns):
                    row[j] += share * right[k, j]

    def value(self, x: Vector) -> float:
        if not decompose(self.svd, x):
            return math.nan
        total = 0.0
        for k in range(self.svd.values.size):
            total += self.svd.values[k]
        return self.weight * total

    def dual_scale(self, v: Vector) -> float:
        if not decompose(self.svd, v):
            return 0.0
        return self.weight / self.svd.values[0] if self.svd.values[0] > self.weight else 1.0


class Nuclear(Penalty):
    """g(x) = weight·(the sum of the singular values of x.reshape(shape)), with x in C order."""

    sized_by = "shape"

    def __init__(self, shape: Any, weight: float) -> None:
        try:
            rows, columns = shape
        except (TypeError, ValueError):
            raise ValueError(f"shape must be a pair (rows, columns), not {shape!r}") from None
        self.shape = count("shape[0]", rows, 1), count("shape[1]", columns, 1)
        self.weight = scalar("weight", weight, 0.0)
        self.size = math.prod(self.shape)
        self.cost = 20.0 * self.size * min(self.shape)

    def record(self, n: int) -> ProxTerm:
        return _SingularShrinkage(svd=new_svd(*self.shape), weight=self.weight)
