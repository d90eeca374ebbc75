"""What `nonlinear=` accepts, and what cannot stand beside it."""

import sys
from typing import Any

import numpy as np

from flcmo_fast.model.nonlinear.base import NonlinearTerm
from flcmo_fast.model.nonlinear.user import Nonlinear


def checked_nonlinear(value: Any) -> tuple[NonlinearTerm, ...] | None:
    """None for an empty list."""
    if isinstance(value, list | tuple):
        return tuple(_term(f"nonlinear[{k}]", term) for k, term in enumerate(value)) or None
    return (_term("nonlinear", value),)


def _term(name: str, value: Any) -> NonlinearTerm:
    if isinstance(value, NonlinearTerm):
        return value
    optimize = sys.modules.get("scipy.optimize")
    if optimize is None or not isinstance(value, optimize.NonlinearConstraint):
        hint = "; wrap a function as Nonlinear(value, jacobian)" if callable(value) else ""
        raise TypeError(
            f"{name} must be a Nonlinear, an Orthonormal or SciPy's NonlinearConstraint, "
            f"not {value!r}{hint}"
        )
    if np.any(value.keep_feasible):
        raise ValueError(
            f"{name} asks for keep_feasible, but only the bounds of g hold at every step"
        )
    lower, upper = (np.squeeze(bound) for bound in (value.lb, value.ub))
    return Nonlinear(value.fun, value.jac if callable(value.jac) else None, lower, upper)
