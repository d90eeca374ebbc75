"""The asv suite. compare/ races other solvers, and tracking/ runs this suite across commits.

Each `setup` runs its benchmark once, so no timing includes compilation.
"""

import os

# asv reinstalls the package for each commit, which would empty its own cache folder every time.
if "ASV_COMMIT" in os.environ and "ASV_ENV_DIR" in os.environ:
    _folder = os.path.join(os.environ["ASV_ENV_DIR"], "numba", os.environ["ASV_COMMIT"])
    os.environ.setdefault("NUMBA_CACHE_DIR", _folder)


def require(name: str) -> None:
    """Skip the benchmark on a release that lacks this name."""
    import flcmo_fast

    if not hasattr(flcmo_fast, name):
        raise NotImplementedError(f"this release has no {name}")
