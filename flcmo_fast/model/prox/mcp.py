"""The minimax concave penalty."""

from flcmo_fast.model.prox.folded import Folded


class MCP(Folded):
    """g(x) = Σ p(|xᵢ|), where p(t) = weight·t − t²/(2·gamma) up to gamma·weight and is flat beyond.

    Each parameter is a number or a vector. A fixed step must be under gamma. The penalty is
    not convex, so "solved" claims a stationary point only.
    """

    _knee = 0.0
