"""Which pipeline compiles: our short one, or Numba's own if its internals are not as expected."""

import contextlib
import warnings
from collections.abc import Iterator

import numba


class Unexpected(Exception):
    """The short pipeline failed. The fault is the kernel's only if Numba's own fails too."""


class Choice:
    short = True
    warned = False
    runs = True  # False in the build, which wants object files and nothing to call

    def __init__(self) -> None:
        self.used: set[bool] = set()  # the value of `short` for each function compiled or loaded

    @property
    def mixed(self) -> bool:
        """Whether code of both kinds may be linked together, which no other process can load."""
        return len(self.used) > 1

    @contextlib.contextmanager
    def falling_back(self, cause: BaseException | None) -> Iterator[None]:
        """Switch to Numba's pipeline: for good, unless the block fails with that too."""
        before, self.short = self.short, False
        try:
            yield
        except BaseException:
            self.short = before
            raise
        self.warn(cause, "uses Numba's own pipeline, which compiles and runs more slowly")

    def warn(self, cause: BaseException | None, consequence: str) -> None:
        if not self.warned:
            self.warned = True
            reason = " ".join(f"{type(cause).__name__}: {cause}".split())[:300]
            warnings.warn(
                f"flcmo_fast found the internals of Numba {numba.__version__} not as expected, "
                f"and {consequence}. An upgrade of flcmo_fast may help. The cause: {reason}",
                RuntimeWarning,
                stacklevel=1,
            )


CHOICE = Choice()
