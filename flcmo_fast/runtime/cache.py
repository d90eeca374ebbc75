"""The disk cache of compiled functions.

Numba's own cache watches one source file, so it runs old code after a callee changes; it
ignores a folder that is filled but read-only; and its index can be corrupted by processes
that start together. Here each signature is one file, written atomically and named by a
digest of every source that the function's module imports.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from operator import attrgetter
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize, sigutils
from numba.core.compiler import CompileResult

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^ *from flcmo_fast\.([\w.]+) import ", re.MULTILINE)


@functools.cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """The digest of one module of the package, and the modules that it imports."""
    source = (_PACKAGE / (module.replace(".", "/") + ".py")).read_bytes()
    return hashlib.sha256(source).digest(), [name.decode() for name in _IMPORT.findall(source)]


@functools.cache
def source_digest(module: str) -> str | None:
    """A digest of a module and all that it imports; None where the sources are not shipped."""
    digests, waiting = {}, [module.removeprefix("flcmo_fast.")]
    try:
        while waiting:
            if (name := waiting.pop()) not in digests:
                digests[name], imported = _read(name)
                waiting += imported
    except OSError:
        return None
    return hashlib.sha256(b"".join(digests[name] for name in sorted(digests))).hexdigest()[:16]


def version(function: Callable[..., Any]) -> str | None:
    """With its name, this identifies a function's code in any process; None if nothing does."""
    named = function.__module__.startswith("flcmo_fast.") and "<" not in function.__qualname__
    return source_digest(function.__module__) if named else None


def folders() -> list[Path]:
    """Where compiled code is looked for; it is saved in the first that can be written."""
    if config.CACHE_DIR:
        return [Path(config.CACHE_DIR) / "flcmo_fast"]
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [_PACKAGE / "__pycache__"] + ([Path(user) / "flcmo_fast"] if os.path.isabs(user) else [])


class DiskCache:
    """What a Numba dispatcher asks of its cache."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}".removeprefix("flcmo_fast.")
        # Taken at import: the files may be upgraded while this process still runs the old code.
        self._sources = version(function)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        libraries = [library.__version__ for library in (numba, llvmlite, np)]
        versions = sys.implementation.cache_tag, libraries
        arguments = sigutils.normalize_signature(signature)[0]
        key = repr(
            (str(tuple(arguments)), codegen.magic_tuple(), versions, bool(config.BOUNDSCHECK))
        )
        return f"{self._name}-{self._sources}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        name = self._file_name(signature, context.codegen())
        for folder in folders():
            with contextlib.suppress(OSError):
                stored = (folder / name).read_bytes()
                checksum, payload = stored[:32], stored[32:]
                if hashlib.sha256(payload).digest() == checksum:
                    needs, parts = pickle.loads(payload)
                    for module, function, arguments in needs:
                        attrgetter(function)(sys.modules[module]).compile(arguments)
                    return CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, compiled: CompileResult) -> None:
        if self._sources is None or compiled.library.has_dynamic_globals:
            return
        name = self._file_name(signature, compiled.codegen)
        payload = serialize.dumps((list(compiled.library.needs), compiled._reduce()))
        for folder in folders():
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                unfinished = folder / f"{uuid.uuid4().hex}.tmp"
                try:
                    unfinished.write_bytes(hashlib.sha256(payload).digest() + payload)
                    unfinished.replace(folder / name)
                finally:  # a full disk leaves nothing behind
                    unfinished.unlink(missing_ok=True)
                if folder.parent == _PACKAGE:  # other folders may serve other installs too
                    self._remove_outdated(folder)
                return

    def _remove_outdated(self, folder: Path) -> None:
        for path in folder.glob(f"{self._name}-*.nbc"):
            if f"-{self._sources}-" not in path.name:
                path.unlink(missing_ok=True)
