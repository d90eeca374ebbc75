"""`hstack`, against the same problems on one float64 array."""

import io
import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import flcmo_fast as fl
from tests.test_pickles import Strict

FORMS = {
    "by columns": np.asfortranarray,
    "by rows": np.ascontiguousarray,
    "csc": sp.csc_array,
    "csr": sp.csr_matrix,
    "coo": sp.coo_array,
    "frame": pd.DataFrame,
    "operator": lambda X: aslinearoperator(X.astype(float)),
    "dask": lambda X: da.from_array(X, chunks=(50, 700)),
}


def study(rows=80, n=1500, seed=0):
    """Genotypes, covariates of which one is far from zero, and a trait."""
    random = np.random.default_rng(seed)
    G = random.binomial(2, random.uniform(0.05, 0.4, n), (rows, n)).astype(np.int8)
    Z = np.column_stack([random.normal(1970, 9, rows), random.normal(size=rows)])
    return G, Z, G[:, :4] @ [1.0, -1, 0.7, -0.7] + Z @ [0.05, 1] + random.normal(0, 0.3, rows)


def assert_same(result, wanted):
    assert result.status == wanted.status == "solved"
    assert result.objective == pytest.approx(wanted.objective, rel=1e-7)
    assert_allclose(result.x, wanted.x, atol=2e-5)
    assert result.intercept == pytest.approx(wanted.intercept, abs=2e-2)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_a_wide_lasso_meets_the_optimality_conditions(form, weighted):
    G, Z, y = study()
    X, genes = np.hstack([G, Z]), np.r_[np.ones(G.shape[1]), 0, 0]
    w = np.linspace(0.5, 2, y.size) if weighted else np.ones(y.size)
    given = {"weights": genes, "intercept": True, "sample_weight": w if weighted else None}
    result = fl.lasso(fl.hstack([FORMS[form](G), Z]), y, 4.0, genes, **given)
    assert_same(result, fl.lasso(X, y, 4.0, genes, **given))
    residuals = w * (X @ result.x + result.intercept - y)
    slopes = residuals @ (X - X.mean(axis=0)) + result.multipliers * genes
    assert (np.abs(slopes) <= 4.0 * genes + 1e-5).all() and abs(residuals.sum()) < 1e-6
    used = result.x != 0
    assert_allclose(slopes[used], -4.0 * (genes * np.sign(result.x))[used], atol=1e-5)


@pytest.mark.parametrize("shape", [(30, 12), (3000, 30), (80, 1500)])
@pytest.mark.parametrize("loss", ["squares", "logistic", "groups", "inequalities"])
def test_every_route_takes_three_blocks(shape, loss):
    G, Z, y = study(*shape)
    Z, n = Z - Z.mean(axis=0), shape[1] + 2
    stack = fl.hstack([G[:, :5], Z.astype(np.float32), fl.hstack([G[:, 5:].astype(np.uint16)])])

    def solve(A):
        f = fl.LeastSquares(A, y, intercept=True)
        f = fl.Logistic(A, np.sign(y - y.mean()), intercept=True) if loss == "logistic" else f
        g = fl.GroupL2(np.arange(n) // 3, 9.0) if loss == "groups" else fl.L1(3.0)
        rows = {"G": np.eye(2, n), "h": 0.1} if loss == "inequalities" else {}
        return fl.solve(f, g, np.ones(n), **rows)

    assert_same(
        solve(stack), solve(np.hstack([G[:, :5], Z.astype(np.float32), G[:, 5:]], dtype=float))
    )


def test_paths_solvers_batches_and_updates_take_it():
    G, Z, y = study()
    stack, X = fl.hstack([Z[:, 1], G]), np.column_stack([Z[:, 1], G])
    assert fl.delta_max(stack, y) == pytest.approx(np.abs(y @ X).max())
    ours, theirs = (fl.lasso_path(A, y, n_deltas=12, intercept=True) for A in (stack, X))
    assert_allclose(ours.coefs.toarray(), theirs.coefs.toarray(), atol=1e-6)
    solver = fl.Solver(fl.LeastSquares(stack, y, intercept=True), fl.L1(5.0))
    assert_same(solver.solve(), wanted := fl.lasso(X, y, 5.0, intercept=True))
    assert_allclose(solver.solve_many(b=[y, -y]).x, [wanted.x, -wanted.x], atol=2e-5)
    solver.update(A=stack[::-1])
    assert_same(solver.solve(), fl.lasso(X[::-1], y, 5.0, intercept=True))


def test_it_keeps_the_blocks_and_acts_like_their_join():
    G, Z, _ = study(9, 6)
    stack, X = fl.hstack([G, sp.csr_array(G), Z]), np.hstack([G, G, Z])
    assert stack.blocks[0] is G and stack.shape == X.shape and len(stack) == 9
    assert_array_equal(np.asarray(stack), X)
    assert_allclose(stack @ X[0], X @ X[0])
    assert_allclose(stack @ X.T, X @ X.T)
    mask = np.arange(9) % 2 == 0
    for key in (
        [4, 0, 4],
        mask,
        slice(2, 5),
        3,
        (..., [13, 0, 7, 1]),
        (mask, slice(4, 9)),
        (2, -1),
    ):
        assert_array_equal(np.asarray(stack[key]), X[key])
    assert stack[[1, 2]].blocks[0].dtype == np.int8


def test_labels_match_rows_and_name_columns():
    G, Z, y = study()
    people = [f"p{i}" for i in range(y.size)]
    table = pd.DataFrame(Z, people, ["born", "dose"])
    stack = fl.hstack([G, table.born, table[["dose"]].iloc[::-1]])
    assert stack.columns[0] == "x0" and stack.columns[-2:] == ["born", "dose"]
    weights = pd.Series(np.r_[np.ones(G.shape[1]), 0, 0], stack.columns)
    result = fl.lasso(stack, pd.Series(y, people)[::-1], 4.0, weights=weights[::-1], intercept=True)
    assert_same(result, fl.lasso(np.hstack([G, Z]), y, 4.0, weights=weights.values, intercept=True))
    with pytest.raises(ValueError, match=r"'p0' only in blocks\[0\]"):
        fl.hstack([table, table.iloc[1:]])


def test_pickles_keep_dtypes_and_labels_and_name_no_internals():
    G, Z, y = study()
    stack = fl.hstack([G, pd.DataFrame(Z, columns=["born", "dose"])])
    loaded, f = Strict(io.BytesIO(pickle.dumps((stack, fl.LeastSquares(stack, y))))).load()
    assert loaded.columns == stack.columns and loaded.blocks[0].dtype == np.int8
    assert f.value(np.ones(stack.shape[1])) == pytest.approx(
        np.sum((G.sum(1) + Z.sum(1) - y) ** 2) / 2
    )


@pytest.mark.parametrize(
    ("blocks", "error", "message"),
    [
        ([], ValueError, "at least one"),
        (np.eye(2), TypeError, "list of matrices"),
        ([np.eye(2), np.eye(3)], ValueError, r"blocks\[1\] must have 2 rows"),
        ([np.eye(2), np.ones((2, 2, 2))], ValueError, r"blocks\[1\] must be a matrix"),
        ([np.eye(2), 3.0], ValueError, r"blocks\[1\] must be a matrix"),
        ([np.eye(2), ["a", "b"]], TypeError, r"blocks\[1\] must hold real"),
        ([np.eye(2) * 1j], TypeError, r"blocks\[0\] must hold real"),
    ],
)
def test_bad_blocks_are_named(blocks, error, message):
    with pytest.raises(error, match=message):
        fl.hstack(blocks)


@pytest.mark.parametrize("rows", [20, 12_000])
def test_a_nan_is_reported_in_its_block(rows):
    G, Z, y = study(rows, 6)
    Z[7, 1] = np.nan
    with pytest.raises(ValueError, match=r"A.blocks\[1\]\[7, 1\] is nan"):
        fl.lasso(fl.hstack([G, Z]), y, 1.0)
