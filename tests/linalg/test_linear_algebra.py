import numpy as np
import pytest

from flcmo_fast.linalg.cholesky import extend, factor_gram, solve_columns, update_gram
from flcmo_fast.linalg.dense import aligned_table, cross_products
from flcmo_fast.linalg.heap import find_best
from flcmo_fast.model.matrices.wrap import as_matrix
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.threads import Team, enlist

SIZES = [1, 2, 3, 4, 5, 7, 8, 9, 17, 70]


@pytest.mark.parametrize("n", SIZES)
def test_gram_and_its_factor_grow_by_rows(n):
    rows, L, half = (
        np.random.default_rng(n).standard_normal((n, 1030 + n)),
        np.zeros((n, n)),
        n // 2,
    )
    for start, stop in ((0, half), (half, n)):
        cross_products(rows, L, start, stop)
        assert extend(L, start, stop, 0.0) > 0
    expected = rows.copy()
    expected[:, 3:300] = np.linalg.solve(np.linalg.cholesky(rows @ rows.T), rows[:, 3:300])
    solve_columns(L, rows, 3, 300)
    np.testing.assert_allclose(rows, expected, atol=1e-12)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(1, 1), (3, 9), (9, 2), (6, 8200), (70, 17)])
def test_dense_products_match_numpy(shape, order):
    random = np.random.default_rng(0)
    A, r, x = (np.array(random.standard_normal(s), order=order) for s in (shape, *shape))
    matrix, chosen = as_matrix("A", A), random.integers(shape[1], size=5)
    np.testing.assert_allclose(matrix.times(x), A @ x, atol=1e-11)
    np.testing.assert_allclose(matrix.survey(r), [r @ A, (A * A).sum(axis=0)], atol=1e-11)
    np.testing.assert_allclose(matrix.picked_products(r, chosen), (r @ A)[chosen], atol=1e-11)
    np.testing.assert_array_equal(matrix.columns(chosen), A[:, chosen].T)


@pytest.mark.parametrize("n", [*SIZES, 603])
def test_symmetric_product_has_the_same_bits_with_helpers(n):
    random = np.random.default_rng(n)
    W, x, alone, helped = random.standard_normal((n, n)), *random.standard_normal((3, n))
    model = Quadratic(W + W.T, x).model(n)
    model.record.gradient(x, alone)
    np.testing.assert_allclose(alone, (W + W.T) @ x + x, atol=1e-11)
    with Team(3):
        for _ in range(50):
            enlist([model.job] if model.job else [])
            model.record.gradient(x, helped)
            np.testing.assert_array_equal(helped, alone)


def test_aligned_rows_start_on_cache_lines():
    table = aligned_table(3, 250)
    assert table.shape[1] >= 250 and all(row.ctypes.data % 64 == 0 for row in table)


@pytest.mark.parametrize(("count", "size"), [(0, 1), (1, 5), (7, 4), (50, 13), (101, 70)])
def test_a_gram_factor_follows_its_terms_in_and_out(count, size):
    Y, R = np.random.default_rng(0).standard_normal((count + 3, size + 2)), np.zeros((size, size))

    def assert_factors(rows):
        lower = np.tril(R, -1) + np.diag(1.0 / R.diagonal())
        gram = rows[:, :size].T @ rows[:, :size] + 0.5 * np.eye(size)
        np.testing.assert_allclose(lower.T @ lower, gram, atol=1e-10)

    factor_gram(Y[:count], R, size, 0.5)
    assert_factors(Y[:count])
    update_gram(R, Y[count:].copy(), size, 1.0, 0.5)
    assert_factors(Y)
    update_gram(R, Y[:2].copy(), size, -1.0, 0.5)
    assert_factors(Y[2:])


@entry
def _find_best(scores, picks, most):
    return find_best(scores, picks, most)


@pytest.mark.parametrize("most", [1, 4, 32])
@pytest.mark.parametrize("power", [0, 1, 30])
@pytest.mark.parametrize("share", [0.0, 0.01, 1.0])
def test_the_best_scores_are_found(share, power, most):
    random = np.random.default_rng(0)
    scores, picks = random.random(500) ** power * (random.random(500) < share), np.zeros(500, int)
    count = _find_best(scores.copy(), picks, most)
    assert count == min(most, np.count_nonzero(scores)) == len(set(picks[:count]))
    np.testing.assert_array_equal(scores[picks[:count]], np.sort(scores)[::-1][:count])
