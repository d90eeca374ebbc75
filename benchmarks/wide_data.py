"""Wide real data, and a path: their time, and how many passes over A they make."""

import contextlib
import functools
import sys
from unittest import mock

import numpy as np

import flcmo_fast as fl
from benchmarks import public_data, workloads


@functools.lru_cache(1)
def _problem(name):
    if name in workloads.WIDE:
        return workloads.wide(*workloads.WIDE[name])
    if name in workloads.MONOMIALS:
        return workloads.expanded(name)
    w = workloads.real(name, "zero_sum")
    return w._replace(A=np.asfortranarray(w.A))


def _passes(solve, columns):
    """The reads of all columns. One that serves several residuals counts once."""
    # Beside an old release, an import would find the module of an editable checkout.
    if (module := sys.modules.get("flcmo_fast.model.matrices.dense")) is None:
        return float("nan")  # asv's sign for a skipped value
    dense = module.DenseMatrix
    with contextlib.ExitStack() as stack:
        spies = [
            stack.enter_context(
                mock.patch.object(dense, name, autospec=True, side_effect=getattr(dense, name))
            )
            for name in ("survey", "times", "transposed_times", "transposed_products")
        ]
        solve()
    calls = [call.args for spy in spies for call in spy.call_args_list]
    # A third argument lists the few columns that are read.
    return sum(
        A.shape[1] == columns and all(own is None for own in listed) for A, _, *listed in calls
    )


class WideData:
    params = ["pyrim5, 1e-4", "bodyfat7, 1e-3", "triazines4, 1e-3", "mice, 0.1", "wide-M, path"]
    param_names = ["problem"]
    timeout = 300

    def setup(self, case):
        name, fraction = case.split(", ")
        with public_data():
            w = _problem(name)
        self.columns = w.A.shape[1]
        if fraction == "path":
            self.solve = functools.partial(fl.lasso_path, w.A, w.b, w.C)
            statuses = self.solve().statuses
        else:
            self.solve = functools.partial(fl.lasso, w.A, w.b, w.delta(float(fraction)), w.C)
            statuses = [self.solve().status]
        if any(status != "solved" for status in statuses):
            raise RuntimeError(f"{case} is not solved")

    def time_solve(self, case):
        self.solve()

    def track_passes(self, case):
        return _passes(self.solve, self.columns)

    track_passes.unit = "passes"
