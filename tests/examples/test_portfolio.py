import numpy as np
import pytest

from examples import portfolio


@pytest.mark.parametrize("file", [None, "sp500_2010.npz"])
def test_portfolios_keep_the_budget_thin_out_and_beat_random_ones(file, request):
    path = file and request.getfixturevalue("shared") / file
    data = np.load(path) if file else portfolio.generated()
    X, y = (data[key][len(data["y"]) // 2 :] for key in "Xy")
    portfolios = np.array(portfolio.main([str(path)] if file else []))
    np.testing.assert_allclose(portfolios.sum(axis=1), 1.0)
    assert portfolios.min() == 0.0 and portfolios.max() <= portfolio.CAP
    assert (np.diff(np.count_nonzero(portfolios, axis=1)) < 0).all()
    random = np.random.default_rng(0)
    for weights in portfolios:
        chance = [portfolio.tracking_error(X, y, random.permutation(weights)) for _ in range(50)]
        assert portfolio.tracking_error(X, y, weights) < np.median(chance)
