"""Entries that only the tolerance keeps off zero, as where the solution is not unique."""

import numpy as np

from flcmo_fast.result import Result, Status
from flcmo_fast.routes.full import FullRoute
from flcmo_fast.routes.watch import Watch

_LIMITS = 1e-7, 1e-9  # of the scale of x; the second is tried if the first takes too much


def dusted(route: FullRoute, result: Result, watch: Watch) -> Result:
    """The route's last result with such entries at zero, if the certificate still passes."""
    if result.status is not Status.SOLVED:
        return result
    state, x = route.run.state, result.x
    sizes = np.abs(x) / state.root
    first_move = state.step * np.abs(state.root * route.model.record.origin).max()
    scale, least = max(sizes.max(), first_move), sizes.min(where=x != 0.0, initial=np.inf)
    for limit in _LIMITS:
        if least > limit * scale:
            break
        if clean := route.certified(np.where(sizes <= limit * scale, 0.0, x), watch):
            return clean
    return result
