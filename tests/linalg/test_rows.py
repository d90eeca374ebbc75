import numpy as np
import pytest

from flcmo_fast.linalg.rows import row_norms


@pytest.mark.parametrize("unit", [1e-200, 1.0, 1e200])
@pytest.mark.parametrize("shape", [(2, 0), (3, 5), (7, 40_000)])
def test_dense_row_norms_hold_in_any_unit(shape, unit):
    C = np.random.default_rng(0).standard_normal(shape)
    np.testing.assert_allclose(row_norms(unit * C, None), unit * np.linalg.norm(C, axis=1), 1e-12)
