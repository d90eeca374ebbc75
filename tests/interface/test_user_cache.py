"""A user's `@njit(cache=True)` function that was compiled beside 0.1.0 loads and runs."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import flcmo_fast as fl
from flcmo_fast import compiled

RELEASE = "2bc91ae"
ROOT = Path(fl.__file__).parents[1]
PROGRAM = """
import sys, numba, numpy as np
import flcmo_fast as fl
from flcmo_fast import compiled

@numba.njit(cache=True)
def control(handle, g, d, x):
    code = handle.set_d(d) | handle.solve(x) | g.prox(x, 1.0, x)
    return code, handle.n, handle.m, handle.feasibility < 1e-8

if sys.argv[1] == "compile":  # the types alone, which spares the release's kernels
    kinds = (compiled.CompiledSolver, compiled.CompiledProx)
    control.compile((*(numba.typeof(object.__new__(k)) for k in kinds), *[numba.float64[::1]] * 2))
else:
    handle, x = fl.Solver(fl.Quadratic(np.eye(2)), None, np.ones(2)).compiled(), np.empty(2)
    ending = control(handle, compiled.CompiledProx(fl.L1(1.0), 2), np.array([-6.0]), x)
    print(*ending, *x.round(6), "hits", len(control.stats.cache_hits))
"""


@pytest.mark.parametrize("module", ["embedding.binding", "runtime.binding"])
def test_the_type_that_cache_indices_name_is_that_of_a_handle(module):
    named = importlib.import_module(f"flcmo_fast.{module}").HandleType
    assert type(numba.typeof(compiled.CompiledProx(None, 1))) is named


def test_a_function_cached_beside_the_release_is_loaded_and_right(tmp_path):
    export = ["git", "archive", RELEASE, "flcmo_fast"]
    archive = subprocess.run(export, cwd=Path(__file__).parents[2], capture_output=True)
    if archive.returncode:
        pytest.skip("this copy lacks the history")
    (old := tmp_path / "old").mkdir()
    subprocess.run(["tar", "x"], cwd=old, input=archive.stdout, check=True)
    (tmp_path / "program.py").write_text(PROGRAM)
    for root, task in ((old, "compile"), (ROOT, "run")):
        variables = os.environ | {"PYTHONPATH": str(root)}
        command = [sys.executable, "program.py", task]
        done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    assert done.stdout.split() == ["0", "2", "1", "True", "2.0", "2.0", "hits", "1"]
