"""C code that was built against the header of 0.1.0 runs unchanged, and builds against today's."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import flcmo_fast as fl
from flcmo_fast import compiled

HERE = Path(__file__).parent
FOLDERS = {"0.1.0": HERE / "v0_1_0", "0.3.0": HERE / "v0_3_0", "today": compiled.get_include()}
CODES = {"OK": 0, "SOLVED": 0, "RUNNING": 1, "FIXED_POINT": 2, "MAX_ITER": 3, "DIVERGED": 4}
CODES |= {"BAD_SIZE": -1, "BAD_VALUE": -2, "UNSUPPORTED": -3, "BUSY": -4, "FAILED": -5}
FIELDS = "call", "n", "m", "iterations", "feasibility", "optimality", "intercept"
SOURCE = """
#include <stddef.h>
#include "flcmo_fast.h"
int numbers[] = {%s};
int regress(flcmo_handle *s, double *out) {
    double b[] = {5, 2, -1, 1}, d = 0, h = 1, weight[] = {1, 1, 1};
    double lower[] = {-9, -9, -9}, upper[] = {9, 0.25, 9};
    int code = flcmo_set_b(s, b, 4) | flcmo_set_d(s, &d, 1) | flcmo_set_h(s, &h, 1)
        | flcmo_set_weight(s, weight, 3) | flcmo_set_bounds(s, lower, upper, 3)
        | flcmo_solve(s, out, s->n) | flcmo_get_multipliers(s, out + 3, s->m)
        | flcmo_get_v(s, out + 5, s->m);
    out[7] = s->intercept, out[8] = s->feasibility, out[9] = s->optimality;
    return code;
}
int refusals(flcmo_handle *s, double *x) {
    return flcmo_set_q(s, x, 3) == FLCMO_UNSUPPORTED && flcmo_step(s, x, 2) == FLCMO_BAD_SIZE
        && flcmo_solve(s, 0, 3) == FLCMO_BAD_VALUE;
}
int one_step(flcmo_handle *s, double *x) {
    double q[] = {-4, -1, 2};
    return flcmo_set_q(s, q, 3) | flcmo_reset(s) | flcmo_step(s, x, 3);
}
int shrink(flcmo_handle *g, double *v) { return flcmo_prox(g, v, 0.5, v, g->n); }
"""


@pytest.fixture(scope="module", params=FOLDERS)
def library(request, tmp_path_factory):
    if shutil.which("cc") is None:
        pytest.skip("there is no C compiler")
    numbers = [f"FLCMO_{name}" for name in CODES] + [f"offsetof(flcmo_handle, {f})" for f in FIELDS]
    folder = tmp_path_factory.mktemp("c")
    (folder / "old.c").write_text(SOURCE % ", ".join(numbers))
    flags = ["-std=c99", "-Wall", "-Werror", "-shared", "-fPIC", f"-I{FOLDERS[request.param]}"]
    subprocess.run(["cc", *flags, "old.c", "-o", "old.so"], cwd=folder, check=True)
    return ctypes.CDLL(str(folder / "old.so"))


def call(function, handle, array):
    return function(ctypes.c_void_p(handle.address), ctypes.c_void_p(array.ctypes.data))


def test_codes_and_offsets(library):
    wanted = [*CODES.values(), *range(0, 8 * len(FIELDS), 8)]
    assert list((ctypes.c_int * len(wanted)).in_dll(library, "numbers")) == wanted


def test_setters_solve_and_fields(library):
    A, rows = np.eye(4, 3), {"C": np.ones(3), "G": [1, 0, 0]}
    f = fl.LeastSquares(A, np.zeros(4), intercept=True)
    handle, out = fl.Solver(f, fl.L1(3.0), d=1.0, h=5.0, **rows).compiled(), np.full(10, np.nan)
    assert call(library.regress, handle, out) == 0
    wanted = fl.lasso(A, [5, 2, -1, 1], 1.0, h=1, upper=[9, 0.25, 9], intercept=True, **rows)
    multipliers = [*wanted.multipliers, *wanted.inequality_multipliers]
    np.testing.assert_allclose(out, [*wanted.x, *multipliers, 0, 0, 1.75, 0, 0], atol=1e-6)
    assert call(library.refusals, handle, out) == 1


def test_step_and_prox(library):
    plain = {"step": 0.5, "accelerate": False, "polish": False}
    handle, x = fl.Solver(fl.Quadratic(np.eye(3)), None, np.ones(3), **plain).compiled(), np.ones(3)
    assert call(library.one_step, handle, x) == CODES["RUNNING"]
    np.testing.assert_allclose(x, [1.5, 0, -1.5], atol=1e-12)
    assert call(library.shrink, compiled.CompiledProx(fl.L1(1.0), 3), x) == 0
    np.testing.assert_allclose(x, [1, 0, -1], atol=1e-12)
