"""The disk cache of compiled functions.

Numba's own cache watches one source file, so it runs old code after a callee changes; it
ignores a folder that is filled but read-only; and its index can be corrupted by processes
that start together. Here each signature is one file, written atomically and named by a
digest of every source that the function's module imports.
"""

import contextlib
import functools
import hashlib
import importlib
import os
import pickle
import re
import sys
import time
import uuid
import warnings
from collections.abc import Callable
from operator import attrgetter
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize, sigutils
from numba.core.compiler import CompileResult

from flcmo_fast.runtime.compiler.fallback import CHOICE
from flcmo_fast.runtime.notice import COMPILATIONS
from flcmo_fast.runtime.sources import PACKAGE, source_digest, version

_INSTALL = hashlib.sha256(os.fsencode(PACKAGE)).digest()[:8]  # begins each file that we write
# Any other setting of Numba's, those of later releases too, is taken to change the code. The
# processor's are counted under the processor.
_HARMLESS = re.compile(
    "CUDA|CPU_|THREAD|CACHE|DUMP|WARN|TRACE|COLOR|HELP|GDB|DEBUG_PRINT|DEVELOPER|TIMINGS|^_"
)
_DAY = 86_400.0
_UNUSED_FOR = 30 * _DAY  # another install's kernels are dropped after this long
_MOST_BYTES = 256 * 2**20  # some twenty complete sets, for the processors that share a folder

UNSAVED: list[str] = []  # the cause for each function that this process compiled but did not save
_WARNED: list[Path] = []  # of a foreign cache


def folders() -> list[Path]:
    """Where compiled code is looked for; it is saved in the first that can be written.

    None is inside the package: files that pip does not know would outlast an uninstall there,
    and keep the name importable.
    """
    if config.CACHE_DIR:
        return [Path(config.CACHE_DIR) / "flcmo_fast"]
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = [PACKAGE.parent / "__pycache__"] + ([Path(user)] if os.path.isabs(user) else [])
    return [root / "flcmo_fast" for root in roots]


def _toolchain(codegen: Any) -> dict[str, str]:
    """Digests of all that decides the machine code, other than the source."""
    settings = sorted(pair for pair in vars(config).items() if _is_relevant(pair[0]))
    parts = {
        "another processor": codegen.magic_tuple(),
        "another Python": (sys.implementation.cache_tag, sys.flags.optimize),
        "other versions of Numba or NumPy": [m.__version__ for m in (numba, llvmlite, np)],
        "other settings of Numba": (settings, CHOICE.short),
    }
    return {name: _digest(part) for name, part in parts.items()}


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:12]


@functools.cache
def _is_relevant(setting: str) -> bool:
    return setting.isupper() and not _HARMLESS.search(setting)


def needed_entry(module: str, function: str) -> Any:
    """An entry point that other code calls by name."""
    return attrgetter(function)(importlib.import_module(module))


class DiskCache:
    """What a Numba dispatcher asks of its cache."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}".removeprefix("flcmo_fast.")
        self._sources = version(function)
        self.files: list[Path] = []  # that it has read or written

    def _file_name(self, signature: Any, codegen: Any) -> str:
        arguments = _digest(tuple(sigutils.normalize_signature(signature)[0]))
        toolchain = "_".join(_toolchain(codegen).values())
        return f"{self._name}-{self._sources}-{arguments}-{toolchain}.nbc"

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        try:
            name, short = self._file_name(signature, context.codegen()), CHOICE.short
            for path in (folder / name for folder in folders()):
                if (payload := _payload(path)) is not None:
                    needs, parts = pickle.loads(payload)
                    for module, function, arguments in needs:
                        needed_entry(module, function).dispatcher.compile(arguments)
                    if needs and (CHOICE.mixed or CHOICE.short != short):
                        return None  # the functions that it calls by name may have other names
                    compiled = CompileResult._rebuild(context, *parts)
                    compiled.library.needs = dict.fromkeys(needs)
                    CHOICE.used.add(short)
                    self.files.append(path)
                    return compiled
        except Exception as error:
            CHOICE.warn(error, "compiles what it cannot load")
        return None

    def save_overload(self, signature: Any, compiled: CompileResult) -> None:
        if self._sources is None or not CHOICE.runs:
            return
        try:
            if compiled.library.has_dynamic_globals or CHOICE.mixed:
                UNSAVED.append(f"the code of {self._name} is valid in this process only")
                return
            name = self._file_name(signature, compiled.codegen)
            needs = list(getattr(compiled.library, "needs", ()))
            payload = serialize.dumps((needs, compiled._reduce()))
        except Exception as error:
            UNSAVED.append(f"{self._name} cannot be stored: {error}")
            CHOICE.warn(error, "compiles anew in each process")
            return
        causes = []
        for folder in folders():
            try:
                _write(folder / name, payload)
            except OSError as error:
                causes.append(f"{folder} ({error.strerror})")
            else:
                self.files.append(folder / name)
                return _prune(folder)
        _warn_if_foreign(name, compiled.codegen)
        UNSAVED.append(
            f"cannot write to {' or '.join(causes)}; "
            "make room there, or set NUMBA_CACHE_DIR to a folder that can be written"
        )


def _warn_if_foreign(name: str, codegen: Any) -> None:
    """A cache that cannot be written may hold this function as it was compiled elsewhere."""
    function, ours = name.rpartition("-")[0], _toolchain(codegen)
    for path in (path for folder in folders() for path in folder.glob(f"{function}-*.nbc")):
        theirs = path.stem.rpartition("-")[2].split("_")
        causes = [part for part, digest in zip(ours, theirs, strict=False) if ours[part] != digest]
        if causes and not _WARNED:
            _WARNED.append(path)
            COMPILATIONS.explained = True
            warnings.warn(
                f"flcmo_fast compiles in every process, since its cache in {path.parent} is "
                f"read-only and was filled for {' and '.join(causes)}. Run `flcmo warmup` on this "
                "machine, or set NUMBA_CACHE_DIR to a folder that can be written.",
                RuntimeWarning,
                stacklevel=1,
            )


def _payload(path: Path) -> bytes | None:
    """None if the file is absent or damaged. Its time of modification is that of its last use."""
    try:
        stored = path.read_bytes()[len(_INSTALL) :]
    except OSError:
        return None
    with contextlib.suppress(OSError):
        if time.time() - path.stat().st_mtime > _DAY:
            os.utime(path)
    return stored[32:] if hashlib.sha256(stored[32:]).digest() == stored[:32] else None


def _write(path: Path, payload: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        unfinished.write_bytes(_INSTALL + hashlib.sha256(payload).digest() + payload)
        unfinished.replace(path)
    finally:  # a full disk leaves nothing behind
        unfinished.unlink(missing_ok=True)


def _is_current(path: Path) -> bool:
    """Whether the file was compiled from the sources that we have."""
    function, _, rest = path.name.partition("-")
    modules = (function[: dot.start()] for dot in re.finditer(r"\.", function))
    return any(rest.startswith(f"{source_digest(module)}-") for module in modules)


@functools.cache
def _prune(folder: Path) -> None:
    """Once in a process: drop what an upgrade has outdated, and bound what other installs keep."""
    files = []
    for path in [*folder.glob("*.nbc"), *folder.glob("*.tmp")]:
        with contextlib.suppress(OSError):
            files.append((time.time() - (status := path.stat()).st_mtime, status.st_size, path))
    kept = 0
    for age, size, path in sorted(files):
        with contextlib.suppress(OSError):
            if path.suffix == ".tmp":  # of a process that was killed, unless it is new
                outdated = age > _DAY
            else:
                outdated = not _is_current(path) and (age > _UNUSED_FOR or _is_ours(path))
            if outdated or kept + size > _MOST_BYTES:
                path.unlink()
            else:
                kept += size
    with contextlib.suppress(OSError):
        for path in (PACKAGE / "__pycache__").glob("*.nbc"):  # where release 0.1.0 kept them
            path.unlink()


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_INSTALL)) == _INSTALL
