"""The kernels that were compiled when the package was built, if this process may run them.

The build leaves three files in FOLDER: a manifest, an extension module, and the same kernels as an
archive for `Solver.export`.
"""

import ctypes
import functools
import importlib.util
import json
import os
from typing import Any

from flcmo_fast.runtime.kinds import DATA_OFFSET
from flcmo_fast.runtime.sources import PACKAGE, source_digest

FOLDER = PACKAGE / "kernels"
MANIFEST, EXTENSION, ARCHIVE = "manifest.json", "dispatcher.abi3.so", "libflcmo.a"
REINSTALL = "reinstall the package with pip, where there is a C compiler"


def checks_bounds() -> bool:
    return os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0")


class Unavailable(Exception):
    """Why there are no built kernels to run."""


class Library:
    def __init__(self) -> None:
        if os.environ.get("FLCMO_BUILD_KERNELS") == "0":
            raise Unavailable("FLCMO_BUILD_KERNELS is 0")
        if checks_bounds():
            raise Unavailable("NUMBA_BOUNDSCHECK is set")
        try:
            manifest = json.loads((FOLDER / MANIFEST).read_bytes())
        except FileNotFoundError:
            raise Unavailable("this is a development checkout") from None
        if "failure" in manifest:
            raise Unavailable(f"none were built at the install: {manifest['failure']}")
        if manifest["header"] != DATA_OFFSET:
            raise Unavailable("they were built for a Python whose objects are laid out otherwise")
        self.processor: str = manifest["processor"]
        self.compiler: str = manifest["compiler"]
        self.results: dict[str, str] = manifest["results"]  # what each symbol returns
        self._sources: dict[str, str] = manifest["sources"]
        path = str(FOLDER / EXTENSION)
        spec: Any = importlib.util.spec_from_file_location("dispatcher", path)
        self.dispatcher: Any = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(self.dispatcher)
        if not self.dispatcher.supports(self.processor):
            raise Unavailable(f"they were built for {self.processor}, and this processor is older")
        self._symbols = ctypes.CDLL(path)

    def address(self, symbol: str) -> int:
        return ctypes.addressof(ctypes.c_char.in_dll(self._symbols, symbol))

    def is_outdated(self) -> bool:
        return any(source_digest(module) != digest for module, digest in self._sources.items())


@functools.cache
def _opened() -> Library | str:
    try:
        return Library()
    except Unavailable as reason:
        return str(reason)
    except (ImportError, OSError, ValueError, KeyError) as error:
        return f"the built ones cannot be loaded: {error}"


def library() -> Library | None:
    return opened if isinstance(opened := _opened(), Library) else None


def library_with(symbol: str | None) -> Library | None:
    found = library()
    return found if found is not None and symbol in found.results else None


def why_on_demand() -> str | None:
    """Why the package's kernels have to be compiled; None if they do not."""
    if isinstance(opened := _opened(), str):
        return opened
    return "the sources have changed since they were built" if opened.is_outdated() else None
