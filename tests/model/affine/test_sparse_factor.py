import numpy as np
import pytest
import scipy.sparse as sp

import flcmo_fast as fl
from flcmo_fast.model.affine.affine import as_constraint
from flcmo_fast.model.affine.iterative import IterativeFactor
from flcmo_fast.model.affine.sparse import SparseFactor, sparse_factor
from flcmo_fast.runtime.memory import MemoryLimit


def scattered(m, n, each, seed=0):
    rng = np.random.default_rng(seed)
    places = np.repeat(np.arange(m), each), rng.integers(n, size=m * each)
    return sp.csr_array((rng.normal(size=m * each), places), (m, n))


def differences(m):
    return sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(m, m + 1), format="csr")


def shapes():
    rng, C = np.random.default_rng(1), scattered(120, 400, 4)
    columns = rng.normal(size=(120, 3))
    yield "plain", C
    yield "redundant and zero rows", sp.vstack([C, C[:40] - 3 * C[40:80], 0 * C[:2]])
    yield "tall", scattered(300, 90, 2)
    yield "dense columns", sp.hstack([C, columns])
    yield "dense row", sp.vstack([C, np.ones((1, 400))])
    alone = sp.hstack([sp.csr_array((50, 400)), rng.normal(size=(50, 3))])
    yield "rows with dense columns alone", sp.vstack([sp.hstack([C, columns]), alone])
    yield "nearly parallel", sp.vstack([C, C[:9] + 1e-6 * scattered(9, 400, 2, seed=5)])


@pytest.mark.parametrize("C", [pytest.param(sp.csr_array(C), id=name) for name, C in shapes()])
@pytest.mark.parametrize("scaled", [False, True])
def test_factor_projects_like_the_singular_value_decomposition(C, scaled):
    rng, (m, n) = np.random.default_rng(2), C.shape
    root = np.exp(rng.normal(size=n)) if scaled else np.ones(n)
    factor = sparse_factor(C, root if scaled else None)
    rank = np.linalg.matrix_rank(C.toarray())
    basis = np.linalg.svd(C.toarray() * root, full_matrices=False)[2][:rank]
    assert factor.rank == rank

    p, inside = rng.normal(size=(2, n))
    offset, own = np.zeros((2, rank))
    force, scratch, multipliers = np.empty(n), np.empty(factor.scratch_size), np.empty(m)
    factor.to_factor_rows(-C @ inside, offset, scratch)
    factor.project(p, offset, 1.0, own, force, scratch)
    factor.to_user_rows(own, multipliers, scratch)
    np.testing.assert_allclose(root * force, basis.T @ (basis @ ((p - inside) / root)), atol=1e-6)
    np.testing.assert_allclose(C.T @ multipliers, force, atol=1e-7)


def project(C, **options):
    """Solve a projection whose answer is planted."""
    rng, (m, n) = np.random.default_rng(3), C.shape
    x = rng.normal(size=n)
    constraint = fl.Affine(C, -C @ x)
    f = fl.Quadratic(sp.eye_array(n), -x - C.T @ rng.normal(size=m))
    result = fl.solve(f, None, constraint, **options)
    assert result.status == "solved"
    np.testing.assert_allclose(result.x, x, atol=1e-5)
    return as_constraint(constraint).factor(None)


def test_dense_columns_do_not_fill_the_factor_of_100_000_rows():
    columns = np.random.default_rng(0).normal(size=(100_000, 3))
    factor = project(sp.hstack([differences(100_000), columns]))
    assert isinstance(factor, SparseFactor)
    assert factor.L.data.size < 200_000


def test_20_000_repeated_rows_are_dropped():
    assert project(sp.vstack([differences(20_000), 3 * differences(20_000)])).rank == 20_000


def test_rows_that_would_fill_any_factor_are_iterated_on():
    C = scattered(10_000, 25_000, 6)
    assert isinstance(project(sp.vstack([C, C[:50]])), IterativeFactor)


def test_factor_over_the_memory_limit_is_iterated_on():
    with MemoryLimit(1_000_000):
        assert isinstance(project(scattered(800, 2000, 6)), IterativeFactor)
