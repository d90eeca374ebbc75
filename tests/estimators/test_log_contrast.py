import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import gmean
from sklearn.pipeline import make_pipeline

from flcmo_fast.estimators import ConstrainedLasso, LogContrast
from tests.estimators.problems import frame

COUNTS = np.random.default_rng(0).poisson(1.5, (30, 6)).astype(np.uint8)
y = np.log(COUNTS[:, 0] + 0.5) - np.log(COUNTS[:, 1] + 0.5)


@pytest.mark.parametrize("form", [np.asarray, sp.csc_array])
@pytest.mark.parametrize(
    ("zeros", "filled"), [("add", COUNTS + 2.0), ("replace", np.where(COUNTS, COUNTS, 2.0))]
)
def test_is_the_log_of_the_ratio_to_the_geometric_mean(form, zeros, filled):
    logs = LogContrast(2.0, zeros=zeros).fit_transform(form(COUNTS))
    assert_allclose(logs, np.log(filled / gmean(filled, axis=1, keepdims=True)), atol=1e-14)


@pytest.mark.parametrize("zeros", ["add", "replace"])
def test_uncentred_counts_stay_sparse_and_give_the_same_model(zeros):
    counts = sp.csr_array(COUNTS.astype(float))
    dense, sparse = (
        make_pipeline(
            LogContrast(zeros=zeros, center=center, passthrough=5),
            ConstrainedLasso(0.01, unconstrained=5, fit_intercept=False),
        ).fit(counts, y)
        for center in (True, False)
    )
    assert sparse[0].transform(counts).nnz == counts.nnz
    assert_allclose(sparse.predict(counts), dense.predict(counts), atol=1e-7)
    assert_array_equal(counts.toarray(), COUNTS)


def test_covariates_pass_through_and_stay_out_of_the_mean():
    table = frame(COUNTS).assign(age=-y)
    logs = LogContrast(passthrough="age").set_output(transform="pandas").fit_transform(table)
    assert_array_equal(logs["age"], -y)
    assert_allclose(logs.drop(columns="age"), LogContrast().fit_transform(COUNTS))


def test_a_negative_count_names_its_column():
    with pytest.raises(ValueError, match="column 'age' .* passthrough"):
        LogContrast().fit(frame(COUNTS).assign(age=y))
    with pytest.raises(ValueError, match="column 2 "):
        LogContrast(center=False).fit(COUNTS).transform(sp.csr_array(-np.eye(1, 6, 2)))


@pytest.mark.parametrize("parameters", [{"pseudocount": 0}, {"zeros": "drop"}, {"center": "no"}])
def test_bad_parameters_are_named(parameters):
    with pytest.raises((ValueError, TypeError), match=next(iter(parameters))):
        LogContrast(**parameters).fit(COUNTS)
