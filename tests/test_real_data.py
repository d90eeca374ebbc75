import numpy as np
import pytest

import flcmo_fast as fl
from benchmarks import workloads
from tests.reference import assert_lasso_optimal


@pytest.mark.parametrize(
    "case", workloads.real_cases(), ids=lambda case: "-".join(list(case.values())[:3])
)
def test_reference_optimum_is_reached_with_default_options(case):
    w, delta = workloads.real(case["data"], case["constraint"]), float(case["delta"])
    result = fl.lasso(w.A, w.b, delta, w.C, w.d)
    assert_lasso_optimal(result, w.A, w.b, delta, w.C, w.d)
    assert result.objective == pytest.approx(float(case["objective"]), rel=1e-7)


def test_soils_give_the_published_selection(shared):
    w = workloads.real("soils88", "zero_sum")
    x = fl.lasso(w.A, w.b, 32.18602, fl.Affine.zero_sum(116)).x
    assert np.flatnonzero(np.abs(x) > 0.008).tolist() == [18, 19, 39, 43, 62, 85, 93, 94, 102, 107]
