"""The diagonal scaling M of the variables, which makes the iteration indifferent to units."""

import numpy as np

from flcmo_fast.affine.affine import Affine
from flcmo_fast.kernels.record import Vector
from flcmo_fast.prox.base import Penalty

_EVEN = 8.0  # a spread of scales that is not worth a factor of its own
_SWEEPS = 10


def choose_metric(diagonal: Vector | None, g: Penalty, constraint: Affine) -> Vector | None:
    """1/∇²fᵢᵢ where f curves, and from the columns of C elsewhere. None is the identity."""
    if diagonal is None or constraint._metric is not None:
        return constraint._metric
    least, most = diagonal.min(), diagonal.max()
    if least > 0.0 and most <= _EVEN * least:
        return None
    flat = diagonal <= 1e-30 * most
    metric = 1.0 / np.where(flat, 1.0, diagonal)
    if flat.any():
        metric[flat] = 1.0 if flat.all() else np.median(metric[~flat])
        _equilibrate(metric, flat, constraint)
    metric = g._tie(metric)
    return None if metric.max() <= _EVEN * metric.min() else metric


def _equilibrate(metric: Vector, flat: Vector, constraint: Affine) -> None:
    """Scale the flat variables so that their columns of C weigh as much as the others."""
    squares = constraint.C * constraint.C
    for _ in range(_SWEEPS):
        rows = squares @ metric
        columns = np.divide(1.0, rows, out=np.zeros_like(rows), where=rows > 0.0) @ squares
        used = columns > 0.0
        if not (free := flat & used).any():
            return
        metric[free] = (columns * metric)[used].mean() / columns[free]
