"""The files of the command line: arrays in, results out. Pickled content is never loaded."""

import inspect
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from flcmo_fast.model.result import Result
from flcmo_fast.model.types import Array, Sparse

RESULT_FORMAT = 1  # arrays may be added to a format; none is changed or taken away
_SAVED = (
    *("x", "multipliers", "inequality_multipliers", "intercept", "objective"),
    *("message", "iterations", "feasibility", "optimality", "gap", "route", "finish"),
)
_OTHER_FORMATS = {  # by the bytes with which a file begins
    (b"# Created by Octave", b"# name:"): "Octave's text format",
    (b"Octave-1-",): "Octave's -binary format",
    (b"\x89HDF",): "the -hdf5 format",
    (b"\x1f\x8b",): "Octave's -zip format (gzip)",
    (b"MATLAB 7.3",): "MATLAB's format 7.3",
}

Contents = dict[str, Array | Sparse | None]


def read_arrays(path: Path, wanted: Callable[[str], bool]) -> Contents:
    """Every name in a .npz or .mat file, with its array if that is wanted or is a struct."""
    if not path.is_file():
        raise ValueError(f"{path} is not a file")
    if path.suffix.lower() not in (".npz", ".mat"):
        raise ValueError(f"{path} must be a .npz or a MATLAB .mat file")
    return (_read_mat if path.suffix.lower() == ".mat" else _read_npz)(path, wanted)


def _read_npz(path: Path, wanted: Callable[[str], bool]) -> Contents:
    if not zipfile.is_zipfile(path):
        raise ValueError(f"{path} is not a .npz archive")
    arrays: Contents = {}
    name = "its index"
    try:
        with np.load(path, allow_pickle=False) as archive:
            for name in archive.files:
                arrays[name] = np.asarray(archive[name]) if wanted(name) else None
    except Exception as error:  # a damaged archive raises many kinds
        cause = str(error)
        if "pickle" in cause:
            cause = (
                "it is pickled, and pickles are never loaded. np.savez pickles None and sparse "
                "matrices: leave out a None, and store a sparse matrix in a .mat file, with "
                "scipy.io.savemat"
            )
        raise ValueError(f"cannot read {name} from {path}: {cause}") from None
    return arrays


def load_mat(path: Path, **options: Any) -> dict[str, Any]:
    """SciPy's `loadmat`. From 1.18 on it warns unless it is told which sparse type to give."""
    from scipy.io import loadmat

    if "spmatrix" in inspect.signature(loadmat).parameters:  # from 1.15 on
        options["spmatrix"] = False
    return loadmat(path, **options)


def _read_mat(path: Path, wanted: Callable[[str], bool]) -> Contents:
    from scipy.io import whosmat

    with path.open("rb") as file:
        start = file.read(64).removeprefix(b"\xef\xbb\xbf")
    for marks, kind in _OTHER_FORMATS.items():
        if start.startswith(marks):
            raise ValueError(f"{path} is in {kind}; save it with -v7")
    try:
        try:
            kinds = {name: kind for name, _, kind in whosmat(path)}
            names = [name for name, kind in kinds.items() if wanted(name) or kind == "struct"]
        except TypeError:  # SciPy cannot list a file that holds an object, such as a table
            kinds, names = {}, None
        arrays = dict.fromkeys(kinds) | load_mat(path, variable_names=names)
    except Exception as error:
        raise ValueError(
            f"cannot read {path} as a MATLAB file ({error}); save it with -v7"
        ) from None
    return {name: array for name, array in arrays.items() if not name.startswith("__")}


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
