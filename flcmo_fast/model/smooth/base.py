"""What a term f provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.core.interfaces import SmoothTerm
from flcmo_fast.core.relaxation import Relaxation
from flcmo_fast.model.checks import vector
from flcmo_fast.model.describe import describe
from flcmo_fast.model.labels import Labelled, align
from flcmo_fast.model.prox.base import Mapped
from flcmo_fast.model.smooth.link import LossTerm
from flcmo_fast.runtime.record import Matrix, Vector
from flcmo_fast.runtime.sharing import Job


class Model(NamedTuple):
    """f made ready for one solver."""

    record: SmoothTerm
    diagonal: Vector | None  # of ∇²f or a bound on it; None if unknown
    cost: float  # entries read by a gradient
    hessian: Matrix | None = None  # if it is constant and at hand; its lower triangle counts
    loss: LossTerm | None = None  # f on the user's data, if it is a loss; it may be `record`
    squares: Vector | None = None  # `diagonal` before an intercept centres it, if it differs
    job: Job | None = None  # the product in the gradient that other threads can assist


class SmoothFunction(Labelled, ABC):
    """Immutable, so that solvers and threads can share it; scratch space lives in its records."""

    _documented = "value", "gradient"
    size: int | None = None  # of x, if the parameters fix it
    sized_by = ""  # the parameter that does, with its shape
    convex: bool | None = True  # None if unknown
    quadratic = False  # whether ∇²f is constant
    asymptotic = False  # whether f is a loss that nears zero without ever reaching it
    lipschitz: float | None = None  # of ∇f, if the user gave it

    @abstractmethod
    def value_at(self, x: Vector) -> float:
        """f(x)."""

    @abstractmethod
    def model(self, n: int) -> Model:
        """The compiled gradient for n variables, with scratch space of its own."""

    def gradient_at(self, x: Vector) -> Vector:
        out = np.empty_like(x)
        self.model(x.size).record.gradient(x, out)
        return out

    def model_like(self, other: Model) -> Model:
        """The same, sharing the tables of a model that differs in its linear term or target."""
        return self.model(other.record.gradient_at_zero.size)

    def tails(self) -> Vector | None:
        """±weight for each row whose loss falls for ever as its prediction rises or falls."""
        return None

    def split(self) -> tuple[SmoothFunction, tuple[Mapped, ...]]:
        """f as a smooth term, and terms on Dx that a solve lifts."""
        return self, ()

    def relax(self, model: Model) -> Relaxation | None:
        """Give the model's derivatives a bounded curvature, for a driver that tightens them."""
        return None

    def hessian(self) -> Matrix | None:
        """The constant ∇²f as a dense table; None if there is none."""
        return None

    def updated(self, q: Any, b: Any) -> SmoothFunction:
        """A copy with another linear term or target, and the same ∇²f."""
        name, owner = ("q", "Quadratic") if q is not None else ("b", "a loss with a target b")
        raise ValueError(f"{name} can be updated only for {owner}, but f is {type(self).__name__}")

    def with_matrix(self, name: str, matrix: Any) -> SmoothFunction:
        """A checked copy with another W or A, of the same shape."""
        owner = "Quadratic" if name == "W" else "a loss on a data matrix"
        raise ValueError(f"{name} can be updated only for {owner}, but f is {type(self).__name__}")

    def __repr__(self) -> str:
        return describe(self)

    def value(self, x: ArrayLike) -> float:
        """f(x)."""
        return self.value_at(vector("x", align(self.axes.copy(), "x", x, "variables"), self.size))

    def gradient(self, x: ArrayLike) -> Vector:
        """∇f(x)."""
        return self.gradient_at(
            vector("x", align(self.axes.copy(), "x", x, "variables"), self.size)
        )
