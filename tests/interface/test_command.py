"""The flags, exit codes and result file of the command."""

import runpy
import sys

import numpy as np
import pytest
import scipy.io

import flcmo_fast as fl

PROBLEM = {"A": np.eye(3), "b": [4.0, 1, -2], "C": [[1.0, 1, 1]], "d": [0.0], "delta": 1.0}
FLAGS = "--tol 1e-9 --max-iter 500 --time-limit 500 --threads 1 --verbose"
SAVED = {  # the kind of number, and the shape in a .npz
    "x": ("f", (3,)),
    "multipliers": ("f", (1,)),
    "inequality_multipliers": ("f", (0,)),
    **dict.fromkeys(("objective", "feasibility", "optimality"), ("f", ())),
    **dict.fromkeys(("status", "message", "route"), ("U", ())),
    **dict.fromkeys(("iterations", "format_version"), ("i", ())),
}


@pytest.fixture
def flcmo(monkeypatch, tmp_path):
    """Runs `python -m flcmo_fast` beside problem.npz, and returns the exit code."""
    monkeypatch.chdir(tmp_path)

    def run(line, **changes):
        np.savez("problem.npz", **PROBLEM | changes)
        monkeypatch.setattr(sys, "argv", ["flcmo", *line.split()])
        with pytest.raises(SystemExit) as ending:
            runpy.run_module("flcmo_fast", run_name="__main__")
        return ending.value.code

    return run


def test_exit_codes(flcmo):
    assert flcmo(f"solve problem.npz {FLAGS}") == 0
    assert flcmo("solve problem.npz", C=np.ones((2, 3)), d=[0, 1]) == 1
    assert flcmo("solve problem.npz", b=[1.0]) == 2
    assert flcmo("solve absent.npz") == flcmo("solve --unknown") == flcmo("") == 2
    assert flcmo("warmup --help") == 0


def test_version(flcmo, capsys):
    assert flcmo("--version") == 0
    assert capsys.readouterr().out.strip() == fl.__version__


def test_the_report_keeps_its_lines(flcmo, capsys):
    flcmo("solve problem.npz --out result.npz")
    starts = {line.split()[0] for line in capsys.readouterr().out.splitlines()}
    assert starts >= {"status", "nonzeros", "objective", "certificate", "time", "saved"}


def test_the_result_file_keeps_its_arrays(flcmo):
    assert flcmo("solve problem.npz --out result.npz") == 0
    with np.load("result.npz", allow_pickle=False) as saved:
        assert {name: (saved[name].dtype.kind, saved[name].shape) for name in SAVED} == SAVED
        assert (saved["status"], saved["format_version"]) == ("solved", 1)
        found = np.hstack([saved["x"], saved["multipliers"], saved["objective"]])
    np.testing.assert_allclose(found, [2, 0, -2, 1, 6.5], atol=1e-7)


def test_the_matlab_file_has_columns(flcmo):
    assert flcmo("solve problem.npz --out result.mat") == 0
    saved = scipy.io.loadmat("result.mat")
    assert saved.keys() >= SAVED.keys()
    np.testing.assert_allclose(saved["x"], [[2], [0], [-2]], atol=1e-7)
