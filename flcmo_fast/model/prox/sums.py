"""g1 + g2: one prox where a closed form exists, and lifted terms where none does."""

import functools
import operator
from typing import Any

import numpy as np

from flcmo_fast.model.labels import Axes
from flcmo_fast.model.prox.base import Mapped, Penalty, Split
from flcmo_fast.model.prox.chained import chained
from flcmo_fast.model.prox.composite import Composite
from flcmo_fast.model.prox.mapping import mapped_terms, simplex_sum
from flcmo_fast.model.prox.separable import Parameter, Separable, checked_bounds
from flcmo_fast.model.prox.simplex import Simplex
from flcmo_fast.runtime.lazy import sp


class Sum(Composite):
    terms: tuple[Penalty, ...]

    def __init__(self, left: Penalty, right: Penalty) -> None:
        if None not in (left.size, right.size) and left.size != right.size:
            raise ValueError(
                f"the terms of a sum must be on the same variables, but {left.sized_by} of the "
                f"first is for {left.size} and {right.sized_by} of the second for {right.size}"
            )
        sized = right if left.size is None else left
        self.size, self.sized_by = sized.size, sized.sized_by
        self.axes = {}
        left, right = left.aligned(self.axes), right.aligned(self.axes)
        self.terms = tuple(t for g in (left, right) for t in (g.terms if type(g) is Sum else [g]))
        self.inherit([left, right])

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))

    def __reduce__(self) -> tuple[Any, ...]:
        """As the sum of its terms' pickles, since this class has no public name."""
        return functools.reduce, (operator.add, self.terms)

    def aligned(self, axes: Axes) -> Penalty:
        terms = tuple(term.aligned(axes) for term in self.terms)
        return self if terms == self.terms else functools.reduce(operator.add, terms)

    def check_size(self, n: int) -> None:
        for term in self.terms:
            term.check_size(n)

    def split(self, n: int) -> Split:
        splits = [term.split(n) for term in self.terms]
        mapped = [term for split in splits for term in split.mapped]
        separables = [g for g, _ in splits if isinstance(g, Separable)]
        others = [g for g, _ in splits if not isinstance(g, Separable)]
        separable, rest = _merged(separables)
        for g in others:
            _drop_implied_bounds(separable, g, n)
        # If all the terms on Dx are separable, write a simplex as bounds and one equation. The
        # whole lifted g is then separable.
        polyhedral = bool(mapped) and all(isinstance(term.g, Separable) for term in mapped)
        as_rows = polyhedral and all(isinstance(g, Simplex) for g in others)
        if len(others) == 1 and not as_rows:
            direct = others[0] if separable.vanishes else chained(separable, others[0])
            if direct is not None:
                return Split(direct, (*mapped, *_lifted([*rest], n)))
        # Only the term that stays on x holds exactly, so prefer the one with bounds, then a set.
        if any(isinstance(g, Simplex) for g in others):
            separable, rest = _merged([*separables, Separable(lower=0.0)])
        others.sort(key=lambda g: not g.indicator)
        direct = others.pop(0) if others and separable.vanishes else separable
        return Split(direct, (*mapped, *_lifted([*rest, *others], n)))


def _merged(terms: list[Separable]) -> tuple[Separable, list[Separable]]:
    """Add up separable terms that share a centre.

    Returns the first such sum, which also takes all the bounds, and a list of the others.
    """
    lower: Parameter = -np.inf
    upper: Parameter = np.inf
    for g in terms:
        lower, upper = np.maximum(lower, g.lower), np.minimum(upper, g.upper)
    costs: list[Separable] = []
    for g in (g for g in terms if np.any(g.weight) or np.any(g.ridge)):
        same = next((cost for cost in costs if np.all(cost.center == g.center)), None)
        if same is None:
            costs.append(same := Separable(center=g.center))
        same.weight, same.ridge = same.weight + g.weight, same.ridge + g.ridge
        same.tilt = same.tilt + g.tilt
    first = costs[0] if costs else Separable()
    try:
        first.lower, first.upper = checked_bounds(lower, upper)
    except ValueError as error:
        raise ValueError(f"the bounds of the terms of this sum do not overlap: {error}") from None
    return first, costs[1:]


def _drop_implied_bounds(separable: Separable, g: Penalty, n: int) -> None:
    """If the domain of g lies within them, they would only force g to be lifted."""
    lower, upper = g.domain_bounds(n)
    if np.all(separable.lower <= lower):
        separable.lower = -np.inf
    if np.all(separable.upper >= upper):
        separable.upper = np.inf


def _lifted(terms: list[Penalty], n: int) -> list[Mapped]:
    """As terms on Dx. The x ≥ 0 of a simplex is among the bounds already."""
    identity, zeros, mapped = sp.eye_array(n, format="csr"), np.zeros(n), []
    for g in terms:
        if isinstance(g, Simplex):
            mapped.append(simplex_sum(g, identity, zeros))
        else:
            mapped.extend(mapped_terms(g, identity, zeros))
    return mapped


Penalty.sum_of = Sum
