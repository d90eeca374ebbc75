"""How many threads the host allows."""

import contextlib
import functools
import math
import os
from pathlib import Path

_VARIABLES = "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"


def available() -> int:
    """The cores that this process may run on, within its CPU quota and the usual variables."""
    pinned = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [pinned or 1, quota()]
    for name in _VARIABLES:
        first = os.environ.get(name, "").partition(",")[0].strip()  # OpenMP takes a list
        if first.isdecimal() and int(first) > 0:
            limits.append(int(first))
    return int(min(limits))


@functools.cache
def quota(root: Path = Path("/")) -> float:
    """The tightest quota of this process's control groups and their parents, in whole cores."""
    folders = [Path()]  # a container sees its own group as the top
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                folders += [Path(group.lstrip("/")), *Path(group.lstrip("/")).parents]
    least, top = math.inf, root / "sys/fs/cgroup"
    for folder in folders:
        version_1 = [top / "cpu" / folder / f"cpu.cfs_{name}_us" for name in ("quota", "period")]
        for files in ([top / folder / "cpu.max"], version_1):
            with contextlib.suppress(OSError, ValueError):  # no quota reads "max" or -1
                time, period = map(int, " ".join(file.read_text() for file in files).split())
                if time > 0 and period > 0:
                    least = min(least, math.ceil(time / period))
    return least
