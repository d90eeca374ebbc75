"""What users see of a term: its repr, and the names in `dir` and `help`."""

import inspect
import math
from abc import ABCMeta
from collections.abc import Iterable
from typing import Any

import numpy as np

from flcmo_fast.pickles import Stored, own_attributes, public_base

_SHOWN = 6  # entries


def _without_hooks(kind: type, names: Iterable[str]) -> list[str]:
    """Leaves the documented names and a user's own. The rest are what the solver calls."""
    base = public_base(kind)
    documented = getattr(base, "_documented", ())
    hooks = own_attributes(base) - {*inspect.signature(base).parameters, *documented}
    return [name for name in names if name.startswith("_") or name not in hooks]


class _DescribedType(ABCMeta):
    __instancecheck__ = type.__instancecheck__  # type: ignore[assignment]  # ABCMeta's is slow

    def __dir__(cls) -> list[str]:
        return _without_hooks(cls, super().__dir__())


class Described(Stored, metaclass=_DescribedType):
    _documented: tuple[str, ...] = ()  # besides the parameters of the constructor

    def __dir__(self) -> list[str]:
        return _without_hooks(type(self), super().__dir__())


def describe(term: Stored) -> str:
    """A call of its constructor, with large arguments abridged."""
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
