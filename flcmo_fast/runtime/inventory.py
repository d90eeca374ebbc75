"""Every entry point and method of the imported modules, for compiling them ahead of use."""

import ast
import functools
import inspect
import sys
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from numba import extending

from flcmo_fast.runtime.cache import DiskCache, version
from flcmo_fast.runtime.lowering import RECORDS
from flcmo_fast.runtime.record import direct


def _is_cached(function: Any) -> bool:
    compiled = extending.is_jitted(function) and isinstance(function._cache, DiskCache)
    return compiled and version(function.py_func) is not None


def _entries() -> list[Any]:
    modules = [sys.modules[name] for name in list(sys.modules) if name.startswith("flcmo_fast.")]
    return [value for module in modules for value in vars(module).values() if _is_cached(value)]


def _methods() -> Iterator[tuple[Any, str]]:
    """Those of each record that can be made, `on_demand` ones included."""
    for record in list(RECORDS.values()):
        methods = {name: getattr(record, name) for name in record._virtuals}
        usable = {n for n, m in methods.items() if _is_cached(m) and not _is_abstract(m.py_func)}
        if usable >= methods.keys() - record._deferred:
            yield from ((record, name) for name in methods if name in usable)


@functools.cache
def _is_abstract(method: Any) -> bool:
    """Whether it is only declared: its body is its docstring."""
    definition: Any = ast.parse(textwrap.dedent(inspect.getsource(method))).body[0]
    return len(definition.body) == 1 and ast.get_docstring(definition) is not None


def entry_tasks() -> list[Callable[[], Any]]:
    """Each compiles an entry point for the types that it is annotated with."""
    return [functools.partial(direct, function) for function in _entries()]


def method_tasks() -> list[Callable[[], Any]]:
    return [functools.partial(record._address, name) for record, name in _methods()]


def files_in_use() -> set[Path]:
    functions = _entries() + [getattr(record, name) for record, name in _methods()]
    return {path for function in functions for path in function._cache.files}
