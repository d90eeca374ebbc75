"""No array of another shape than the declared one reaches a kernel."""

import types

import dask
import dask.array as da
import numba
import numpy as np
import pytest
import scipy.sparse as sp

import flcmo_fast as fl


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("change", [(-15, 0), (5, 0), (0, -2), (0, 2)])
@pytest.mark.parametrize("declared", [(20, 4), (20, 4000)], ids=["tall", "wide"])
def test_a_dask_chunk_of_another_shape_is_named(declared, change, store):
    shapes = declared, np.add(declared, change)
    chunks = [dask.delayed(store)(np.ones(shape)) for shape in shapes]
    A = da.concatenate([da.from_delayed(chunk, declared, float) for chunk in chunks])
    with dask.config.set(scheduler="synchronous"), pytest.raises(ValueError) as refusal:
        fl.lasso(A, np.ones(40), 1.0)
    assert f"chunk (1, 0) of A is declared with shape {declared}" in str(refusal.value)


def operator(shape, rows, columns):
    products = {"matvec": lambda x: np.ones(rows), "rmatvec": lambda r: np.ones(columns)}
    return types.SimpleNamespace(shape=shape, dtype=float, **products)


@pytest.mark.parametrize(
    "A",
    [
        operator((6, 4), 5, 4),
        operator((6, 4), 6, 5),
        operator((6, 4), (3, 2), 4),
        operator((6, 4), (), 4),
        operator((6, 4, 1), 6, 4),
        operator((6, -4), 6, 4),
    ],
)
def test_an_operator_of_another_shape_is_named(A):
    with pytest.raises(ValueError, match=r"\bA\b"):
        fl.lasso(A, np.arange(6.0), 0.1)


def test_an_operator_that_changes_its_shape_midway_is_refused():
    table, calls = np.random.default_rng(0).standard_normal((6, 4)), []
    A = operator([6, 4], 6, 4)
    A.matvec, A.rmatvec = (lambda x: table[: 3 if calls else 6] @ x), table.T.dot
    f = fl.LeastSquares(A, np.arange(6.0))
    A.shape[0] = 3
    with pytest.raises(ValueError, match="6 entries"):
        fl.solve(f, fl.L1(0.1), step=0.01, callback=calls.append)


@pytest.mark.parametrize("wrap", [lambda function: function, numba.njit], ids=["python", "njit"])
def test_a_users_function_of_another_shape_is_named(wrap):
    f = fl.Quadratic(np.eye(4), np.ones(4))
    with pytest.raises(ValueError, match="prox must return"):
        fl.solve(f, fl.Prox(None, wrap(lambda v, step: v[1:])))
    with pytest.raises((TypeError, ValueError), match="gradient must return"):
        fl.solve(fl.Smooth(np.sum, wrap(lambda x: x.reshape(2, 2))), None, np.ones(4))
