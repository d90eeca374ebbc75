"""The three kernels of the FL iteration, the engine's step, each prox, and the factorisation."""

import functools

import numba
import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks import require, workloads


class Kernels:
    params = [list(workloads.KERNELS), [(100, 50), (500, 100)]]
    param_names = ["kernel", "n, m"]

    def setup(self, kernel, size):
        require("core")
        self.calls, _ = workloads.kernel_calls(kernel, *size, times=100)

    def time_100_calls(self, kernel, size):
        self.calls()


class EngineStep:
    """The FL correction in the Hessian's metric, with the pricing that follows it."""

    params = list(workloads.ENGINE_CASES)
    param_names = ["problem"]

    def setup(self, name):
        self.steps, _ = workloads.engine_steps(name, times=100)

    def time_100_steps(self, name):
        self.steps()


@numba.njit
def _apply(record, points, steps, out):
    for _ in range(4):
        for k in range(len(points)):
            record.prox(points[k], steps, out)


class Proxes:
    """The prox alone: within an iteration, the other kernels would hide a change in a cheap one."""

    params = [*workloads.PENALTIES, "ReluGraph"]
    param_names = ["penalty"]

    def setup(self, penalty):
        require(penalty)
        g, n = getattr(fl, penalty)(*workloads.PENALTIES.get(penalty, ())), workloads.PENALTY_SIZE
        record = (getattr(g, "record", None) or g._record)(n)  # the second is its name in 0.1.0
        points = np.random.default_rng(0).standard_normal((5, n))
        self.calls = functools.partial(_apply, record, points, np.full(n, 0.5), np.empty(n))
        self.calls()

    def time_20_calls(self, penalty):
        self.calls()


class Factorisation:
    params = ["dense 50×100", "dense 500×5,000", "1,000 groups", "20,000 sparse rows"]
    param_names = ["C"]

    def setup(self, kind):
        self.C = {
            "dense 50×100": lambda: workloads.paper()[1],
            "dense 500×5,000": lambda: workloads.pursuit()[0],
            "1,000 groups": lambda: workloads.group_rows(np.arange(100_000) // 100),
            "20,000 sparse rows": lambda: sp.diags_array(
                [1.0, -2.0, 1.0, 3.0], offsets=[0, 1, 2, 20_000], shape=(20_000, 40_000)
            ).tocsr(),
        }[kind]()
        self.time_factor_and_step(kind)

    def time_factor_and_step(self, kind):
        fl.Solver(None, None, self.C, step=1.0, **workloads.PLAIN).step()
