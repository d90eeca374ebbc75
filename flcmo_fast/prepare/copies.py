"""Loaders that copy entries, and those that combine other loaders.

A builder copies the matrices into whatever form its method reads. To learn where each entry went,
it is run on matrices whose entries are their own numbers. So no builder has a second copy of its
layout. The numbers are never zero, so that it keeps every place of the pattern.
"""

import functools
from typing import TypeVar

import numpy as np

from flcmo_fast.core.context import Context, Loadable, Loader
from flcmo_fast.runtime.record import Indices, Vector

NEGATIVE_SUBSCRIPTS = False
Part = TypeVar("Part", bound=Loadable)
# Number k is _FIRST + k·_STEP, which is exact. Its square is finite, and no data come near it.
_FIRST, _STEP = 2.0**400, 2.0**360


def numbers(start: int, count: int) -> Vector:
    return _FIRST + _STEP * np.arange(start, start + count)


def find_numbers(array: Vector, start: int, count: int) -> tuple[Indices, Indices]:
    """Where the array holds any of those numbers, and which of them, counted from `start`."""
    low, high = _FIRST + _STEP * start, _FIRST + _STEP * (start + count)
    places = np.flatnonzero((low <= array) & (array < high))
    return places, ((array[places] - low) / _STEP).astype(np.int64)


class Copy(Loader):
    source: Vector
    sources: Indices
    target: Vector
    targets: Indices

    def load(self) -> bool:
        source, sources, target, targets = self.source, self.sources, self.target, self.targets
        for k in range(sources.size):
            target[targets[k]] = source[sources[k]]
        return True


class _Both(Loader):
    first: Loader
    second: Loader

    def load(self) -> bool:
        return self.first.load() and self.second.load()


@functools.cache
def no_loader() -> Loader:
    return Loader()


def in_turn(*loaders: Loader) -> Loader:
    """One after the other, up to the first that fails."""
    whole = nothing = no_loader()
    for loader in loaders:
        if loader is not nothing:
            whole = loader if whole is nothing else _Both(first=whole, second=loader)
    return whole


def loading(part: Part, *loaders: Loader, stale: bool = True) -> Part:
    """Let the part take new matrices. It is `stale` unless it holds the present ones already."""
    part.loader, part.loads, part.stale = in_turn(*loaders), True, stale
    return part


class OnNewCost(Loader):
    """It runs a loader only if W or A has changed since it last did."""

    inner: Loader
    context: Context
    seen: int  # its version
    succeeded: bool

    def load(self) -> bool:
        if self.seen != self.context.version:
            self.succeeded = self.inner.load()
            self.seen = self.context.version
        return self.succeeded
