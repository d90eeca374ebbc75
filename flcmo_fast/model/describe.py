"""The repr of a term: a call of its constructor, with large arguments abridged."""

import inspect
import math
from typing import Any

import numpy as np

from flcmo_fast.pickles import Stored, public_base

_SHOWN = 6  # entries


def describe(term: Stored) -> str:
    parameters = inspect.signature(public_base(type(term))).parameters
    shown = (
        f"{name}={_brief(value)}"
        for name, value in term._arguments().items()
        if not _is_default(value, parameters[name].default)
    )
    return f"{type(term).__name__}({', '.join(shown)})"


def _is_default(value: Any, default: Any) -> bool:
    no_bound = default is None and isinstance(value, float) and math.isinf(value)
    return value is default or no_bound


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size <= _SHOWN:
        return repr(value.tolist())
    if hasattr(value, "shape"):
        return f"<{type(value).__name__} of shape {value.shape}>"
    if isinstance(value, tuple) and len(value) > _SHOWN:
        return f"<{len(value)} items>"
    return getattr(value, "__name__", None) or repr(value)
