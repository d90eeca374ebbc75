import numpy as np

import flcmo_fast as fl

EXAMPLE = fl.Quadratic(np.eye(2)), fl.L1(1.0), [[1, 2]], [-1]


def test_default_law_reaches_the_optimum():
    result = fl.solve(*EXAMPLE)
    assert result.status == "solved"
    assert result.x[0] == 0.0
    np.testing.assert_allclose(result.x, [0, 0.5], rtol=1e-9)


def test_printed_law_rests_elsewhere_and_says_so():
    result = fl.solve(*EXAMPLE, method="paper", step=1)
    assert result.status == "fixed_point"
    np.testing.assert_allclose(result.x, [0.2, 0.4], rtol=1e-9)
