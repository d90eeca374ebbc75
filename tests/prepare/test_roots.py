"""Square roots of a semidefinite W, against W itself."""

import numpy as np
import pytest
import scipy.sparse as sp

from flcmo_fast.prepare.roots import dense_root, sparse_root
from flcmo_fast.runtime.interrupt import Interrupt


def _semidefinite(n, rank):
    """In mixed units, with a variable that it does not touch."""
    random = np.random.default_rng([n, rank])
    F = random.standard_normal((rank, n)) * 10.0 ** random.uniform(-4, 4, n)
    F[:, n // 2] = 0.0
    return F.T @ F


@pytest.mark.parametrize(("n", "rank"), [(1, 0), (5, 2), (33, 32), (70, 31), (70, 64), (150, 97)])
def test_a_dense_root_has_a_row_for_each_curved_direction(n, rank):
    W = _semidefinite(n, rank)
    R, roots = dense_root(W, Interrupt()), np.sqrt(W.diagonal())
    assert rank <= len(R) <= rank + 2  # rounding may leave a pivot or two
    assert (np.abs(R.T @ R - W) <= 1e-13 * np.outer(roots, roots)).all()


@pytest.mark.parametrize("form", ["dense", "sparse"])
@pytest.mark.parametrize("flaw", ["shift", "negative", "beside a zero", "off the diagonal"])
def test_an_indefinite_W_has_no_root(form, flaw):
    D = np.diff(np.eye(70), axis=0)
    W = np.pad(D.T @ D, (0, 1))
    root = dense_root if form == "dense" else lambda W, i: sparse_root(sp.csr_array(W), i)
    R = root(W, Interrupt())
    assert np.abs(R.T @ R - W).max() < 1e-13
    if flaw == "shift":
        W -= 1e-9 * np.diag(W.diagonal())
    elif flaw == "negative":
        W[-1, -1] = -1e-30
    elif flaw == "beside a zero":
        W[-1, 3] = W[3, -1] = 1e-30
    else:  # the last two pivots vanish, but not what lies between them
        W = np.array([[1.0, 1, 1], [1, 1, 1 + 1e-9], [1, 1 + 1e-9, 1]])
    assert root(W, Interrupt()) is None
