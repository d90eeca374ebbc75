"""A term for each slice of x."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.model.checks import count
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.box import Box
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.runtime.record import Vector


class _Pair(ProxTerm):
    """One term for x[:split] and one for the rest; more terms make a balanced tree."""

    left: ProxTerm
    right: ProxTerm
    split: int
    left_is_set: bool  # a normal that is read off a projection needs no tightening
    right_is_set: bool

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        k = self.split
        self.left.prox(point[:k], steps[:k], out[:k])
        self.right.prox(point[k:], steps[k:], out[k:])

    def tighten(self, x: Vector, wanted: Vector, subgradient: Vector) -> bool:
        k = self.split
        left = self.left.tighten(x[:k], wanted[:k], subgradient[:k])
        right = self.right.tighten(x[k:], wanted[k:], subgradient[k:])
        return (left or self.left_is_set) and (right or self.right_is_set)


class Blocks(Penalty):
    """g(x) = Σ gₖ(xₖ), where x₁, x₂, … are consecutive slices that cover x.

    `blocks` lists pairs (size, term), in which None is the zero function. A term whose
    parameters fix its size may stand alone.
    """

    _sized_by = "blocks"

    def __init__(self, blocks: Iterable[Any]) -> None:
        if not isinstance(blocks, Iterable):
            raise TypeError(f"blocks must be a list of pairs (size, term), not {blocks!r}")
        self.blocks = tuple(_checked(f"blocks[{k}]", block) for k, block in enumerate(blocks))
        self._size = sum(size for size, _ in self.blocks)
        if self._size == 0:
            raise ValueError("blocks must cover at least one variable")
        terms = [term for _, term in self._slices()]
        convex = {term._convex for term in terms}
        self._convex = False if False in convex else None if None in convex else True
        self._indicator = all(term._indicator for term in terms)
        self._cost = sum(term._cost for term in terms)
        self._longest_step = min(term._longest_step for term in terms)

    def _slices(self) -> Iterator[tuple[slice, Penalty]]:
        start = 0
        for size, term in self.blocks:
            if size:
                yield slice(start, start + size), term
            start += size

    def _value(self, x: Vector) -> float:
        return sum(term._value(x[part]) for part, term in self._slices())

    def _contains(self, x: Vector) -> bool:
        return all(term._contains(x[part]) for part, term in self._slices())

    def _tie(self, metric: Vector) -> Vector:
        return np.concatenate([term._tie(metric[part]) for part, term in self._slices()])

    def _step_limit(self, metric: Vector) -> float:
        return min(term._step_limit(metric[part]) for part, term in self._slices())

    def _hull(self, n: int) -> tuple[Vector, Vector]:
        lower, upper = np.empty((2, n))
        for part, term in self._slices():
            lower[part], upper[part] = term._hull(part.stop - part.start)
        return lower, upper

    def _support(self, t: Vector) -> float:
        return sum(term._support(t[part]) for part, term in self._slices())

    def _growth(self, r: Vector) -> float:
        return sum(term._growth(r[part]) for part, term in self._slices())

    def _record(self, n: int) -> ProxTerm:
        return _tree([block for block in self.blocks if block[0]])


def _checked(name: str, block: Any) -> tuple[int, Penalty]:
    if isinstance(block, Penalty) and block._size is not None:
        return block._size, block
    if not isinstance(block, tuple | list) or len(block) != 2:
        raise TypeError(f"{name} must be a pair (size, term), not {block!r}")
    size, term = count(f"the size in {name}", block[0]), Box() if block[1] is None else block[1]
    if not isinstance(term, Penalty):
        raise TypeError(f"the term in {name} must be one such as L1, or None; not {term!r}")
    if term._size not in (None, size):
        raise ValueError(
            f"{name} has size {size}, but {term._sized_by} of its term is for {term._size}"
        )
    term._check_size(size)
    return size, term


def _tree(blocks: list[tuple[int, Any]]) -> ProxTerm:
    if len(blocks) == 1:
        return blocks[0][1]._record(blocks[0][0])
    if all(isinstance(term, Separable) for _, term in blocks):  # as one, the polish knows them
        columns = (
            np.concatenate([np.broadcast_to(getattr(term, name), size) for size, term in blocks])
            for name in ("weight", "ridge", "lower", "upper")
        )
        return Separable(*columns)._record(sum(size for size, _ in blocks))
    left, right = blocks[: len(blocks) // 2], blocks[len(blocks) // 2 :]
    return _Pair(
        left=_tree(left),
        right=_tree(right),
        split=sum(size for size, _ in left),
        left_is_set=all(term._indicator for _, term in left),
        right_is_set=all(term._indicator for _, term in right),
    )
