"""Fill the disk cache with every kernel, so that no later process compiles."""

import functools
import importlib
import itertools
import os
import pkgutil
import shlex
import stat
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from flcmo_fast.model.matrices.wrap import as_matrix
from flcmo_fast.runtime.cache import UNSAVED
from flcmo_fast.runtime.inventory import entry_tasks, files_in_use, method_tasks

_PACKAGES = "linalg", "core", "model", "prepare", "restricted", "wide", "tall", "api", "network"


def warm_up(report: Callable[[str], Any] = print) -> None:
    """Compile what is not in the cache yet; `report` receives each line of progress."""
    started = time.perf_counter()
    for package in _PACKAGES:
        path = importlib.import_module(f"flcmo_fast.{package}").__path__
        for module in pkgutil.walk_packages(path, f"flcmo_fast.{package}."):
            importlib.import_module(module.name)
    for name, tasks in (
        ("the loops", entry_tasks),
        ("each storage of a matrix", _matrix_tasks),
        ("the terms, factors and methods", method_tasks),  # last: a storage makes records
    ):
        report(f"Compiling {name} ...")
        for task in tasks():
            task()
            if UNSAVED:
                raise OSError(f"the cache is not complete: {UNSAVED[0]}")
    if not (files := files_in_use()):
        raise OSError("nothing can be cached, since this install lacks its source files")
    places = " and ".join(sorted({str(path.parent) for path in files}))
    report(readers(files))
    report(f"The cache in {places} is complete after {time.perf_counter() - started:.0f} s.")


def readers(files: set[Path]) -> str:
    """Who can read all these files, by their modes and those of the folders above them."""
    needed = {path.resolve(): stat.S_IROTH for path in files}
    needed |= {folder: stat.S_IXOTH for path in needed for folder in path.parents}
    closed = [path for path, bit in needed.items() if not path.stat().st_mode & bit]
    if not closed:
        return "Every user can read it."
    first = min(closed, key=lambda path: len(path.parts))
    who = f"the user {_name(first.owner, first.stat().st_uid)}"
    if all(path.stat().st_mode & needed[path] << 3 for path in closed):
        who += f" and the group {_name(first.group, first.stat().st_gid)}"
    folder = Path(os.path.commonpath([path.resolve().parent for path in files]))
    remedy = f"run chmod -R a+rX {shlex.quote(str(folder))}"
    if first in folder.parents:
        remedy = f"fill a NUMBA_CACHE_DIR outside {first}, under umask 022"
    return f"Only {who} can read it; other users will compile for themselves. To share it, {remedy}"


def _name(look_up: Callable[[], str], number: int) -> str:
    try:
        return look_up()
    except (KeyError, NotImplementedError):  # a container may have no name for it
        return str(number)


def _storages() -> Iterator[Any]:
    for dtype in (np.float64, np.float32):
        for order in "CF":
            yield np.ones((2, 2), dtype, order)  # type: ignore[call-overload]
        for layout, index in itertools.product((sp.csr_array, sp.csc_array), (np.int32, np.int64)):
            matrix = layout(np.ones((2, 2), dtype))
            matrix.indices = matrix.indices.astype(index)
            matrix.indptr = matrix.indptr.astype(index)
            yield matrix


def _matrix_tasks() -> list[Callable[[], None]]:
    return [functools.partial(_use, storage) for storage in _storages()]


def _use(storage: Any) -> None:
    matrix, chosen = as_matrix("A", storage), np.arange(1)
    matrix.linear_map()
    matrix.columns(chosen)
    matrix.picked_products(np.ones(2), chosen)
    matrix.gram(np.ones(2), np.zeros(2))
