"""Names for machine code that change whenever a source that it depends on does.

The disk cache and the built kernels are both looked up by these names, so neither can run stale.
"""

import functools
import hashlib
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"from flcmo_fast\.([\w.]+) import ")


@functools.cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """The digest of one module of the package, and the modules that it imports."""
    with open(f"{PACKAGE}/{module.replace('.', '/')}.py", "rb") as file:
        source = file.read()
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


def symbol_of(function: Callable[..., Any], kinds: Iterable[Any]) -> str | None:
    """The linker's name for a function with such arguments; a debugger shows flcmo::name_hash."""
    if (digest := version(function)) is None:
        return None
    key = " ".join([function.__module__, function.__qualname__, digest, *map(str, kinds)])
    hashed = hashlib.sha256(key.encode()).hexdigest()[:12]
    name = f"{function.__qualname__.replace('.', '_')}_{hashed}"
    return f"_ZN5flcmo{len(name)}{name}E"


def c_symbol(symbol: str) -> str:
    """That of the wrapper that C can call, for a `c_entry`."""
    return f"cfunc{symbol}"


def words_symbol(symbol: str) -> str:
    """That of the wrapper that takes all arguments from one array of 8-byte words."""
    return f"words{symbol}"
