"""The options of a solve, checked once."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from flcmo_fast.model.checks import checked_function, count, flag, scalar
from flcmo_fast.model.labels import Axes, Things, align, is_labelled, joined_axis
from flcmo_fast.runtime.memory import DEFAULT_LIMIT


@dataclasses.dataclass(slots=True)
class Options:
    """K, L, poles and the starts are checked by the route, which knows their sizes."""

    nonlinear: Any = None  # a tuple of terms from `model/nonlinear`, unless there are none
    method: str = "exact"
    step: float | None = None
    K: Any = None
    L: Any = None
    poles: Any = None
    x0: Any = None
    multipliers0: Any = None
    v0: Any = None
    tol: float = 1e-8
    max_iter: int = 100_000
    time_limit: float | None = None
    memory_limit: float = DEFAULT_LIMIT
    accelerate: bool = True
    polish: bool = True
    threads: int | None = None
    callback: Callable[..., Any] | None = None
    history: bool = False
    verbose: bool = False

    def put_in_order(self, axes: Axes) -> None:
        """Match the labels of the start and of the gains to a problem's."""
        self.x0 = align(axes.copy(), "x0", self.x0, "variables")
        rows: Axes = {}
        for name, dimensions in (("multipliers0", 1), ("v0", 1), ("K", 2), ("L", 2)):
            if is_labelled(value := getattr(self, name)):
                rows = rows or all_rows(axes, max(value.shape))
                things: list[Things] = ["equations"] * dimensions
                setattr(self, name, align(rows, name, value, *things))

    @property
    def steered(self) -> bool:
        """Whether the user set the controller."""
        return not (self.K is None and self.L is None and self.poles is None and self.v0 is None)

    @property
    def watched(self) -> bool:
        """Whether Python must look on while the solve runs."""
        return self.history or self.verbose or not (self.callback is self.time_limit is None)

    @property
    def verbatim(self) -> bool:
        """Whether the iteration must see the whole problem as it was stated."""
        asked = self.method == "paper" or self.step is not None or self.tol == 0.0 or self.steered
        return asked or self.nonlinear is not None


def all_rows(axes: Axes, size: int) -> Axes:
    """The labels of the rows of C and then of G, as one axis of at least that size."""
    first, last = axes.get("equations"), axes.get("inequalities")
    of_C, of_G = (0 if axis is None else len(axis.labels) for axis in (first, last))
    size = max(size, of_C + of_G)
    rows = joined_axis("the rows of C and G", size, [(0, first), (size - of_G, last)])
    return {} if rows is None else {"equations": rows}


def _method(name: str, value: Any) -> str:
    if not isinstance(value, str) or value not in ("exact", "paper"):
        raise ValueError(f'{name} must be "exact" or "paper", not {value!r}')
    return value


def _tolerance(name: str, value: Any) -> float:
    if (tol := scalar(name, value, 0.0)) >= 1.0:
        raise ValueError(f"{name} is a relative error and must be under 1, not {tol}")
    return tol


_DEFAULTS = {field.name: field.default for field in dataclasses.fields(Options)}
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "method": _method,
    "step": lambda name, value: scalar(name, value, 0.0, strict=True),
    "tol": _tolerance,
    "max_iter": lambda name, value: min(count(name, value), 2**62),
    "time_limit": lambda name, value: scalar(name, value, 0.0, infinite=True),
    "memory_limit": lambda name, value: scalar(name, value, 0.0, strict=True, infinite=True),
    "accelerate": flag,
    "polish": flag,
    "threads": lambda name, value: count(name, value, 1),
    "callback": checked_function,
    "history": flag,
    "verbose": flag,
}


def checked_options(given: Mapping[str, object], takes_nonlinear: bool = False) -> Options:
    options = Options()
    for name, value in given.items():
        if name not in _DEFAULTS:
            raise TypeError(f"{name} is not an option; the options are {', '.join(_DEFAULTS)}")
        if value is not _DEFAULTS[name]:
            setattr(options, name, _CHECKS[name](name, value) if name in _CHECKS else value)
    if options.nonlinear is not None:
        if not takes_nonlinear:
            raise TypeError("nonlinear is for single solves, by solve or Solver, and not for paths")
        from flcmo_fast.model.nonlinear.checks import checked_nonlinear

        options.nonlinear = checked_nonlinear(options.nonlinear)
    return options
