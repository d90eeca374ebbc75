"""Losses that fall for ever along a direction, and those that only seem to."""

import numpy as np
import pytest

import flcmo_fast as fl
from flcmo_fast import compiled

pytestmark = pytest.mark.filterwarnings("ignore::flcmo_fast.ConvergenceWarning")


def _rare_group(loss, n=4, intercept=False):
    """Column 0 marks five rows, whose outcomes are all the same."""
    random = np.random.default_rng(0)
    A, marked = random.standard_normal((60, n)), np.arange(60) < 5
    A[:, 0] = marked
    if loss == "Poisson":
        return fl.Poisson(A, random.poisson(2.0, 60) * ~marked, intercept=intercept)
    return fl.Logistic(A, np.where(marked | (random.random(60) < 0.5), -1, 1), intercept=intercept)


def _has_no_minimum(result):
    assert result.status in ("solved", "inaccurate")
    return result.status == "inaccurate" and "no minimum" in result.message


def test_a_count_of_zero_that_can_be_fitted_alone():
    with pytest.warns(fl.ConvergenceWarning, match="no minimum"):
        result = fl.solve(fl.Poisson([[1, 0], [1, 1]], [3, 0]), None)
    assert result.objective == pytest.approx(3 - 3 * np.log(3), rel=1e-6)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("loss", ["Poisson", "Logistic"])
@pytest.mark.parametrize(
    ("g", "rows", "none"),
    [
        (None, {}, True),
        (fl.L1([0, 1, 1, 1]), {}, True),
        (fl.Box(upper=0.0), {}, True),
        (fl.Composed(fl.L1(1.0), np.eye(4)[1:]), {}, True),
        (None, {"G": np.eye(1, 4), "h": 1.0}, True),
        (None, {"C": [0, 1, 1, 1]}, True),
        (fl.L1(1e-6), {}, False),
        (fl.ElasticNet(0.0, 1e-8), {}, False),
        (fl.Box(lower=-17.0), {}, False),
        (None, {"G": -np.eye(1, 4), "h": 17.0}, False),
        (None, {"C": [1, 0, 0, 0], "d": 17.0}, False),
    ],
)
def test_a_rare_group_has_no_minimum_unless_something_holds_it(loss, intercept, g, rows, none):
    assert _has_no_minimum(fl.solve(_rare_group(loss, intercept=intercept), g, **rows)) == none


def test_rows_far_from_the_boundary_are_no_sign_of_separation():
    A = np.array([[-100.0], [-1], [-0.5], [0.5], [1], [100]])
    assert fl.solve(fl.Logistic(A, [-1, -1, 1, -1, 1, 1]), None).status == "solved"


def test_separable_classes_have_a_minimum_in_a_ball():
    result = fl.solve(fl.Logistic([[-1.0], [1.0]], [-1, 1]), fl.Box(-22, 22))
    assert result.status == "solved" and result.x[0] == pytest.approx(22.0)


@pytest.mark.parametrize("loss", ["Poisson", "Logistic"])
def test_the_working_set_and_a_handle_tell_too(loss):
    result = fl.solve(_rare_group(loss, 2000), fl.L1(np.r_[0.0, np.full(1999, 10.0)]))
    assert result.route == "working_set" and _has_no_minimum(result)
    handle = fl.Solver(_rare_group(loss), None).compiled()
    assert handle.solve(np.empty(4)) == compiled.INACCURATE


@pytest.mark.parametrize("overlap", [1e-5, 1e-7, 1e-9, 1e-12])
def test_one_short_row_on_the_wrong_side_gives_a_minimum(overlap):
    f = fl.Logistic(np.c_[[-3, -2, -1, 1, 2, 3, overlap]], [-1, -1, -1, 1, 1, 1, -1])
    assert not _has_no_minimum(fl.solve(f, None))
