"""The memory limit. Whoever is about to build a large table asks here first."""

from contextvars import ContextVar
from typing import Any

DEFAULT_LIMIT = 4 * 2**30  # bytes; fixed, so that every machine takes the same route
_limit: ContextVar[float] = ContextVar("memory_limit", default=DEFAULT_LIMIT)


class MemoryLimit:
    """Within this context no factor or workspace may take more than that many bytes."""

    def __init__(self, limit: float) -> None:
        self.limit = limit

    def __enter__(self) -> None:
        # A solve inside another has the default, and keeps the outer one's limit.
        self._token = None if self.limit == DEFAULT_LIMIT else _limit.set(self.limit)

    def __exit__(self, *error: Any) -> None:
        if self._token is not None:
            _limit.reset(self._token)


def room() -> float:
    """How many 8-byte entries the limit allows."""
    return _limit.get() / 8


def fits(entries: float) -> bool:
    """Whether that many 8-byte entries are allowed. If not, take a leaner way."""
    return entries <= room()


def require(entries: float, what: str) -> None:
    """Refuse a table of 8-byte entries that has no leaner substitute."""
    if not fits(entries):
        raise MemoryError(
            f"{what} needs about {_readable(8 * entries)}, but memory_limit is "
            f"{_readable(_limit.get())}; pass memory_limit={8 * entries * 1.05:.2e} to allow it"
        )


def _readable(size: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1024
    return f"{size:.3g} TiB"
