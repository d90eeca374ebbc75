"""Every entry point and method, with each signature: what the build and `flcmo warmup` compile."""

import ast
import importlib
import inspect
import itertools
import pkgutil
import textwrap
from collections.abc import Iterator

import numpy as np

from flcmo_fast.linalg.pattern import _Pattern
from flcmo_fast.model.checks import IN_PLACE
from flcmo_fast.model.matrices.dense import DenseLines
from flcmo_fast.model.matrices.sparse import SparseLines
from flcmo_fast.runtime.jit import ENTRIES, Entry
from flcmo_fast.runtime.kinds import NONE, RECORDS, Kind, Signature

# Front ends hold no kernels, and need optional libraries.
_FRONT_ENDS = "__main__", "cli", "cvxpy", "estimators", "plot"


def signatures() -> list[tuple[Entry, Signature]]:
    """In the order of their modules, so that neighbours share the kernels that they call."""
    _import_all("flcmo_fast")
    _make_variants()
    entries = sorted(ENTRIES, key=lambda entry: entry.py_func.__module__)
    return [(e, kinds) for e in entries if not _is_abstract(e) for kinds in _signatures(e)]


def _import_all(package: str) -> None:
    for found in pkgutil.iter_modules(importlib.import_module(package).__path__, f"{package}."):
        if found.name.split(".")[1] not in _FRONT_ENDS:
            importlib.import_module(found.name)
            if found.ispkg:
                _import_all(found.name)


def _make_variants() -> None:
    """The records of each storage that is read in place."""
    indices: list[np.dtype] = [np.dtype(np.int32), np.dtype(np.int64)]
    for dtype in map(np.dtype, IN_PLACE):
        DenseLines.holding(table=dtype)
        for index in indices:
            SparseLines.holding(data=dtype, indices=index, pointers=index)
    for index, pointer in itertools.product(indices, indices):
        _Pattern.holding(indices=index, pointers=pointer)


def _signatures(entry: Entry) -> Iterator[Signature]:
    if entry.declared is None:
        raise TypeError(f"the annotations of {entry.py_func.__qualname__} must state its kinds")
    # Arguments that are declared alike have the same variant, as a table and its copy do.
    distinct = list(dict.fromkeys(entry.declared))
    for variants in itertools.product(*map(_variants, distinct)):
        yield tuple(variants[distinct.index(kind)] for kind in entry.declared)


def _variants(kind: Kind) -> list[Kind]:
    if kind not in RECORDS:
        return [kind]
    return sorted({cls._as(kind) for cls in RECORDS.values() if issubclass(cls, RECORDS[kind])})


def _is_abstract(entry: Entry) -> bool:
    """Whether it is a method that owes a result, and whose body is only its docstring."""
    if entry.result in (None, NONE):
        return False
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(entry.py_func))).body
    assert isinstance(definition, ast.FunctionDef)
    return len(definition.body) == 1 and ast.get_docstring(definition) is not None
