import numpy as np
import pytest

from examples import rebalance


@pytest.mark.parametrize("file", [None, "sp500_2010.npz"])
def test_rebalances_keep_their_limits_and_trade_less_as_costs_rise(file, request):
    path = file and request.getfixturevalue("shared") / file
    X = np.load(path)["X"].astype(float) if file else rebalance.generated()
    runs = np.array(list(rebalance.main([str(path)] if file else []).values()))
    before, after = runs[:, :, 0], runs[:, :, 1]
    np.testing.assert_allclose(after.sum(axis=-1), 1.0)
    assert after.min() == 0.0 and after.max() <= rebalance.CAP
    S = rebalance.sector_rows(rebalance.risk_model(X[: len(X) // 2])[1]).toarray()
    assert np.abs(after @ S.T - S.mean(axis=1)).max() == pytest.approx(rebalance.BAND, rel=1e-6)
    assert (np.diff(np.abs(after - before).sum(axis=(1, 2))) < 0).all()
    assert ((after == before) & (before > 0))[-1, 1:].sum(axis=1).min() > 10  # left untouched
