import numpy as np
import pytest
from numpy.testing import assert_allclose

from flcmo_fast.model.affine import dense


@pytest.mark.parametrize("long_qr", [0, np.inf], ids=["in bands", "whole"])
@pytest.mark.parametrize(("m", "n"), [(150, 400), (300, 160)])
def test_redundant_rows_go_and_nearly_parallel_ones_stay(m, n, long_qr, monkeypatch):
    monkeypatch.setattr(dense, "_LONG_QR", long_qr)
    rng = np.random.default_rng(0)
    rows, tilts = rng.normal(size=(100, n)), rng.normal(size=(3, n))
    nearly = rows[:3] + np.array([[1e-4], [1e-7], [1e-10]]) * tilts
    C = np.vstack([rows, nearly, tilts[:1], rng.normal(size=(m, 100)) @ rows, np.zeros(n)])
    factor = dense.dense_factor(rng.permutation(C), None)
    assert factor.rank == 103
    assert_allclose(factor.B @ factor.B.T, np.eye(103), atol=1e-12)
    assert_allclose(C @ factor.B.T @ factor.B, C, atol=1e-11)
