"""Seconds for one plain iteration, by size, law, loss, penalty and storage."""

import time
import timeit

import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks import require, workloads

_batch = [1]  # iterations in one sample


def _clock():
    return time.perf_counter() / _batch[0]


class _Iteration:
    """A sample runs a batch of iterations in compiled code, and the clock divides by its size."""

    timer = staticmethod(_clock)
    number, repeat, warmup_time = 1, (20, 40, 3.0), 0

    def prepare(self, f, g, C, d, step, method="exact"):
        self.solver = fl.Solver(f, g, C, d, step=step, method=method, **workloads.PLAIN)
        self.solver.step()
        _batch[0] = 1
        while timeit.timeit(self.time_iteration, number=1) < 0.004:
            _batch[0] *= 2
        self.batch = _batch[0]

    def time_iteration(self, *params):
        self.solver.step(_batch[0])


class BySize(_Iteration):
    params = [
        [(10, 3), (100, 10), (100, 50), (1000, 100), (1000, 500), (4000, 400)],
        ["exact", "paper"],
    ]
    param_names = ["n, m", "law"]

    def setup(self, size, law):
        W, C, d = workloads.paper(*size)
        self.prepare(fl.Quadratic(W), fl.L1(1.0), C, d, 0.2 / len(W), law)


class ByLoss(_Iteration):
    params = ["LeastSquares", "Logistic", "Huber", "SquaredHinge"]
    param_names = ["loss"]

    def setup(self, loss):
        A, b, C, d = workloads.wide(100, 1000, 10, 1)
        arguments = {"LeastSquares": (b,), "Huber": (b, 1.0)}.get(loss, (np.sign(b),))
        self.prepare(getattr(fl, loss)(A, *arguments), fl.L1(1.0), C, d, 1e-4)


class ByPenalty(_Iteration):
    """f is diagonal and C is one row, so the prox takes much of the time."""

    n = workloads.PENALTY_SIZE
    params = list(workloads.PENALTIES)
    param_names = ["penalty"]

    def setup(self, penalty):
        require(penalty)
        f = fl.Quadratic(sp.eye_array(self.n), np.random.default_rng(0).standard_normal(self.n))
        g = getattr(fl, penalty)(*workloads.PENALTIES[penalty])
        self.prepare(f, g, fl.Affine.sum_to(self.n, 1.0), None, 0.5)


class ByStorage(_Iteration):
    forms = {
        "C order": lambda A: A.toarray(order="C"),
        "F order": lambda A: A.toarray(order="F"),
        "float32": lambda A: A.astype(np.float32).toarray(order="F"),
        "CSC": sp.csc_array,
        "CSR": sp.csr_array,
    }
    params = [list(forms), ["dense", "groups", "sparse"]]
    param_names = ["A", "C"]

    def setup(self, form, rows):
        A, b, groups, d = workloads.sparse(200, 2000, 20, 20)
        overlapping = groups + sp.eye_array(*groups.shape, k=1000)
        C = {"dense": overlapping.toarray(), "groups": groups, "sparse": overlapping}[rows]
        self.prepare(fl.LeastSquares(self.forms[form](A), b), fl.L1(1.0), C, d, 1e-3)
