"""The noise scale σ, estimated together with the coefficients."""

import functools
import math
from collections.abc import Callable

from scipy.optimize import brentq
from scipy.special import ndtri

from flcmo_fast.model.checks import count


def theoretical_alpha(n_samples: int, n_features: int) -> float:
    """An `alpha` for ``concomitant=True`` that needs no tuning, if X's columns have unit variance.

    It is √(2/n)·L, where L = Φ⁻¹(1 − k/p) and k = L⁴ + 2L².

    Parameters
    ----------
    n_samples, n_features : int
        n and p, the shape of X.

    Returns
    -------
    float

    Examples
    --------
    >>> from flcmo_fast.estimators import theoretical_alpha
    >>> round(theoretical_alpha(100, 1000), 2)
    0.28
    """
    n, p = count("n_samples", n_samples, 1), count("n_features", n_features, 1)

    def excess(share: float) -> float:
        return ndtri(share) ** 4 + 2.0 * ndtri(share) ** 2 - share * p

    return -math.sqrt(2.0 / n) * float(ndtri(brentq(excess, 1e-300, 0.5, xtol=1e-300)))


def joint_scale(spread: Callable[[float], float], start: float, floor: float, tol: float) -> float:
    """The σ ≥ floor that equals √spread(σ), the size of the errors of the best fit for that σ.

    The objective is convex in σ, so spread(σ) − σ² changes sign once. It is also piecewise
    linear in σ², so the secant steps of Brent's method end on the root itself.
    """

    @functools.cache
    def excess(variance: float) -> float:
        gap = spread(math.sqrt(variance)) - variance
        return 0.0 if abs(gap) <= tol * variance else gap

    least = floor * floor
    near = far = max(start * start, least)
    rising, stride = excess(near) > 0.0, 1.25
    while excess(far) != 0.0 and (excess(far) > 0.0) == rising:
        if far == least and not rising:
            return floor
        near, far = far, far * stride if rising else max(far / stride, least)
        stride = min(stride * stride, 16.0)
    if excess(far) != 0.0:
        far = brentq(excess, near, far, xtol=1e-300, rtol=max(tol, 1e-14))
    return math.sqrt(far)
