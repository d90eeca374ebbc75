"""A term for each slice of x."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from flcmo_fast.core.face import Face
from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.model.checks import count
from flcmo_fast.model.labels import Axes, Axis, are_integers, joined_axis
from flcmo_fast.model.prox.base import Mapped, Penalty, Split
from flcmo_fast.model.prox.box import Box
from flcmo_fast.model.prox.separable import Separable, side_by_side
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.record import Indices, Matrix, Vector


class Pair(ProxTerm):
    """One term for x[:split] and one for the rest; more terms make a balanced tree."""

    left: ProxTerm
    right: ProxTerm
    split: int
    left_is_set: bool  # for a set, the normal that the projection gave is accurate enough
    right_is_set: bool

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        k = self.split
        self.left.prox(point[:k], steps[:k], out[:k])
        self.right.prox(point[k:], steps[k:], out[k:])

    def face(self, point: Vector, steps: Vector, x: Vector, face: Face, offset: int) -> bool:
        k = self.split
        left = self.left.face(point[:k], steps[:k], x[:k], face, offset)
        return left and self.right.face(point[k:], steps[k:], x[k:], face, offset + k)

    def face_root(self, face: Face, w: Vector) -> None:
        self.left.face_root(face, w)
        self.right.face_root(face, w)

    def nearest_subgradient(self, x: Vector, wanted: Vector, subgradient: Vector) -> bool:
        k = self.split
        left = self.left.nearest_subgradient(x[:k], wanted[:k], subgradient[:k])
        right = self.right.nearest_subgradient(x[k:], wanted[k:], subgradient[k:])
        return (left or self.left_is_set) and (right or self.right_is_set)

    def value(self, x: Vector) -> float:
        return self.left.value(x[: self.split]) + self.right.value(x[self.split :])

    def dual_scale(self, v: Vector) -> float:
        return min(self.left.dual_scale(v[: self.split]), self.right.dual_scale(v[self.split :]))

    def fenchel_gap(self, x: Vector, v: Vector, scale: float) -> float:
        k = self.split
        left = self.left.fenchel_gap(x[:k], v[:k], scale)
        return left + self.right.fenchel_gap(x[k:], v[k:], scale)

    def outline(self, table: Matrix, start: int) -> None:
        self.left.outline(table, start)
        self.right.outline(table, start + self.split)

    def support(self, t: Vector) -> float:
        return self.left.support(t[: self.split]) + self.right.support(t[self.split :])

    def recession(self, r: Vector) -> float:
        return self.left.recession(r[: self.split]) + self.right.recession(r[self.split :])


class Blocks(Penalty):
    """g(x) = Σ gₖ(xₖ), where x₁, x₂, … are consecutive slices that cover x.

    Parameters
    ----------
    blocks : iterable of (int, penalty or None)
        The size and the term of each slice; None is the zero function. A term whose parameters
        fix its size may stand alone.

    Examples
    --------
    >>> fl.Blocks([(1, None), (2, fl.L1(1.0))]).prox([4, 0.5, -2])
    array([ 4.,  0., -1.])
    """

    sized_by = "blocks"

    def __init__(self, blocks: Iterable[tuple[int, Penalty | None] | Penalty]) -> None:
        if not isinstance(blocks, Iterable):
            raise TypeError(f"blocks must be a list of pairs (size, term), not {blocks!r}")
        self.blocks = tuple(_checked(f"blocks[{k}]", block) for k, block in enumerate(blocks))
        self.size = sum(size for size, _ in self.blocks)
        if self.size == 0:
            raise ValueError("blocks must cover at least one variable")
        self.inherit([term for _, term in self.slices()])
        parts = ((part.start, term.axes.get("variables")) for part, term in self.slices())
        if (own := joined_axis("the blocks", self.size, parts)) is not None:
            self.axes = {"variables": own}

    def slices(self) -> Iterator[tuple[slice, Penalty]]:
        start = 0
        for size, term in self.blocks:
            if size:
                yield slice(start, start + size), term
            start += size

    def split(self, n: int) -> Split:
        blocks, mapped = [], []
        for part, term in self.slices():
            direct, inner = term.split(size := part.stop - part.start)
            blocks.append((size, direct))
            for g, D, center in inner:
                mapped.append(
                    Mapped(g, D @ sp.eye_array(size, n, k=part.start, format="csr"), center)
                )
        return Split(joined(blocks), tuple(mapped))

    def value_at(self, x: Vector) -> float:
        return sum(term.value_at(x[part]) for part, term in self.slices())

    def aligned(self, axes: Axes) -> Penalty:
        """Each term's labels are matched to those of its slice, which learns what it lacks."""
        known = axes.get("variables")
        if known is None:
            axes.update(self.axes)
        if known is None or len(known.labels) != self.size:
            return self
        blocks, learnt = [], list[tuple[int, Axis]]()
        for part, term in self.slices():
            before = known._replace(owner=f"its slice of {known.owner}", labels=known.labels[part])
            own: Axes = {"variables": before}
            blocks.append((part.stop - part.start, term.aligned(own)))
            if own["variables"] is not before:
                learnt.append((part.start, own["variables"]))
        if learnt:  # real names take the place of row numbers
            kept = [] if are_integers(known.labels) else [(0, known)]
            axes["variables"] = joined_axis("the blocks", len(known.labels), kept + learnt) or known
        same = all(new is old for (_, new), (_, old) in zip(blocks, self.slices(), strict=True))
        return self if same else Blocks(blocks)

    def contains(self, x: Vector) -> bool:
        return all(term.contains(x[part]) for part, term in self.slices())

    def admissible_metric(self, metric: Vector) -> Vector:
        return np.concatenate(
            [term.admissible_metric(metric[part]) for part, term in self.slices()]
        )

    def couplings(self, n: int) -> tuple[Indices, Indices]:
        kinds, labels = np.empty((2, n), np.int64)
        for part, term in self.slices():
            kinds[part], own = term.couplings(part.stop - part.start)
            labels[part] = part.start + own
        return kinds, labels

    def longest_steps(self, n: int) -> Vector:
        return np.concatenate(
            [term.longest_steps(part.stop - part.start) for part, term in self.slices()]
        )

    def domain_bounds(self, n: int) -> tuple[Vector, Vector]:
        lower, upper = np.empty((2, n))
        for part, term in self.slices():
            lower[part], upper[part] = term.domain_bounds(part.stop - part.start)
        return lower, upper

    def restricted(self, chosen: Indices) -> "Blocks":
        blocks = []
        for part, term in self.slices():
            own = chosen[(part.start <= chosen) & (chosen < part.stop)] - part.start
            if own.size:
                whole = own.size == part.stop - part.start
                blocks.append((own.size, term if whole else term.restricted(own)))
        return Blocks(blocks)

    def record(self, n: int) -> ProxTerm:
        return _tree([block for block in self.blocks if block[0]])


def joined(blocks: list[tuple[int, Any]]) -> Penalty:
    """Terms that have a prox, side by side.

    Separable terms are merged into one, because several methods need a separable g.
    """
    if all(isinstance(term, Separable) for _, term in blocks):
        return side_by_side(blocks)
    return Blocks(blocks)


def _checked(name: str, block: Any) -> tuple[int, Penalty]:
    if isinstance(block, Penalty) and block.size is not None:
        return block.size, block
    if not isinstance(block, tuple | list) or len(block) != 2:
        raise TypeError(f"{name} must be a pair (size, term), not {block!r}")
    size, term = count(f"the size in {name}", block[0]), Box() if block[1] is None else block[1]
    if not isinstance(term, Penalty):
        raise TypeError(f"the term in {name} must be one such as L1, or None; not {term!r}")
    if term.size not in (None, size):
        raise ValueError(
            f"{name} has size {size}, but {term.sized_by} of its term is for {term.size}"
        )
    term.check_size(size)
    return size, term


def _tree(blocks: list[tuple[int, Any]]) -> ProxTerm:
    if len(blocks) == 1:
        return blocks[0][1].record(blocks[0][0])
    if all(isinstance(term, Separable) for _, term in blocks):  # merged, so the polish applies
        return side_by_side(blocks).record(sum(size for size, _ in blocks))
    left, right = blocks[: len(blocks) // 2], blocks[len(blocks) // 2 :]
    return Pair(
        left=_tree(left),
        right=_tree(right),
        split=sum(size for size, _ in left),
        left_is_set=all(term.indicator for _, term in left),
        right_is_set=all(term.indicator for _, term in right),
    )
