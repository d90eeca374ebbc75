"""Operations on whole vectors. Slice assignment would compile far more slowly."""

import sys

from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.ranking import peak
from flcmo_fast.runtime.record import Vector
from flcmo_fast.runtime.simd import sweep

NEGATIVE_SUBSCRIPTS = False
EPSILON = 2.0**-52
GOLDEN = 0.6180339887498949  # its multiples modulo 1 are evenly spread, and serve as random
LARGEST = sys.float_info.max


@kernel
def fill(out: Vector, value: float) -> None:
    for i in range(out.size):
        out[i] = value


@kernel
def copy(source: Vector, out: Vector) -> None:
    for i in range(source.size):
        out[i] = source[i]


@kernel
def scale(out: Vector, factor: float) -> None:
    for i in range(out.size):
        out[i] *= factor


@kernel
def add_multiple(source: Vector, factor: float, out: Vector) -> None:
    """out += factor·source, over the length of `source`."""
    sweep((source,), (), (factor,), (out,), source.size)


@kernel
def dot(a: Vector, b: Vector) -> float:
    return sweep((a,), (b,), (), (), a.size)[0]


@kernel
def larger(a: float, b: float) -> float:
    """The maximum, or NaN if either is NaN."""
    return a if a > b or a != a else b


@kernel
def largest_size(x: Vector) -> float:
    """‖x‖∞, or NaN if an entry is."""
    size = 0.0
    for i in range(x.size):
        size = peak(size, x[i])
    return size


@kernel
def within(values: Vector, least: float, most: float) -> bool:
    """Whether least ≤ value ≤ most for all; NaN is not."""
    count = 0
    for i in range(values.size):
        count += (values[i] >= least) & (values[i] <= most)
    return count == values.size


@kernel
def four_weights(weights: Vector, first: int, stop: int) -> tuple[float, float, float, float]:
    """weights[first : first + 4], with zeros from `stop` on."""
    return (
        weights[first],
        weights[first + 1] if first + 1 < stop else 0.0,
        weights[first + 2] if first + 2 < stop else 0.0,
        weights[first + 3] if first + 3 < stop else 0.0,
    )


@kernel
def any_of_four(values: tuple[float, ...]) -> bool:
    return (values[0] != 0.0) | (values[1] != 0.0) | (values[2] != 0.0) | (values[3] != 0.0)


@kernel
def store_four(values: tuple[float, ...], out: Vector, first: int, stop: int) -> None:
    """For the rows of `four_rows`: those past `stop` repeat the last, and so do their values."""
    last = stop - 1
    out[first], out[min(first + 1, last)] = values[0], values[1]
    out[min(first + 2, last)], out[min(first + 3, last)] = values[2], values[3]
