"""The short pipeline must give kernels the meaning that Python gives them."""

import itertools
import math

import numba
import numpy as np
import pytest

from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Record, Vector, virtual


@entry
def walk(start, stop, stride):
    trace = 0
    for i in range(start, stop, stride):
        trace = 3 * trace + i + 20
    for k, i in enumerate(range(start, stop)):
        trace += k * i
    return trace


def test_ranges_run_as_in_python():
    for bounds in itertools.product([-3, 0, 4], [-4, 0, 4, 5], [-3, -1, 1, 2]):
        assert walk(*bounds) == walk.py_func(*bounds)


@entry
def shuffle(table, row, i, j):
    table[i, j] += row[j]
    row[-1] = table[-1, 0] * table.size + table[i][j] ** 2


@pytest.mark.parametrize("dtype", [np.float64, np.int32])
def test_indices_count_from_either_end(dtype):
    for i, j in itertools.product([-2, 0, 1], [-3, -1, 2]):
        ours, python = ([np.arange(6, dtype=dtype).reshape(2, 3), np.ones(3, dtype)] for _ in "ab")
        shuffle(*ours, i, j)
        shuffle.py_func(*python, i, j)
        np.testing.assert_equal(ours, python)


@entry
def mark_slices(table, start, stop):
    rows, part = table[start:stop], table[-1][start:stop]
    for i in range(len(rows)):
        rows[i, 1] += 10.0
    for j in range(part.size):
        part[j] += j + 1.0
    return rows.size, table[0][start:].size, table[0][:stop].size


def test_slices_are_clipped_as_in_python():
    for bounds in itertools.product(range(-6, 7), repeat=2):
        ours, python = np.zeros((2, 3, 4))
        assert mark_slices(ours, *bounds) == mark_slices.py_func(python, *bounds)
        np.testing.assert_equal(ours, python)


@entry
def extremes(a, b):
    return min(a, b), max(a, b), max(a, 1, b)


def test_min_and_max_treat_nan_as_python_does():
    for pair in itertools.product([-1.5, 2.0, math.nan, math.inf], repeat=2):
        np.testing.assert_equal(extremes(*pair), extremes.py_func(*pair))


@kernel
def positive(x):
    if x < 0.0:
        raise ValueError("negative")
    return x


class Meter(Record):
    values: Vector
    calls: int

    @virtual
    def read(self, k: int) -> float:
        return self.values[k]


class CheckedMeter(Meter):
    gain: float

    def read(self, k: int) -> float:
        self.calls += 1
        return self.gain * positive(self.values[k])


class Panel(Record):
    meter: Meter


@entry
def total(panel):
    return panel.meter.read(0) + panel.meter.read(1)


def test_virtual_methods_dispatch_and_pass_exceptions_on():
    checked = CheckedMeter(values=np.array([1.0, 2.0]), gain=10.0)
    assert total(Panel(meter=Meter(values=np.array([1.0, 2.0])))) == 3.0
    assert (total(Panel(meter=checked)), checked.calls) == (30.0, 2)
    checked.values[1] = -1.0
    with pytest.raises(ValueError, match="negative"):
        total(Panel(meter=checked))
    assert len(total.dispatcher.signatures) == 1


def test_a_kernel_that_allocates_does_not_compile():
    with pytest.raises((numba.NumbaError, numba.core.errors.NumbaRuntimeError), match="NRT"):
        entry(lambda n: np.empty(n).size)(3)
