"""The penalty that a Lasso on columns of unit variance has in the units of the data.

With z = σx the column a/σ has the coefficient z, so δ|z| + ½·l2·z² = δσ|x| + ½·l2·σ²x².
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.model.matrices.spread import means_and_deviations
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.separable import Parameter, Separable
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.runtime.record import Vector


class ColumnScales(NamedTuple):
    """A constant column has no variance. It is scaled to a column of ones, if it is not zero."""

    sizes: Vector
    idle: NDArray[np.bool_]  # the constant columns that can add nothing to the predictions

    def penalty(self, g: Separable) -> Separable:
        """An idle column that is penalised is held at zero, if its bounds allow that.

        It would otherwise meet a constraint for the other columns, at an arbitrary price.
        """
        lower, upper, penalised = g.lower, g.upper, (g.weight > 0.0) | (g.ridge > 0.0)
        if (held := self.idle & penalised & (lower <= 0.0) & (upper >= 0.0)).any():
            lower, upper = np.where(held, 0.0, lower), np.where(held, 0.0, upper)
        ridge: Parameter = g.ridge * self.sizes**2 if np.any(g.ridge) else 0.0
        return Separable(g.weight * self.sizes, ridge, lower, upper)


def column_scales(A: DataMatrix, weights: Vector | None, intercept: bool) -> ColumnScales:
    means, sizes = means_and_deviations(A, weights)
    constant = sizes == 0.0
    idle = constant if intercept else constant & (means == 0.0)
    sizes[constant] = np.abs(means[constant])
    sizes[idle] = sizes.mean(where=~idle) if not idle.all() else 1.0
    return ColumnScales(sizes, idle)


def standardized(problem: Problem) -> Problem:
    """A checked Lasso, whose penalty is therefore in the order of the columns."""
    f, g, _ = problem
    assert isinstance(f, Loss) and isinstance(g, Separable)
    return problem._replace(g=column_scales(f.A, f.sample_weight, f.intercept).penalty(g))
