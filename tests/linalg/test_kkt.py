import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from flcmo_fast.linalg.kkt import FACTORED, INDEFINITE, PAUSED, assemble, factorise, new_kkt, solve
from flcmo_fast.linalg.ordering import new_quotient_graph, order_nodes
from flcmo_fast.linalg.rows import sparse_rows
from flcmo_fast.linalg.symmetric import Symmetric
from flcmo_fast.runtime.deadline import DEADLINE, OutOfTime, clock
from flcmo_fast.runtime.memory import MemoryLimit


def system(H, C):
    n = H.shape[0]
    matrix, diagonal = assemble(sparse_rows(sp.csr_array(H)), sparse_rows(sp.csr_array(C)), n)
    kkt = new_kkt(matrix, n, Symmetric(matrix))
    kkt.diagonal[:] = diagonal
    return kkt


def random_blocks(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.choice([1, 2, 7, 40, 150]), rng.choice([0, 1, 5, 90, 300])
    A, C = (
        rng.normal(size=(rows, n)) * (rng.random((rows, n)) < rng.choice([0.0, 0.02, 0.1, 1.0]))
        for rows in (n, m)
    )
    return A.T @ A / n, C


def grid(side):
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(sp.kronsum(line, line))


def tangle(n, each):
    places = np.arange(each * n) % n, np.random.default_rng(0).integers(n, size=each * n)
    half = sp.csr_array((np.ones(each * n), places), (n, n))
    return sparse_rows(half + half.T)


@pytest.mark.parametrize("seed", range(60))
def test_solution_matches_numpy_with_pins_and_wherever_the_factor_pauses(seed):
    (H, C), rng = random_blocks(seed), np.random.default_rng(seed)
    kkt, (m, n) = system(H, C), C.shape
    extra = rng.uniform(0.01, 1.0, n + m) * np.repeat([1.0, -1.0], [n, m])
    free, side = rng.random(n + m) < 0.8, rng.normal(size=n + m)
    kkt.diagonal[:] = np.where(free, kkt.diagonal + extra, np.inf)
    K = np.block([[H, C.T], [C, np.zeros((m, m))]]) + np.diag(extra)
    expected, whole, paused = np.zeros((3, n + m))
    expected[free] = np.linalg.solve(K[free][:, free], side[free])
    assert factorise(kkt, np.inf) == FACTORED
    assert solve(kkt, side, whole, 0.0, 5) < 1e-10
    np.testing.assert_allclose(whole, expected, atol=1e-9)
    while factorise(kkt, 50.0) == PAUSED:
        pass
    solve(kkt, side, paused, 0.0, 5)
    np.testing.assert_array_equal(paused, whole)


def test_repeated_rows_and_a_flat_objective_are_solved():
    rng = np.random.default_rng(0)
    C = np.tile(rng.normal(size=(5, 12)), (3, 1))
    K = np.block([[np.zeros((12, 12)), C.T], [C, np.zeros((15, 15))]])
    kkt, side, out = system(np.zeros((12, 12)), C), K @ rng.normal(size=27), np.empty(27)
    assert factorise(kkt, np.inf) == FACTORED
    solve(kkt, side, out, 0.0, 20)
    np.testing.assert_allclose(K @ out, side, atol=1e-11)


def test_negative_curvature_is_reported_unless_it_is_pinned():
    kkt = system(np.diag([1.0, 1.0, -0.1]), np.array([[1.0, 1.0, 0.0]]))
    assert factorise(kkt, np.inf) == INDEFINITE
    kkt.diagonal[2] = np.inf
    assert factorise(kkt, np.inf) == FACTORED


def test_order_fills_a_grid_no_more_than_superlu_does():
    matrix = grid(60)
    options = {"SymmetricMode": True}
    peer = splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
    assert Symmetric(sparse_rows(matrix)).fill < 1.1 * (peer.L.nnz - 3600)


def test_order_is_a_permutation_that_pauses_do_not_change():
    matrix, orders = tangle(3000, 3), []
    for work in (100, 10**12):
        graph = new_quotient_graph(3000, matrix.indices.size)
        while not order_nodes(graph, matrix, np.inf, work):
            pass
        orders.append(graph.order)
    np.testing.assert_array_equal(*orders)
    np.testing.assert_array_equal(np.sort(orders[0]), np.arange(3000))
    assert graph.fill == Symmetric(matrix).fill


def test_planning_stops_at_the_memory_limit_and_at_the_deadline():
    matrix = tangle(30_000, 4)
    with MemoryLimit(1_000_000):
        assert Symmetric(matrix).work == np.inf
    token = DEADLINE.set(clock())
    with pytest.raises(OutOfTime):
        Symmetric(matrix)
    DEADLINE.reset(token)
