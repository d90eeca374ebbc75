import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from flcmo_fast.model.affine.columns import sparse_columns


@pytest.mark.parametrize("chosen", [[], [0], [0, 3, 4, 19], [19, 0, 4], list(range(20))])
def test_columns_come_in_the_order_asked_for(chosen):
    random = np.random.default_rng(0)
    C = random.normal(size=(9, 20)) * (random.random((9, 20)) < 0.1)
    C[:, 0], C[2] = 1.0, 0.0  # a column far fuller than the others, and an empty row
    part = sparse_columns(sp.csr_array(C), np.array(chosen, int))
    assert_array_equal(part.toarray(), C[:, chosen])
    assert_array_equal(part.indices, sp.csr_array(C[:, chosen]).indices)
