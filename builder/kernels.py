"""Compile the inventory to object files on all cores, and link them into the package.

The backend runs this in a copy of the package, with Numba set to the processor to build for.
"""

import gc
import json
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numba
from numba.core import config, types

from builder.toolchain import link
from flcmo_fast.inventory import signatures
from flcmo_fast.runtime.archive import Member, pack
from flcmo_fast.runtime.built import ARCHIVE, EXTENSION, FOLDER, MANIFEST
from flcmo_fast.runtime.compiler.fallback import CHOICE
from flcmo_fast.runtime.compiler.linking import object_files, stubs
from flcmo_fast.runtime.cores import available
from flcmo_fast.runtime.kinds import DATA_OFFSET, ArrayKind
from flcmo_fast.runtime.notice import COMPILATIONS
from flcmo_fast.runtime.sources import source_digest, symbol_of

_MOST_WORDS = 256  # as in dispatcher.c
_MOST_WORKERS = 8  # each takes half a gigabyte, and types again the kernels that all share
_CODES = {types.float64: "d", types.int64: "q", types.boolean: "?", types.none: ""}
TASKS = signatures()
_taken = {symbol_of(entry.py_func, kinds) for entry, kinds in TASKS}


def _result_codes(kind: Any) -> str:
    if isinstance(kind, types.BaseTuple):
        return "(" + "".join(map(_result_codes, kind))
    return _CODES[types.unliteral(kind)]


def _build(task: int) -> tuple[str, str, dict[str, Member]]:
    """Its symbol, what it returns, and its object file.

    With that come the files of any callees that compiled code calls with other kinds than theirs.
    """
    entry, kinds = TASKS[task]
    assert sum(5 + 2 * k.ndim if isinstance(k, ArrayKind) else 1 for k in kinds) <= _MOST_WORDS
    compiled = entry.compiled(kinds)
    if not CHOICE.short:
        raise RuntimeError(f"the internals of Numba {numba.__version__} are not as expected")
    members = object_files(compiled, entry.from_c, _taken)
    _taken.update(members)
    return compiled.fndesc.llvm_func_name, _result_codes(compiled.signature.return_type), members


def main() -> None:
    CHOICE.runs, COMPILATIONS.explained = False, True
    gc.disable()
    members, results, workers = dict[str, Member](), {}, min(available(), _MOST_WORKERS)
    with ProcessPoolExecutor(workers, multiprocessing.get_context("fork")) as pool:
        chunk = len(TASKS) // (8 * workers)
        for symbol, result, made in pool.map(_build, range(len(TASKS)), chunksize=chunk):
            results[symbol] = result
            members |= made
    FOLDER.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{k}.o" for k in range(len(members))]
        for path, symbol in zip(paths, sorted(members), strict=True):
            path.write_bytes(members[symbol].code)
        link(FOLDER / EXTENSION, *paths)
    (FOLDER / ARCHIVE).write_bytes(pack(members | {stubs().symbols[0]: stubs()}))
    modules = sorted({entry.py_func.__module__ for entry, _ in TASKS})
    manifest = {
        "header": DATA_OFFSET,
        "processor": config.CPU_NAME,
        "compiler": f"Numba {numba.__version__}",
        "sources": {module: source_digest(module) for module in modules},
        "results": results,
    }
    (FOLDER / MANIFEST).write_text(json.dumps(manifest, indent=0))


if __name__ == "__main__":
    main()
