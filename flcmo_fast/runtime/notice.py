"""How long this process has spent compiling, and the one notice that says why it does."""

import contextlib
import logging
import time
from collections.abc import Iterator

from flcmo_fast.runtime.built import REINSTALL, why_on_demand

_SLOW = 2.0  # seconds


class _Compilations:
    seconds = 0.0
    explained = False
    _depth, _mark = 0, 0.0

    @contextlib.contextmanager
    def timing(self) -> Iterator[None]:
        """Compilations nest, and Numba's lock keeps them to one thread."""
        self._advance(1)
        try:
            yield
        finally:
            self._advance(-1)

    def _advance(self, levels: int) -> None:
        now = time.perf_counter()
        self.seconds += now - self._mark if self._depth else 0.0
        self._depth, self._mark = self._depth + levels, now
        if self.seconds > _SLOW and not self.explained:
            self.explained = True
            # Not a warning: a program that turns those into errors must still get its answer.
            logging.getLogger("flcmo_fast").warning(_explanation())


def _explanation() -> str:
    reason = why_on_demand() or "no built kernel serves this call"
    return (
        f"flcmo_fast is compiling its kernels, since {reason}. Later runs load them from the disk. "
        f"To compile them all ahead, run `flcmo warmup`, or {REINSTALL}."
    )


COMPILATIONS = _Compilations()
