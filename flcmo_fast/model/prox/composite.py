"""What terms that are made of other terms have in common."""

from abc import abstractmethod

import numpy as np

from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.model.prox.base import Penalty, Split
from flcmo_fast.runtime.record import Vector


class Composite(Penalty):
    """It has no kernel of its own. A solve works with the terms that `split` gives."""

    @abstractmethod
    def split(self, n: int) -> Split:
        """A term on x that has a prox, and the terms that must be lifted."""

    def value_at(self, x: Vector) -> float:
        direct, mapped = self.split(x.size)
        return direct.value_at(x) + sum(g.value_at(D @ x - center) for g, D, center in mapped)

    def contains(self, x: Vector) -> bool:
        direct, mapped = self.split(x.size)
        return direct.contains(x) and all(
            g.nearly_contains(D @ x - center, abs(D) @ np.abs(x) + np.abs(center))
            for g, D, center in mapped
        )

    def record(self, n: int) -> ProxTerm:
        direct, mapped = self.split(n)
        if mapped:
            raise ValueError(
                f"the prox of {self!r} has no closed form. A solve needs none; for the prox "
                "itself, solve with f = Quadratic(identity / step, -v / step)"
            )
        return direct.record(n)
