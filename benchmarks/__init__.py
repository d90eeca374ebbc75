"""The asv suite. compare/ races other solvers, and tracking/ runs this suite across commits.

Each `setup` runs its benchmark once, so no timing includes compilation.
"""

import contextlib
import os
import tracemalloc
from collections.abc import Callable, Iterator

# asv reinstalls the package for each commit, which would empty its own cache folder every time.
if "ASV_COMMIT" in os.environ and "ASV_ENV_DIR" in os.environ:
    _folder = os.path.join(os.environ["ASV_ENV_DIR"], "numba", os.environ["ASV_COMMIT"])
    os.environ.setdefault("NUMBA_CACHE_DIR", _folder)


@contextlib.contextmanager
def public_data() -> Iterator[None]:
    """Skip the benchmark if a file that it reads in here is absent."""
    try:
        yield
    except FileNotFoundError as error:
        from benchmarks.workloads import NO_DATA

        name = os.path.basename(error.filename)
        raise NotImplementedError(f"it needs {name}, but {NO_DATA}") from None


def require(name: str) -> None:
    """Skip the benchmark on a release that lacks this name."""
    import flcmo_fast

    if not hasattr(flcmo_fast, name):
        raise NotImplementedError(f"this release has no {name}")


def extra_bytes(run: Callable[[], object]) -> int:
    """The peak of what it allocates. Kernels allocate nothing, so Python sees all of it."""
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
