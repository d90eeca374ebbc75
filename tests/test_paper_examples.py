import io
import runpy
from pathlib import Path

import numpy as np
import pytest

plt = pytest.importorskip("matplotlib.pyplot")


def run(name, **arguments):
    plt.switch_backend("agg")
    script = runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"paper_{name}.py"))
    figures, plot = script["main"](**arguments)
    plot.savefig(io.BytesIO())
    plt.close(plot)
    return figures


def test_quartic_reaches_the_optimum_from_every_start():
    np.testing.assert_allclose(run("quartic"), [[-0.80764732, 0.50764732]] * 6, atol=1e-8)


def test_lasso_solvers_agree_except_for_the_printed_law():
    rows = run("lasso", draws=2)
    printed = rows.pop("printed law")
    assert (printed[:, 3] > 1e-3).all() and (printed[:, 2] == 0).all()
    for table in rows.values():
        assert (table[:, 3] < 1e-5).all() and (table[:, 2] > 0).all()


def test_network_reaches_the_papers_r2():
    scores = run("network", seeds=5, rates=(0.001, 0.03))
    assert min(scores["exact law"], scores["printed law"]) >= 0.99
    assert scores["Adam, rate 0.03"] >= 0.98  # so the comparison is with a working Adam
