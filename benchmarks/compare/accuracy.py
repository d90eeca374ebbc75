"""The rule of equal accuracy, applied to every solver alike."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

ACCURACY = 1e-6


def kkt_error(gradient: np.ndarray, x: np.ndarray, delta: float, C: Any = None) -> float:
    """The optimality conditions' largest error over δ, with λ fitted on the support."""
    support = x != 0
    if C is not None and support.any():
        columns = sp.csc_array(C)[:, support].toarray().T
        wanted = -(gradient + delta * np.sign(x))[support]
        multipliers = np.linalg.lstsq(columns, wanted)[0]
        for row in (~columns.any(axis=0)).nonzero()[0]:  # a zero-sum row off the support
            own = gradient[sp.csr_array(C)[[row]].indices]
            multipliers[row] = -(own.max() + own.min()) / 2
        gradient = gradient + multipliers @ C
    errors = np.where(support, np.abs(gradient + delta * np.sign(x)), np.abs(gradient) - delta)
    return max(errors.max(), 0.0) / delta


def distance(x: np.ndarray, optimum: np.ndarray) -> float:
    return float(np.linalg.norm(x - optimum) / (np.linalg.norm(optimum) or 1.0))


def loosest(
    solve: Callable[[float], Any], error: Callable[[Any], float], tolerances: Iterable[float]
) -> tuple[Callable[[], Any], float]:
    """The solver at the first of its tolerances that is accurate enough, and its error there."""
    for tol in tolerances:
        if (reached := error(solve(tol))) <= ACCURACY:
            break
    return lambda: solve(tol), reached
