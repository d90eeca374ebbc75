import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from flcmo_fast.model.matrices.wrap import as_matrix

LAYOUTS = [np.ascontiguousarray, np.asfortranarray, sp.csr_array, sp.csc_array]


def _entries(matrix):
    return matrix.data if sp.issparse(matrix) else matrix


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", [np.float64, np.int8, np.uint8])
def test_products_read_the_stored_entries_in_place(layout, dtype):
    random = np.random.default_rng(0)
    stored = random.integers(0, 256, (23, 41)).astype(dtype)  # the top bit is used
    dense, stored = stored.astype(float), layout(stored)
    matrix, R, chosen = as_matrix("A", stored), random.normal(size=(5, 23)), np.array([40, 3, 7])
    assert np.shares_memory(_entries(matrix.source), _entries(stored))
    assert_allclose(matrix.times(dense[0]), dense @ dense[0])
    assert_allclose(matrix.survey(R[0]), [R[0] @ dense, (dense**2).sum(axis=0)])
    assert_allclose(matrix.transposed_products(R), R @ dense)
    assert_allclose(matrix.picked_products(R[0], chosen), R[0] @ dense[:, chosen])
    assert_allclose(matrix.weighted_squares(R[0] ** 2), R[0] ** 2 @ dense**2)
    assert_allclose(np.tril(matrix.gram(np.ones(23), np.zeros(41))), np.tril(dense.T @ dense))
    assert_array_equal(matrix.columns(chosen), dense.T[chosen])


@pytest.mark.parametrize("layout", [np.ascontiguousarray, sp.csr_array])
def test_many_columns_are_gathered_from_rows(layout):
    random = np.random.default_rng(0)
    dense = random.integers(0, 5, (300, 3000)).astype(float)
    dense[7] = 0.0
    chosen = random.choice(3000, 500)
    assert_array_equal(as_matrix("A", layout(dense)).columns(chosen), dense.T[chosen])
