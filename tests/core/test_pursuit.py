import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks import workloads

RNG = np.random.default_rng(0)
M, N = 300, 1500
DENSE = RNG.standard_normal((M, N))
WEIGHTS = RNG.uniform(0.8, 1.25, N)


def planted(nonzeros):
    x = np.zeros(N)
    x[:nonzeros] = np.logspace(0, -5, nonzeros) * (-1) ** np.arange(nonzeros)
    return x


def assert_optimal(result, C, d, weights):
    """By duality: λ is feasible, and its value dᵀλ is the objective."""
    assert result.status == "solved"
    assert (np.abs(C.T @ result.multipliers) <= weights * (1 + 1e-7)).all()
    assert d @ result.multipliers == pytest.approx(result.objective, rel=1e-7)


@pytest.mark.parametrize(
    "C",
    [
        DENSE,
        DENSE * np.logspace(-8, 8, M)[:, None],
        np.vstack([DENSE, DENSE[:3], np.zeros(N)]),
        sp.csr_array(DENSE * (RNG.random((M, N)) < 0.1)),
    ],
    ids=["dense", "uneven rows", "redundant rows", "sparse"],
)
def test_sparse_solution_is_found_by_the_engine(C):
    x = planted(20)
    result = fl.solve(None, fl.L1(WEIGHTS), C, -C @ x)
    assert result.finish == "active_set" and result.iterations < 50
    np.testing.assert_allclose(result.x, x, rtol=1e-8)
    assert_optimal(result, C, -C @ x, WEIGHTS)


def test_solution_that_is_not_sparse_is_found_too():
    d = np.random.default_rng(1).standard_normal(M)
    result = fl.basis_pursuit(DENSE, d)
    assert_optimal(result, DENSE, d, 1.0)


def test_rows_that_disagree_slightly_are_not_called_solved():
    C = np.vstack([DENSE, DENSE[0]])
    d = -C @ planted(5)
    d[-1] *= 1 + 1e-5
    with pytest.warns(fl.ConvergenceWarning, match="infeasible"):
        fl.basis_pursuit(C, d)


def test_zero_side_gives_zero():
    assert not fl.basis_pursuit(DENSE).x.any()


def test_the_factors_are_a_small_part_of_the_rows_own_copy():
    C, d, _ = workloads.pursuit()
    fl.basis_pursuit(C, d)
    tracemalloc.start()
    fl.basis_pursuit(C, d)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.6 * C.nbytes
