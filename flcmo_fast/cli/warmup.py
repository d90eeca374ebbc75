"""Fill the disk cache with every kernel, so that no later process compiles."""

import ast
import importlib
import inspect
import itertools
import os
import pkgutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numba.core.dispatcher import Dispatcher

from flcmo_fast.model.matrices.wrap import as_matrix
from flcmo_fast.runtime.cache import DiskCache, folders, version
from flcmo_fast.runtime.lowering import RECORDS
from flcmo_fast.runtime.record import _numba_type

_PACKAGES = "linalg", "core", "model", "prepare", "wide", "api"


def warm_up(report: Callable[[str], Any] = print) -> None:
    """Compile what is not in the cache yet; `report` receives each line of progress."""
    folder = next((folder for folder in folders() if _is_writable(folder)), None)
    if folder is None:
        tried = " or ".join(map(str, folders()))
        raise OSError(f"cannot write to {tried}; set NUMBA_CACHE_DIR to a folder that can be")
    started = time.perf_counter()
    for package in _PACKAGES:
        path = importlib.import_module(f"flcmo_fast.{package}").__path__
        for module in pkgutil.walk_packages(path, f"flcmo_fast.{package}."):
            importlib.import_module(module.name)
    for name, stage in (
        ("the loops", _compile_entries),
        ("the terms and factors", _compile_records),
        ("each storage of a matrix", _compile_matrices),
    ):
        report(f"Compiling {name} ...")
        stage()
    report(f"The cache in {folder} is complete after {time.perf_counter() - started:.0f} s.")


def _is_writable(folder: Any) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def _is_cached(function: Any) -> bool:
    compiled = isinstance(function, Dispatcher) and isinstance(function._cache, DiskCache)
    return compiled and version(function.py_func) is not None


def _compile_entries() -> None:
    """Each for the types that it is annotated with."""
    modules = [sys.modules[name] for name in list(sys.modules) if name.startswith("flcmo_fast.")]
    for function in [f for module in modules for f in vars(module).values() if _is_cached(f)]:
        annotations = inspect.get_annotations(function.py_func)
        annotations.pop("return")
        function.compile(tuple(map(_numba_type, annotations.values())))


def _compile_records() -> None:
    for record in list(RECORDS.values()):
        methods = [getattr(record, name) for name in record._virtuals]
        if all(_is_cached(method) and not _is_abstract(method.py_func) for method in methods):
            record._addresses()


def _is_abstract(method: Any) -> bool:
    """Whether it is only declared: its body is its docstring."""
    definition: Any = ast.parse(textwrap.dedent(inspect.getsource(method))).body[0]
    return len(definition.body) == 1 and ast.get_docstring(definition) is not None


def _storages() -> Iterator[Any]:
    for dtype in (np.float64, np.float32):
        for order in "CF":
            yield np.ones((2, 2), dtype, order)  # type: ignore[call-overload]
        for layout, index in itertools.product((sp.csr_array, sp.csc_array), (np.int32, np.int64)):
            matrix = layout(np.ones((2, 2), dtype))
            matrix.indices = matrix.indices.astype(index)
            matrix.indptr = matrix.indptr.astype(index)
            yield matrix


def _compile_matrices() -> None:
    for storage in _storages():
        matrix, chosen = as_matrix("A", storage), np.arange(1)
        matrix.linear_map()
        matrix.columns(chosen)
        matrix.picked_products(np.ones(2), chosen)
        matrix.gram(np.ones(2), np.zeros(2))
