import os
import signal

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import flcmo_fast as fl
from benchmarks.workloads import wide
from flcmo_fast.model.matrices import distributed
from flcmo_fast.model.matrices.wrap import as_matrix

PROBLEM = wide(60, 3000, 8, 3)
A, b, C, _ = PROBLEM
DELTA = PROBLEM.delta(0.1)


@pytest.fixture
def here():
    """Run the tasks in this thread."""
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def received(monkeypatch):
    """The entries that each call of the scheduler brought to the driver."""
    sizes, computed = [], distributed._computed

    def entries(value):
        return sum(map(entries, value)) if isinstance(value, list | tuple) else value.size

    def counting(tasks):
        sizes.append(entries(results := computed(tasks)))
        return results

    monkeypatch.setattr(distributed, "_computed", counting)
    return sizes


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as processes,
        Client(processes, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def client(cluster):
    with dask.config.set(scheduler=cluster):
        yield cluster


def cuts(size):
    """Chunk lengths, of which some may be zero."""
    places = st.lists(st.integers(0, size), max_size=10)
    return places.map(lambda cut: tuple(np.diff([0, *sorted(cut), size]).tolist()))


@settings(max_examples=20)
@given(
    st.tuples(cuts(13), cuts(17)),
    st.sampled_from([np.asarray, np.asfortranarray, sp.csr_array, sp.csc_matrix, sp.coo_array]),
    st.sampled_from([np.float64, np.float32, np.int8]),
)
def test_products_are_numpys_for_any_chunks(here, chunks, form, dtype):
    random = np.random.default_rng(0)
    dense = random.integers(-2, 3, (13, 17)).astype(float)
    array = da.from_array(dense.astype(dtype), chunks)
    matrix = as_matrix("A", array.map_blocks(form, meta=form(np.empty((0, 0), dtype))))
    x, r, chosen = random.normal(size=17), random.normal(size=13), np.array([16, 0, 5, 6, 5])
    x[3:12] = 0.0
    assert_allclose(matrix.times(x), dense @ x, atol=1e-13)
    assert_allclose(matrix.transposed_times(r), r @ dense, atol=1e-13)
    assert_allclose(matrix.survey(r), [r @ dense, (dense**2).sum(axis=0)], atol=1e-13)
    assert_array_equal(matrix.columns(chosen), dense.T[chosen])
    assert sp.issparse(matrix.restricted(chosen)) == sp.issparse(form(dense))
    assert_array_equal(matrix.restricted(chosen) @ np.eye(5), dense[:, chosen])


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_a_tall_matrix_sends_only_its_gram_matrix(here, received, form):
    X, y, _, _ = wide(3000, 30, 5, 1)
    X, options = X + 3.0, {"intercept": True, "sample_weight": np.linspace(0, 2, 3000)}
    array = da.from_array(X, (300, 16)).map_blocks(form, meta=form(np.empty((0, 0))))
    result = fl.lasso(array, y, 200.0, np.ones(30), **options)
    expected = fl.lasso(X, y, 200.0, np.ones(30), **options)
    assert_allclose(result.x, expected.x, atol=1e-8)
    assert result.intercept == pytest.approx(expected.intercept)
    assert sum(received) < X.size / 10


def test_a_wide_matrix_sends_only_scores_and_a_few_columns(here, received):
    result = fl.lasso(da.from_array(A, (60, 500)), b, DELTA, C)
    assert (result.status, result.route) == ("solved", "working_set")
    assert sum(received) < A.size / 5


def test_a_path_tests_several_deltas_in_one_pass(here, received):
    path = fl.lasso_path(da.from_array(A, (35, 1100)), b, C, n_deltas=40, min_ratio=0.1)
    assert len(received) < 40
    assert_allclose(path.objectives, fl.lasso_path(A, b, C, deltas=path.deltas).objectives, 1e-9)


def test_a_dense_solution_leaves_the_matrix_where_it_is(here, received):
    X = A[:, :600]
    result = fl.lasso(da.from_array(X, (60, 300)), b, 0.0, l2=1e4)
    assert_allclose(result.x, np.linalg.solve(X.T @ X + 1e4 * np.eye(600), X.T @ b), atol=1e-8)
    assert max(received) <= 2 * 600


def test_columns_beyond_the_memory_limit_are_not_fetched(here, received):
    X = wide(400, 1000, 150, 1)
    array, limit = da.from_array(X.A, (400, 500)), 600_000
    options = {"l2": 4000.0, "tol": 1e-6}
    result = fl.lasso(array, X.b, X.delta(0.1), memory_limit=limit, **options)
    assert 8 * 400 * np.count_nonzero(result.x) > limit and result.route == "full"
    assert_allclose(result.x, fl.lasso(X.A, X.b, X.delta(0.1), **options).x, atol=1e-5)
    assert 8 * max(received) <= limit


def test_unknown_chunk_sizes_and_a_dask_target(here):
    kept = da.from_array(b, 25) > -3.0
    array = da.from_array(A, (25, 1000))[kept]
    result = fl.lasso(array, da.from_array(b, 25)[kept], DELTA, C)
    assert_allclose(result.x, fl.lasso(A[b > -3.0], b[b > -3.0], DELTA, C).x, atol=1e-8)
    assert np.isnan(array.shape[0])


def test_a_nan_is_reported_at_its_place_in_the_whole_matrix(here):
    spoiled = A.copy()
    spoiled[41, 2345] = np.nan
    with pytest.raises(ValueError, match=r"A\[41, 2345\] is nan"):
        fl.lasso(da.from_array(spoiled, (25, 1000)), b, DELTA)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (da.ones(60), "A must be a matrix"),
        (da.ones((60, 0)), "A must not be empty"),
        (da.ones((60, 3), dtype=complex), "A must hold real numbers"),
        (dask.delayed(A), "A must be a Dask array"),
    ],
)
def test_what_is_no_real_matrix_is_refused(array, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fl.lasso(array, b, 1.0)


def test_a_cluster_gives_the_path_that_memory_gives(client):
    array = da.from_array(A, (35, 1100)).persist()
    path, expected = (fl.lasso_path(X, b, C, n_deltas=4, min_ratio=0.1) for X in (array, A))
    assert path.statuses == ["solved"] * 4
    assert_allclose(path.deltas, expected.deltas, rtol=1e-12)
    assert_allclose(path.coefs.toarray(), expected.coefs.toarray(), atol=1e-8)


def test_a_worker_that_dies_during_the_solve_changes_no_bit(client):
    array = da.from_array(A, (35, 500)).persist()
    calm, killed = fl.lasso(array, b, DELTA, C, callback=lambda progress: None), []
    assert_allclose(calm.x, fl.lasso(A, b, DELTA, C).x, atol=1e-8)
    holdings = client.has_what()
    victim = max(holdings, key=lambda worker: len(holdings[worker]))
    pid = client.run(os.getpid)[victim]

    def kill(progress):
        if not killed:
            os.kill(pid, signal.SIGKILL)
            killed.append(progress.iteration)

    result = fl.lasso(array, b, DELTA, C, callback=kill)
    assert killed[0] < result.iterations and victim not in client.has_what()
    assert result.status == "solved"
    assert_array_equal(result.x, calm.x)
