"""A loss in compiled code: a link, which is a function of the predictions Ax, and the matrix."""

import math

from flcmo_fast.core.interfaces import LinearMap, SmoothTerm
from flcmo_fast.linalg.vectors import dot, fill
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Record, Vector, on_demand, virtual


class Link(Record):
    target: Vector
    weights: Vector
    offset: Vector  # is added to the predictions; a loss with a target b keeps it zero
    centred: bool  # whether there is an intercept
    intercept: float  # the best one for the last predictions

    @virtual
    def derive(self, predictions: Vector, out: Vector) -> None:
        """Set the intercept, then outᵢ = wᵢ·ℓ′(predictionsᵢ + intercept, targetᵢ)."""

    @virtual
    def total(self, predictions: Vector) -> float:
        """Σ wᵢ·ℓ(predictionsᵢ + intercept, targetᵢ), with the intercept as it stands."""

    @on_demand
    def curvatures(self, predictions: Vector, out: Vector) -> None:
        """outᵢ = wᵢ·ℓ″(predictionsᵢ + intercept, targetᵢ), likewise."""


class LossTerm(SmoothTerm):
    A: LinearMap
    link: Link
    predictions: Vector
    slopes: Vector
    constants: Indices  # the columns that the intercept stands in for
    means: Vector  # that were taken out of the columns of A; empty if none were
    target_offset: float  # that was taken out of the target
    shifts: bool  # whether the intercept can stand in for such a constant
    target_norm: float

    def gradient(self, x: Vector, out: Vector) -> None:
        self.A.apply(x, self.predictions, False)
        _transposed_product(self, out)

    def evaluate(self, x: Vector, gradient: Vector) -> float:
        self.gradient(x, gradient)
        return self.link.total(self.predictions)


@kernel
def _transposed_product(loss: LossTerm, out: Vector) -> None:
    """Aᵀℓ′(predictions). On a constant column its rounding error would be a slope without end."""
    loss.link.derive(loss.predictions, loss.slopes)
    loss.A.apply(loss.slopes, out, True)
    constants = loss.constants
    for k in range(constants.size):
        out[constants[k]] = 0.0


@entry
def take_target(loss: LossTerm, b: Vector, with_gradient: bool) -> None:
    """Set the target, less the constant that all its entries share; and ∇f(0) if asked."""
    target, weights, least, most = loss.link.target, loss.link.weights, math.inf, -math.inf
    for i in range(b.size if loss.shifts else 0):
        if weights[i] > 0.0:
            least, most = min(least, b[i]), max(most, b[i])
    shared, squares = min(max(0.0, least), most) if loss.shifts else 0.0, 0.0
    for i in range(b.size):
        target[i] = b[i] - shared
        squares += weights[i] * target[i] * target[i]
    loss.target_offset, loss.target_norm = shared, math.sqrt(squares)
    if with_gradient:
        fill(loss.predictions, 0.0)
        _transposed_product(loss, loss.gradient_at_zero)


@entry
def intercept_at(loss: LossTerm, x: Vector) -> float:
    """On the user's data, for the x at which the loss was evaluated last."""
    return loss.link.intercept + loss.target_offset - dot(loss.means, x)
