"""The three kernels of the step, and the factorisation."""

import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks import workloads


class Kernels:
    params = [list(workloads.KERNELS), [(100, 50), (500, 100)]]
    param_names = ["kernel", "n, m"]

    def setup(self, kernel, size):
        self.calls, _ = workloads.kernel_calls(kernel, *size, times=100)

    def time_100_calls(self, kernel, size):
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
        self.time_factor(kind)

    def time_factor(self, kind):
        fl.Affine(self.C).factor(None)
