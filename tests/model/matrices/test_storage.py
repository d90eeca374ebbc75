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
    assert_allclose(matrix.transposed_products(R, chosen), R @ dense[:, chosen])
    assert_allclose(matrix.picked_products(R[0], chosen), R[0] @ dense[:, chosen])
    assert matrix.picked_products(R[0], chosen[:0]).size == 0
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


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 6, 9])
@pytest.mark.parametrize("layout", [np.asfortranarray, np.ascontiguousarray, sp.csc_array])
def test_any_number_of_residuals_shares_a_pass(layout, count):
    random = np.random.default_rng(count)
    A, R = random.standard_normal((13, 23)), random.standard_normal((count, 13))
    np.testing.assert_allclose(as_matrix("A", layout(A)).transposed_products(R), R @ A, atol=1e-13)


def test_a_range_of_csr_columns_is_found_however_they_are_spread():
    random = np.random.default_rng(0)
    shares = np.linspace(0, 1, 500) ** np.array([[0], [1], [8], [np.inf]])
    A = random.standard_normal((8, 500)) * (random.random((8, 500)) < [*shares, *shares[:, ::-1]])
    lines, r = as_matrix("A", sp.csr_array(A)).lines(), random.standard_normal(8)
    out, squares = np.empty((2, 500))
    for start in range(0, 500, 71):
        lines.scatter(r, out, squares, start, min(start + 71, 500))
    np.testing.assert_allclose([out, squares], [r @ A, (A * A).sum(axis=0)], atol=1e-13)
