"""The loss of Poisson regression."""

import math
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.core.relaxation import Relaxation, continued_exp
from flcmo_fast.core.settings import LAST_EXPONENT, RELAXATION_MARGIN
from flcmo_fast.model.checks import parameter
from flcmo_fast.model.labels import align
from flcmo_fast.model.smooth.base import Model
from flcmo_fast.model.smooth.intercept import make_sum_zero
from flcmo_fast.model.smooth.link import Link, take_target
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.types import MatrixLike
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Vector


class _PoissonLink(Link):
    relaxation: Relaxation

    def derive(self, predictions: Vector, out: Vector) -> None:
        y, weights, offset, limit = self.target, self.weights, self.offset, self.relaxation.limit
        intercept = self.intercept = _best_intercept(self, predictions) if self.centred else 0.0
        for i in range(out.size):
            out[i] = weights[i] * (
                continued_exp(predictions[i] + intercept + offset[i], limit, 1) - y[i]
            )
        if self.centred:
            make_sum_zero(out)

    def total(self, predictions: Vector) -> float:
        """The true loss, even while the derivatives are those of the relaxation."""
        y, weights, offset, total, top = self.target, self.weights, self.offset, 0.0, -math.inf
        for i in range(y.size):
            if weights[i] > 0.0:
                z = predictions[i] + self.intercept + offset[i]
                total += weights[i] * (continued_exp(z, LAST_EXPONENT, 0) - y[i] * z)
                top = max(top, z)
        self.relaxation.reached = top
        return total

    def curvatures(self, predictions: Vector, out: Vector) -> None:
        weights, offset, limit = self.weights, self.offset, self.relaxation.limit
        for i in range(out.size):
            out[i] = weights[i] * continued_exp(
                predictions[i] + self.intercept + offset[i], limit, 2
            )


@kernel
def _best_intercept(link: _PoissonLink, predictions: Vector) -> float:
    """log Σ wy − log Σ w·exp(z), with the largest z taken out of the sum."""
    y, weights, offset, top = link.target, link.weights, link.offset, -math.inf
    for i in range(y.size):
        if weights[i] > 0.0:
            top = max(top, predictions[i] + offset[i])
    counted = expected = 0.0
    for i in range(y.size):
        if weights[i] > 0.0:
            counted += weights[i] * y[i]
            expected += weights[i] * math.exp(predictions[i] + offset[i] - top)
    return math.log(counted / expected) - top


class Poisson(Loss):
    """f(x) = Σ wᵢ(exp(zᵢ) − yᵢzᵢ), where zᵢ = aᵢᵀx + offsetᵢ + intercept.

    It is the negative log-likelihood of counts y with the means exp(z), less a constant. Beyond
    z = 300 the exponential goes on as a parabola, so nothing overflows.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator
        A row for each count. It is read in place.
    y : array_like
        The counts. They must not be negative, and need not be whole.
    offset : float or array_like, optional
        A known part of each zᵢ, such as the logarithm of the exposure.
    sample_weight : array_like, optional
        The nonnegative factors w.
    intercept : bool
        Whether to fit a constant that is neither penalised nor constrained.

    Examples
    --------
    >>> import numpy as np, flcmo_fast as fl
    >>> f = fl.Poisson([[1, 0], [0, 1]], [6, 4], offset=np.log([2, 8]))
    >>> np.exp(fl.solve(f, None).x).round(6)
    array([3. , 0.5])
    """

    def __init__(
        self,
        A: "MatrixLike",
        y: "ArrayLike",
        *,
        offset: "ArrayLike | None" = None,
        sample_weight: "ArrayLike | None" = None,
        intercept: bool = False,
    ) -> None:
        super().__init__(A, "y", y, sample_weight, intercept)
        counts, weights = self.y, self.row_weights
        if counts.min() < 0.0:
            i = counts.argmin()
            raise ValueError(
                f"y must hold counts, which are not negative, but y[{i}] is {counts[i]}"
            )
        offset = align(self.axes, "offset", offset, "samples")
        self.offset = None if offset is None else parameter("offset", offset)
        if isinstance(self.offset, np.ndarray) and self.offset.size != counts.size:
            raise ValueError(
                f"offset must have {counts.size} entries, one for each row of A, "
                f"but it has {self.offset.size}"
            )
        mean = float(weights @ counts / weights.sum())
        if self.intercept and mean == 0.0:
            weighted = "" if self.sample_weight is None else " with a positive sample_weight"
            raise ValueError(
                f"y has no count above zero{weighted}, so no finite intercept is the best; "
                "pass intercept=False"
            )
        # ℓ″ has no bound; this is its mean at a fit with an intercept.
        self.curvature_bound = mean or 1.0
        self.least = float(weights @ (counts - counts * np.log(counts + (counts == 0.0))))

    @property
    def y(self) -> Vector:
        return self._target

    def tails(self) -> Vector:
        return np.where(self.y == 0.0, -self.row_weights, 0.0)

    def _link(self) -> Link:
        exact = Relaxation(first=LAST_EXPONENT, limit=LAST_EXPONENT)
        link = _PoissonLink(**self._link_fields(), relaxation=exact)
        link.offset[:] = 0.0 if self.offset is None else self.offset
        return link

    def relax(self, model: Model) -> Relaxation | None:
        """Continue exp(z) as a parabola beyond a limit somewhat above the largest log y.

        A model with an intercept needs no relaxation: its means add up to the counts, so they are
        bounded.
        """
        if self.intercept or (loss := model.loss) is None:
            return None
        relaxation = cast(_PoissonLink, loss.link).relaxation
        relaxation.limit = relaxation.first = math.log(max(self.y.max(), 1.0)) + RELAXATION_MARGIN
        if self.offset is not None and np.max(self.offset) > relaxation.limit:
            take_target(loss, self.y, True)  # for ∇f(0)
        return relaxation
