import numpy as np
import pytest
import scipy.sparse as sp

from flcmo_fast.linalg.pattern import CANONICAL, CORRUPT, UNSORTED, equals_transpose, pattern_of
from flcmo_fast.linalg.rows import sparse_rows


def slow_pattern(indices, pointers, length):
    if pointers[0] != 0 or pointers[-1] > len(indices) or (np.diff(pointers) < 0).any():
        return CORRUPT
    lines = np.split(indices[: pointers[-1]], pointers[1:-1])
    if any(not 0 <= index < length for line in lines for index in line):
        return CORRUPT
    return UNSORTED if any((np.diff(line) <= 0).any() for line in lines) else CANONICAL


@pytest.mark.parametrize("dtype", [np.int16, np.int32, np.int64])
def test_one_changed_number_is_judged_as_a_line_by_line_reading_would(dtype):
    random, seen = np.random.default_rng(0), set()
    for _ in range(200):
        present = random.random((random.choice([1, 3, 128, 260]), 5)) < random.random()
        indices = np.append(present.nonzero()[1], 99).astype(dtype)  # one spare entry
        pointers = np.append(0, present.sum(axis=1).cumsum()).astype(dtype)
        changed = indices if random.random() < 0.7 else pointers
        changed[random.integers(changed.size)] += random.integers(-3, 4)
        expected = slow_pattern(indices, pointers, 5)
        assert pattern_of(indices, pointers, 5) == expected
        seen.add(expected)
    assert seen == {CANONICAL, UNSORTED, CORRUPT}


def test_symmetry_is_judged_as_the_dense_comparison_would():
    random, seen = np.random.default_rng(0), set()
    for _ in range(200):
        half = np.tril(random.integers(0, 3, (5, 5)) * (random.random((5, 5)) < 0.5))
        W = half + half.T + 0.0
        W[random.integers(5), random.integers(5)] = random.integers(3)
        rows, expected = sparse_rows(sp.csr_array(W)), np.array_equal(W, W.T)
        assert equals_transpose(rows, rows.pointers[:-1].copy()) == expected
        seen.add(expected)
    assert seen == {True, False}
