import matplotlib.pyplot as plt
import numpy as np
import pytest

from examples import pendulum, sparse_pca


def test_each_sparse_component_is_one_planted_block():
    X, figure = sparse_pca.main([])
    plt.close(figure)
    np.testing.assert_allclose(X.T @ X, np.eye(3), atol=1e-8)
    for column, block in zip(X.T, (range(10, 45), range(60, 85), range(110, 128)), strict=True):
        assert np.flatnonzero(np.abs(column) > 0.1).tolist() == list(block)
    assert np.count_nonzero(X) < X.size / 3


def test_the_pendulum_swings_up_and_mostly_coasts():
    result, figure = pendulum.main()
    plt.close(figure)
    assert result.objective == pytest.approx(2.652492949, rel=1e-8)
    assert np.mean(result.x[: pendulum.STEPS] == 0) > 0.6
