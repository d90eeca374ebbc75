"""The minimax concave penalty."""

from flcmo_fast.model.prox.folded import Folded


class MCP(Folded):
    """g(x) = Σ p(|xᵢ|), where the slope p′ falls from `weight` at 0 to zero at gamma·weight.

    It is not convex, so "solved" claims a stationary point only.

    Parameters
    ----------
    weight : float or array_like
    gamma : float or array_like
        Above 0. A fixed `step` must be under gamma.

    Examples
    --------
    >>> fl.MCP(1.0, 3.0).prox([0.5, 2, 4])
    array([0. , 1.5, 4. ])
    """

    _knee = 0.0
