import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import flcmo_fast as fl
from flcmo_fast.estimators import ConstrainedLasso
from tests.estimators.problems import frame, reference, regression

X, y = regression(40, 6)
C = np.array([[1.0, 0, 1, 0, 0, 0], [0, 1, 0, 1, 1, 0]])
TAXONOMY = {"e": "q", "d": "q", "c": "p", "b": "q", "a": "p", "absent": "r"}


def fitted(**parameters):
    return ConstrainedLasso(0.05, **parameters).fit(frame(X), y).coef_


@pytest.mark.parametrize(
    "parameters",
    [
        {"groups": list("pqpqq"), "unconstrained": "f"},
        {"groups": [*"pqpqq", None], "unconstrained": [-1]},
        {"groups": np.array([0, 1, 0, 1, 1, 1]), "unconstrained": np.arange(6) == 5},
        {"groups": TAXONOMY, "unconstrained": ["f"]},
        {"groups": pd.Series(TAXONOMY), "unconstrained": pd.Index(["f"])},
        {"groups": {"p": ["a", "c"], "q": ["b", 3, "e"]}, "unconstrained": {"f"}},
        {"constraints": (C, None)},
        {"constraints": [C, [0, 0]]},
        {"constraints": (sp.csr_array(C), 0)},
        {"constraints": (sp.dok_array(C), 0)},
        {"constraints": fl.Affine(C)},
        {"constraints": (C[:, :5], None), "unconstrained": "f"},
        {"constraints": (C + np.eye(6)[5], None), "unconstrained": "f"},
        {"constraints": (frame(C)[list("edcba")], None)},
    ],
)
def test_every_spelling_of_a_constraint_gives_one_answer(parameters):
    assert_allclose(fitted(**parameters), reference(X, y, 0.05, C)[0], atol=1e-7)


def test_a_series_is_one_row_by_name():
    coef = fitted(constraints=(pd.Series({"c": 2.0, "a": 1.0}), -1.0))
    assert coef[0] + 2 * coef[2] == pytest.approx(1.0)


def test_penalties_and_bounds_by_name():
    coef = fitted(
        unpenalized="f", penalty_weights={"c": 3.0}, lower={"b": -1.0}, upper=pd.Series({"a": 0.5})
    )
    bounds = {"lower": [-9, -1, -9, -9, -9, -9], "upper": [0.5, 9, 9, 9, 9, 9]}
    bounds = {key: np.array(value) for key, value in bounds.items()}
    expected = reference(X, y, 0.05, np.ones((1, 6)), factors=[1, 1, 3, 1, 1, 0], **bounds)[0]
    assert_allclose(coef, expected, atol=1e-7)


def test_leaving_every_column_out_is_no_constraint():
    assert_allclose(fitted(unconstrained=range(6)), fitted(constraints=None))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"constraints": "zerosum"}, "constraints must be"),
        ({"constraints": C}, "constraints must be"),
        ({"constraints": [[1.0] * 6, [0.0]]}, "constraints must be"),
        ({"constraints": (C[:, :4], None)}, r"shape \(2, 4\), but X has 6"),
        ({"constraints": (C, [1, 2, 3])}, "d must have 2 entries"),
        ({"constraints": (np.ones((2, 6)), [0, 1])}, "no coefficients meet"),
        ({"constraints": None, "groups": list("pqpqqq")}, 'needs constraints="zero_sum"'),
        ({"groups": list("pq")}, "a label for each of X's 6 columns"),
        ({"groups": [*"pqpqq", None]}, "groups"),
        ({"groups": TAXONOMY}, "leaves out 1 of X's columns, first 'f'"),
        ({"groups": {"p": ["a"], "q": list("abcdef")}}, "'a' in both 'p' and 'q'"),
        ({"unconstrained": ["ff"]}, "'ff', which is no column of X; did you mean 'f'"),
        ({"unpenalized": [6]}, "unpenalized has column 6, but X has 6"),
        ({"unpenalized": [1.5]}, "unpenalized must pick columns"),
        ({"unpenalized": [True, False]}, "unpenalized has 2 entries"),
        ({"lower": [0, 0]}, "lower has 2 entries"),
        ({"upper": {"a": np.nan}}, "upper must not be NaN"),
    ],
)
@pytest.mark.filterwarnings("ignore:infeasible")
def test_a_wrong_column_or_constraint_is_named(parameters, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fitted(**parameters)
