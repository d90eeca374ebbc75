"""A program that uses every built-in term, storage form and way in. It imports nothing optional."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import flcmo_fast as fl

random = np.random.default_rng(0)
A, b = random.standard_normal((30, 12)), random.standard_normal(30)
WIDE, ONES = random.integers(0, 3, (30, 12_000)), np.ones(12)
LOSSES = [
    fl.LeastSquares(A, b, intercept=True),
    fl.Huber(A, b, 0.5),
    fl.Logistic(A, np.sign(b)),
    fl.Poisson(A, np.abs(b).round()),
    fl.SquaredHinge(A, np.sign(b)),
    fl.Quadratic(A.T @ A, b[:12]),
    fl.Quadratic(sp.eye_array(12), b[:12], factors=A.T[:, :2]),
    fl.LeastSquares(aslinearoperator(A), b),
    fl.Smooth(lambda x: np.cosh(x).sum(), np.sinh),
]
PENALTIES = [
    None,
    fl.Box(-1, 1),
    fl.ElasticNet(1.0, 1.0),
    fl.GroupL2(np.arange(12) // 3, 1.0),
    fl.L1Ball(2.0),
    fl.L2Ball(2.0),
    fl.MCP(0.1, 3.0),
    fl.SCAD(0.1, 3.7),
    fl.Nuclear((3, 4), 1.0),
    fl.Pinball(0.3),
    fl.Simplex(),
    fl.Slope(np.linspace(2, 1, 12)),
    fl.TotalVariation(1.0),
    fl.Blocks([fl.L1(np.ones(6)), fl.Box(np.zeros(6))]),
    fl.Composed(fl.L1(1.0), sp.eye_array(11, 12) - sp.eye_array(11, 12, k=1)) + fl.Box(-1, 1),
    fl.Prox(None, lambda v, step: np.maximum(v, 0)),
]


def storages():
    for dtype in (np.float64, np.float32, np.int8, np.uint8, np.int16, np.uint16, np.int64):
        table = WIDE.astype(dtype)
        frozen = table.copy()
        frozen.flags.writeable = False
        yield from (table, frozen, np.asfortranarray(table), table[:, ::2])
        for layout in (sp.csr_array, sp.csc_matrix):
            yield (matrix := layout(table[:, :2000]))
            matrix.indices, matrix.indptr = matrix.indices.astype(int), matrix.indptr.astype(int)
            yield matrix


def statuses():
    for f, g in [(f, fl.L1(0.1)) for f in LOSSES] + [(LOSSES[0], g) for g in PENALTIES]:
        yield fl.solve(f, g, ONES, -1.0).status
        solver = fl.Solver(f, g, sp.csr_array(ONES[None]), -1.0, G=np.eye(12)[:2], h=0.3)
        yield solver.solve().status
        solver.update(C=sp.csr_array(2 * ONES[None]), d=-2.0)
        yield solver.solve().status
        yield "solved" if solver.compiled().solve(np.empty(12)) == 0 else "failed"
    for X in storages():
        yield fl.lasso(X, b, 3.0, np.ones(X.shape[1]), intercept=True).status
        yield from fl.lasso_path(X, b, np.ones(X.shape[1]), deltas=[8.0, 4.0, 2.0]).statuses
    groups = fl.Affine.groups(np.arange(12_000) % 3)
    yield from fl.lasso_path(WIDE, b, groups, n_deltas=20, lower=-1.0, standardize=True).statuses
    tall = random.standard_normal((200, 12_000))  # so that a late pass is screened
    yield fl.lasso(tall, tall[:, 0], 100.0).status
    stack = fl.hstack([np.asfortranarray(WIDE, np.int8), A])
    yield from fl.solve_path(fl.Logistic(stack, np.sign(b)), fl.L1(1.0), n_scales=5).statuses
    yield fl.basis_pursuit(WIDE[:, :300], b).status
    solver = fl.Solver(LOSSES[0], fl.L1(1.0), ONES)
    for g in (fl.L1(1.0, upper=0.1), fl.Nuclear((3, 4), 1.0) + fl.Box(upper=0.1)):
        for f in LOSSES[:3]:
            yield (other := fl.Solver(f, g, ONES)).solve().status
            yield "solved" if np.isfinite(other.vjp(b[:12]).upper) else "failed"
    for jacobian in (None, lambda x: 2 * x, lambda x: sp.csr_array(2 * x[None])):
        rows = [fl.Nonlinear(lambda x: x @ x - 3, jacobian), fl.Orthonormal((4, 3))]
        for f in (LOSSES[0], LOSSES[-1]):
            yield fl.solve(f, fl.L1(0.1), nonlinear=rows, x0=b[:12]).status
    solver.step(3), fl.ReluGraph().prox(ONES), fl.compiled.CompiledProx(fl.Simplex(), 3)
    yield from solver.solve_many(d=b[:, None]).status
    for _ in range(3):
        yield fl.lasso(A, b, 1.0, ONES).status
