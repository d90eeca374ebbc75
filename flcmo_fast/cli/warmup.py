"""Fill the disk cache with every kernel, so that no later process compiles."""

import itertools
import os
import shlex
import stat
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from flcmo_fast.inventory import signatures
from flcmo_fast.runtime.built import why_on_demand
from flcmo_fast.runtime.notice import COMPILATIONS


def warm_up(report: Callable[[str], Any] = print) -> None:
    """Compile what is not in the cache yet; `report` receives each line of progress."""
    if why_on_demand() is None:
        report("The kernels are built, so there is nothing to compile.")
        return
    from flcmo_fast.runtime.compiler.cache import UNSAVED

    started, tasks, COMPILATIONS.explained = time.perf_counter(), signatures(), True
    for layer, group in itertools.groupby(tasks, lambda task: task[0].__module__.split(".")[1]):
        report(f"Compiling the kernels of {layer} ...")
        for entry, kinds in group:
            entry.compiled(kinds)
            if UNSAVED:
                raise OSError(f"the cache is not complete: {UNSAVED[0]}")
    if not (files := {path for entry, _ in tasks for path in entry.dispatcher._cache.files}):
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
