"""The smoothly clipped absolute deviation."""

from flcmo_fast.model.prox.folded import Folded


class SCAD(Folded):
    """g(x) = Σ p(|xᵢ|), where p′ is `weight` up to weight and falls to zero at gamma·weight.

    It is not convex, so "solved" claims a stationary point only.

    Parameters
    ----------
    weight : float or array_like
    gamma : float or array_like
        Above 1. A fixed `step` must be under gamma − 1.

    Examples
    --------
    >>> fl.SCAD(1.0, 3.7).prox([0.5, 2, 4])
    array([0., 1., 4.])
    """

    _knee = 1.0
