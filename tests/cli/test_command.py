import gzip
import inspect
import pickle
import re
import warnings

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import flcmo_fast as fl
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
    assert 0 <= saved["gap"] < 1e-6 and saved["intercept"] == 0
    assert str(saved["finish"]) in ("iteration", "newton", "active_set", "interior_point")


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


def _solved(tmp_path, arrays, suffix=".mat"):
    problem, out = _save(tmp_path / f"problem{suffix}", arrays), tmp_path / "out.npz"
    assert main(["solve", problem, "--out", str(out)]) == 0
    return np.load(out)


def _without(*names):
    return {key: value for key, value in BASE.items() if key not in names}


QUADRATIC = _without("A", "b") | {"W": np.eye(3), "f": [-4.0, -1, 2]}


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize(
    ("arrays", "x"),
    [
        (BASE | {"lb": -1, "ub": 1}, [1, 0, -1]),
        (BASE | {"LB": [-1, -1, -1], "Upper": [1]}, [1, 0, -1]),
        (BASE | {"lb": -1, "lower": -1.0}, [1, 0, -1]),
        (BASE | {"weights": [0, 1, 1]}, [2.5, 0, -2.5]),
        (BASE | {"weights": [1, 1, np.inf]}, [0.5, -0.5, 0]),
        (BASE | {"L2": 1}, [1, 0, -1]),
        (BASE | {"sample_weight": [2, 1, 1]}, [8 / 3, 0, -8 / 3]),
        (BASE | {"Aineq": [[1, 0, 0]], "bineq": 1}, [1, 0, -1]),
        (BASE | {"lower": [], "q": [], "W": [], "Aeq": [], "beq": []}, [2, 0, -2]),
        (BASE | {"Aeq": [[1, 1, 1]], "beq": 0}, [2, 0, -2]),
        (_without("delta") | {"Delta": 1}, [2, 0, -2]),
        (QUADRATIC, [2, 0, -2]),
        (QUADRATIC | {"weights": [0, 1, 1]}, [2.5, 0, -2.5]),
        (QUADRATIC | {"l2": 1, "q": []}, [1, 0, -1]),
        (_without("C", "d") | {"Aeq": [[1, 1, 1]], "beq": np.uint8(1)}, [2.5, 0, -1.5]),
        (BASE | {"C": [], "d": [], "AEQ": [[1, 1, 1]], "Beq": 1}, [2.5, 0, -1.5]),
    ],
)
def test_every_array_that_states_the_problem_is_read(tmp_path, capsys, arrays, x, suffix):
    np.testing.assert_allclose(_solved(tmp_path, arrays, suffix)["x"], x, atol=1e-7)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_an_intercept_is_fitted_and_saved(tmp_path, capsys, suffix):
    more = {"A": [*np.eye(3), [1, 1, 0]], "b": [104, 101, 98, 103], "intercept": True}
    assert _solved(tmp_path, BASE | more, suffix)["intercept"] == pytest.approx(101)
    assert "intercept    101" in capsys.readouterr().out


def test_the_report_says_that_there_is_no_constraint(tmp_path, capsys):
    np.testing.assert_allclose(_solved(tmp_path, _without("C", "d"))["x"], [3, 0, -1], atol=1e-8)
    assert "no constraint" in capsys.readouterr().out


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_unused_arrays_are_named(tmp_path, capsys, suffix):
    more = {"Delta": 9, "f": 6.5, "D": [1], "lambda": 3, "notes": {"by": "me"}}
    saved = _solved(tmp_path, BASE | more, suffix)
    np.testing.assert_allclose(saved["x"], [2, 0, -2], atol=1e-8)
    assert set(re.findall(r"\w+", capsys.readouterr().err)) & {*BASE, *more} == {*more}


def test_help_lists_every_argument_of_lasso(capsys):
    with pytest.raises(SystemExit):
        main(["solve", "--help"])
    names = {*inspect.signature(fl.lasso).parameters} - {"options"}
    names |= {"W", "q", "f", "Aeq", "beq", "Aineq", "bineq", "lb", "ub"}
    assert names <= set(re.findall(r"\w+", capsys.readouterr().out))


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"X": np.eye(3), "y": [1, 2, 3], "lambda": 1}, "X, y, lambda.*X to A, y to b.*not guess"),
        ({"data": BASE}, r"struct data \(with A, b, C, d, delta\).*'-struct', 'data'"),
        ({"H": np.eye(3), "f": [1, 2, 3], "delta": 1}, "H to W"),
        (BASE | {"Aeq": [[1, 0, 0]], "beq": 0}, "both C and Aeq"),
        (BASE | {"lower": 0, "lb": -1}, "both lower and lb"),
        (QUADRATIC | {"q": [1, 1, 1]}, "both q and f"),
        (QUADRATIC | {"intercept": 1}, "intercept go with A"),
        (_without("d") | {"beq": 1}, "C but no array d"),
        (_without("C", "d") | {"Aeq": [[1, 1, 1]]}, "Aeq but no array beq"),
        (BASE | {"ub": [1, 2]}, r"upper has 2 entries.*\(upper is ub\)"),
    ],
)
def test_a_doubtful_file_is_refused_with_the_remedy(tmp_path, capsys, arrays, message):
    assert main(["solve", _save(tmp_path / "problem.mat", arrays)]) == 2
    assert re.search(message, capsys.readouterr().err)


@pytest.mark.parametrize(
    ("start", "kind"),
    [
        (b"# Created by Octave 9.2.0\n# name: A\n", "text"),
        (b"# name: A\n# type: matrix\n", "text"),
        (b"Octave-1-L\0", "-binary"),
        (b"\x89HDF\r\n\x1a\n", "-hdf5"),
        (gzip.compress(b"# Created by Octave", mtime=0), "-zip"),
        (b"MATLAB 7.3 MAT-file", "7.3"),
    ],
)
def test_another_format_is_named(tmp_path, capsys, start, kind):
    (tmp_path / "problem.mat").write_bytes(start + bytes(200))
    line = _refusal(capsys, str(tmp_path / "problem.mat"))
    assert kind in line.split("problem.mat")[1] and "-v7" in line


def test_a_sparse_matrix_in_an_archive_gets_the_way_to_store_it(tmp_path, capsys):
    line = _refusal(capsys, _save(tmp_path / "a.npz", BASE | {"A": sp.eye_array(3).tocsr()}))
    assert "pickled" in line and "savemat" in line
    sp.save_npz(tmp_path / "b.npz", sp.eye_array(3).tocsr())
    assert "savemat" in _refusal(capsys, str(tmp_path / "b.npz"))


def test_a_sparse_mat_is_read_without_scipys_deprecation(tmp_path, monkeypatch):
    loadmat = scipy.io.loadmat

    def as_in_1_18(*arguments, spmatrix=None, **options):
        if spmatrix is None:
            warnings.warn("the default of spmatrix is changing", DeprecationWarning, stacklevel=2)
        known = "spmatrix" in inspect.signature(loadmat).parameters
        return loadmat(*arguments, **options, **{"spmatrix": bool(spmatrix)} if known else {})

    monkeypatch.setattr(scipy.io, "loadmat", as_in_1_18)
    path = _save(tmp_path / "problem.mat", BASE | {"A": sp.csc_matrix(np.eye(3))})
    with warnings.catch_warnings(action="error"):
        assert main(["solve", path]) == 0


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_file_may_ask_to_standardize(tmp_path, suffix):
    arrays, out = BASE | {"A": np.diag([1.0, 2, 9]), "standardize": 1}, tmp_path / "result.npz"
    assert main(["solve", _save(tmp_path / f"problem{suffix}", arrays), "--out", str(out)]) == 0
    np.testing.assert_allclose(np.load(out)["x"], fl.lasso(**arrays).x, atol=1e-8)
