"""The files of the command line: problems in, results out. Pickled content is never loaded."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from flcmo_fast.model.result import Result

RESULT_FORMAT = 1
_NAMES = "A", "b", "W", "q", "C", "d", "delta", "G", "h", "lower", "upper"
_SAVED = (
    *("x", "multipliers", "inequality_multipliers", "objective"),
    *("message", "iterations", "feasibility", "optimality", "route"),
)


def read_problem(path: Path) -> dict[str, Any]:
    """The arrays of a .npz or MATLAB .mat file, with all that a Lasso needs."""
    if not path.is_file():
        raise ValueError(f"{path} is not a file")
    if path.suffix.lower() not in (".npz", ".mat"):
        raise ValueError(f"{path} must be a .npz or a MATLAB .mat file")
    arrays = _read_mat(path) if path.suffix.lower() == ".mat" else _read_npz(path)
    if "A" in arrays and "W" in arrays:
        raise ValueError(f"{path} has both A and W; keep one of them")
    needed = ("W",) if "W" in arrays else ("A", "b")
    if missing := [name for name in (*needed, "C", "d", "delta") if name not in arrays]:
        raise ValueError(
            f"{path} has no array {' or '.join(missing)}; it needs A and b (or W), C, d and delta"
        )
    if stray := {"b" if "W" in arrays else "q"} & set(arrays):
        raise ValueError(f"{path} has {stray.pop()}, but b goes with A and q with W")
    for pair in ("Cd", "Gh"):  # empty arrays say that there are no such rows
        if all(name in arrays and 0 in arrays[name].shape for name in pair):
            arrays.update(dict.fromkeys(pair))
    return arrays


def _read_npz(path: Path) -> dict[str, Any]:
    if not zipfile.is_zipfile(path):
        raise ValueError(f"{path} is not a .npz archive")
    arrays, name = {}, "its index"
    try:
        with np.load(path, allow_pickle=False) as archive:
            for name in _NAMES:
                if name in archive:
                    arrays[name] = np.asarray(archive[name])
    except Exception as error:  # a damaged archive raises many kinds
        cause = "it is pickled, and pickles are never loaded" if "pickle" in str(error) else error
        raise ValueError(f"cannot read {name} from {path}: {cause}") from None
    return arrays


def _read_mat(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        stored = loadmat(path, variable_names=_NAMES)
    except NotImplementedError:
        raise ValueError(f"{path} is in MATLAB's format 7.3; save it with -v7") from None
    except Exception as error:
        raise ValueError(f"cannot read {path} as a MATLAB file: {error}") from None
    arrays = {name: stored[name] for name in _NAMES if name in stored}
    for name in arrays.keys() & {"d", "h", "lower", "upper"}:
        if arrays[name].shape == (1, 1):  # MATLAB's scalar, which serves every entry
            arrays[name] = arrays[name][0, 0]
    return arrays


def check_destination(path: Path, source: Path | None) -> None:
    """Refuse before the solve what would fail, or do harm, after it."""
    if path.suffix.lower() not in (".npz", ".mat"):
        raise ValueError(f"--out must end in .npz or .mat, not {path.name}")
    if not path.parent.is_dir() or path.is_dir():
        raise ValueError(f"--out {path} is not a file in an existing folder")
    if source is not None and path.exists() and source.exists() and path.samefile(source):
        raise ValueError(f"--out {path} would overwrite the problem")


def write_result(path: Path, result: Result) -> None:
    fields = {name: getattr(result, name) for name in _SAVED}
    fields |= {"status": result.status.value, "format_version": RESULT_FORMAT}
    unfinished = path.with_name(path.name + ".part")
    try:
        with unfinished.open("wb") as file:
            if path.suffix.lower() == ".mat":
                from scipy.io import savemat

                savemat(file, fields, oned_as="column")
            else:
                np.savez(file, **fields)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
