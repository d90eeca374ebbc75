import matplotlib.pyplot as plt
import pytest

from examples import trend_filter


@pytest.mark.parametrize("file", [None, "snp500.npz"])
def test_trends_bend_at_few_points(file, request):
    path = file and request.getfixturevalue("shared") / file
    ((fine, many), (_, few)), figure = trend_filter.main([str(path)] if file else [])
    plt.close(figure)
    assert 0 < few.size < many.size < 40
    assert not file or fine.objective == pytest.approx(1.40161815, rel=1e-7)
