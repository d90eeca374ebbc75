import pickle

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from flcmo_fast.cli import main

BASE = {"A": np.eye(3), "b": [4.0, 1, -2], "C": [[1.0, 1, 1]], "d": [0.0], "delta": 1.0}


def _save(path, arrays):
    if path.suffix == ".mat":
        scipy.io.savemat(path, arrays)
    else:
        np.savez(path, **arrays)
    return str(path)


def _refusal(capsys, *arguments):
    assert main(["solve", *arguments]) == 2
    [line] = capsys.readouterr().err.splitlines()
    return line


def test_demonstration_solves_a_wide_problem(capsys):
    assert main(["solve"]) == 0
    printed = capsys.readouterr().out
    assert all(word in printed for word in ("solved", "of 100000", "optimality", "time"))


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_file_is_solved_and_saved(tmp_path, suffix):
    out = tmp_path / f"result{suffix}"
    arrays = BASE | ({"A": sp.csc_matrix(np.eye(3))} if suffix == ".mat" else {})
    assert main(["solve", _save(tmp_path / f"problem{suffix}", arrays), "--out", str(out)]) == 0
    saved = scipy.io.loadmat(out, squeeze_me=True) if suffix == ".mat" else np.load(out)
    np.testing.assert_allclose(saved["x"], [2, 0, -2], atol=1e-8)
    assert saved["status"] == "solved" and saved["format_version"] == 1


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_empty_arrays_mean_no_rows(tmp_path, suffix):
    arrays, out = BASE | {name: [] for name in "CdGh"}, tmp_path / "result.npz"
    assert main(["solve", _save(tmp_path / f"problem{suffix}", arrays), "--out", str(out)]) == 0
    np.testing.assert_allclose(np.load(out)["x"], [3, 0, -1], atol=1e-8)


def test_quadratic_file(tmp_path, capsys):
    arrays = {"W": np.eye(2), "C": [[1, 2]], "d": -1, "delta": 1}
    assert main(["solve", _save(tmp_path / "problem.mat", arrays)]) == 0
    assert "0.625" in capsys.readouterr().out


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("more", [{"upper": 1.0, "lower": -1.0}, {"G": [[1, 0, 0]], "h": 1}])
def test_bounds_and_inequalities_are_read(tmp_path, more, suffix):
    problem, out = _save(tmp_path / f"problem{suffix}", BASE | more), tmp_path / "out.npz"
    assert main(["solve", problem, "--out", str(out)]) == 0
    assert np.load(out)["x"][0] == pytest.approx(1.0)


def test_unsolved_problem_exits_with_one(tmp_path, capsys):
    arrays = BASE | {"C": np.ones((2, 3)), "d": [0, 1]}
    assert main(["solve", _save(tmp_path / "problem.npz", arrays)]) == 1
    assert "infeasible" in capsys.readouterr().out


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("name", BASE)
def test_missing_or_misshapen_array_gets_one_line(tmp_path, capsys, name, suffix):
    path = tmp_path / f"problem{suffix}"
    rest = {key: value for key, value in BASE.items() if key != name}
    assert f"no array {name};" in _refusal(capsys, _save(path, rest))
    assert f"{name} must" in _refusal(capsys, _save(path, rest | {name: np.ones((2, 2, 2))}))


class _Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (self.path, "w")


def test_pickled_content_is_never_loaded(tmp_path, capsys):
    trap = _Trap(str(tmp_path / "loaded"))
    assert "pickle" in _refusal(capsys, _save(tmp_path / "a.npz", BASE | {"b": np.array([trap])}))
    (tmp_path / "b.npz").write_bytes(pickle.dumps(trap))
    assert "not a .npz" in _refusal(capsys, str(tmp_path / "b.npz"))
    assert not (tmp_path / "loaded").exists()


def test_unusable_files_are_refused(tmp_path, capsys):
    problem = _save(tmp_path / "problem.npz", BASE)
    (tmp_path / "junk.mat").write_text("junk")
    assert "not a file" in _refusal(capsys, str(tmp_path / "absent.npz"))
    assert "cannot read" in _refusal(capsys, str(tmp_path / "junk.mat"))
    assert "overwrite" in _refusal(capsys, problem, "--out", problem)
    assert "folder" in _refusal(capsys, problem, "--out", str(tmp_path / "absent" / "x.npz"))
