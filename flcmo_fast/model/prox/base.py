"""What a term g provides. A new penalty subclasses `Penalty` and `ProxTerm` in one file."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.core.face import OPERATOR
from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.linalg.vectors import dot
from flcmo_fast.model.checks import scalar, vector
from flcmo_fast.model.describe import describe
from flcmo_fast.model.labels import Axes, Labelled, align, is_labelled, match
from flcmo_fast.pickles import public_base
from flcmo_fast.runtime.record import Indices, Vector

SLACK = 1e-9  # how far, relative to its size, rounding may have put a point outside a set
_ROW_SLACK = 1e-8  # the relative error that a solve at the default `tol` may leave in a row
PROJECTING = 1e-100  # a step so short that the prox only projects on the domain


class Mapped(NamedTuple):
    """g(Dx − center), where g has a prox and D is a float64 array, dense or sparse."""

    g: "Penalty"
    D: Any
    center: Vector


class Split(NamedTuple):
    """A penalty as direct(x) + Σ mapped, where `direct` has a prox."""

    direct: "Penalty"
    mapped: tuple[Mapped, ...] = ()


class NormProx(ProxTerm):
    """The record of a norm: its conjugate is zero on the dual ball, and it grows as itself."""

    def fenchel_gap(self, x: Vector, v: Vector, scale: float) -> float:
        return self.value(x) - scale * dot(v, x)

    def recession(self, r: Vector) -> float:
        return self.value(r)


class BoundedSetProx(ProxTerm):
    """The record of a bounded set: its conjugate is its `support`, which is finite everywhere."""

    def value(self, x: Vector) -> float:
        return 0.0

    def dual_scale(self, v: Vector) -> float:
        return 1.0


class Penalty(Labelled, ABC):
    """Immutable, so that solvers and threads can share it; scratch space lives in its records."""

    _documented = "value", "prox"
    size: int | None = None  # of x, if the parameters fix it
    sized_by = ""  # the parameter that does
    convex: bool | None = True  # None if unknown
    indicator = False  # whether g is zero on its domain
    coercive = False  # whether g is known to grow, or to end, in every direction
    longest_step = math.inf  # the prox is defined for steps under this
    cost = 0.0  # of a prox that costs far more than a pass over x, in entries read
    groups: Indices | None = None  # each variable's, from zero, for a working set of whole groups
    coupling = (
        OPERATOR  # how its faces couple the variables, or those of a group; see `core/face.py`
    )
    sum_of: ClassVar[Callable[["Penalty", "Penalty"], "Penalty"]]  # set by `sums`, which needs us

    def __repr__(self) -> str:
        return describe(self)

    def __add__(self, other: "Penalty") -> "Penalty":
        """The sum of two terms on the same variables."""
        return Penalty.sum_of(self, other) if isinstance(other, Penalty) else NotImplemented

    def __radd__(self, other: int) -> "Penalty":
        """Python's `sum` starts from zero."""
        return self if type(other) is int and other == 0 else NotImplemented

    def split(self, n: int) -> Split:
        """A term on x that has a prox, and the terms that must be lifted."""
        return Split(self)

    def inherit(self, terms: list["Penalty"]) -> None:
        """Take the traits that follow from those of the parts."""
        convex = {term.convex for term in terms}
        self.convex = False if False in convex else None if None in convex else True
        self.indicator = all(term.indicator for term in terms)
        self.cost = sum(term.cost for term in terms)
        self.longest_step = min(term.longest_step for term in terms)

    def value_at(self, x: Vector) -> float:
        """g(x) for an x in its domain."""
        if self.indicator or x.size == 0:
            return 0.0
        return self.record(x.size).value(np.ascontiguousarray(x))

    @abstractmethod
    def record(self, n: int) -> ProxTerm:
        """The compiled prox for n variables, with scratch space of its own."""

    def admissible_metric(self, metric: Vector) -> Vector:
        """The metric made equal where the prox needs equal steps: by default, everywhere."""
        return np.full_like(metric, np.exp(np.log(metric).mean()))

    def couplings(self, n: int) -> tuple[Indices, Indices]:
        """Each variable's kind of coupling, and a label under n that the coupled ones share."""
        labels = np.zeros(n, np.int64) if self.groups is None else self.groups
        return np.full(n, self.coupling), labels

    def longest_steps(self, n: int) -> Vector:
        """For each variable, the step under which the prox is defined."""
        return np.full(n, self.longest_step)

    def contains(self, x: Vector) -> bool:
        """Whether x is in the domain, up to rounding."""
        return True

    def nearly_contains(self, z: Vector, terms: Vector) -> bool:
        """Whether z, a sum of terms of these sizes, is as near the domain as a solve leaves it."""
        return self.contains(z) or bool(
            np.all(np.abs(self.prox(z, PROJECTING) - z) <= _ROW_SLACK * (terms + terms.mean()))
        )

    def thresholds(self) -> float | Vector | None:
        """The radius of ∂g at zero, for each variable or group; None if g is no such sum."""
        return None

    def restricted(self, chosen: Indices) -> "Penalty":
        """The term on some of the variables, which are sorted and make whole groups."""
        raise NotImplementedError

    def aligned(self, axes: Axes) -> "Penalty":
        """The term with its variables in the order of `axes`.

        If `axes` has no labels for the variables yet, it takes the term's.
        """
        own = self.axes.get("variables")
        if own is None or (order := match(axes, "variables", own)) is None:
            return self
        arguments = self._arguments()
        for name in self._labelled:  # any other goes by its position in x
            value = arguments[name]
            arguments[name] = value[:, order] if value.ndim == 2 else value[order]
        term = public_base(type(self))(**arguments)
        term.follow(axes["variables"], self._labelled)
        return term

    def _in_one_order(self, **parameters: Any) -> list[Any]:
        """Parameters that may have an entry for each variable, matched by their labels."""
        values = []
        for name, value in parameters.items():
            if is_labelled(value):
                self.axes, self._labelled = self.axes.copy(), (*self._labelled, name)
                value = align(self.axes, name, value, "variables")
            values.append(value)
        return values

    def domain_bounds(self, n: int) -> tuple[Vector, Vector]:
        """The bounds of a box that contains the domain."""
        return np.full(n, -math.inf), np.full(n, math.inf)

    def inner_radius(self, n: int) -> float:
        """Of a set: the half-width of the largest cube about zero that it holds. Else zero."""
        return 0.0

    def value(self, x: "ArrayLike") -> float:
        """g(x); infinite outside its domain."""
        x = vector("x", align(self.axes.copy(), "x", x, "variables"), self.size)
        self.check_size(x.size)
        return self.value_at(x) if self.contains(x) else math.inf

    def prox(self, v: "ArrayLike", step: float = 1.0) -> "Vector":
        """The x that minimises g(x) + ‖x − v‖²/(2·step)."""
        v = vector("v", align(self.axes.copy(), "v", v, "variables"), self.size)
        step = scalar("step", step, 0.0, strict=True)
        self.check_step(step)
        self.check_size(v.size)
        out = np.empty_like(v)
        if v.size:
            self.record(v.size).prox(v, np.full_like(v, step), out)
        return out

    def check_size(self, n: int) -> None:  # noqa: B027
        """Refuse a number of variables for another reason than `size`."""

    def check_step(self, step: float) -> None:
        if step >= self.longest_step:
            name = type(self).__name__
            raise ValueError(f"step must be under {self.longest_step:g} for {name}, not {step:g}")

    def _fit(self, **parameters: Any) -> None:
        """Take the size of x from those parameters that are vectors."""
        for name, value in parameters.items():
            if isinstance(value, np.ndarray):
                if self.size not in (None, value.size):
                    raise ValueError(
                        f"{name} has {value.size} entries, but {self.sized_by} has {self.size}"
                    )
                self.size, self.sized_by = value.size, name
