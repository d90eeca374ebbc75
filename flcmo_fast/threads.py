"""Threads for the large products. They last for one call, so a fork never inherits any.

Work is cut so that each output entry is summed by one thread in one order: the number of
threads never changes a bit of the answer.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any

_WORTH_A_THREAD = 400_000  # entries read
_GRAIN = 16
_current: ContextVar["Team | None"] = ContextVar("team", default=None)


def available() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Team:
    """Within this context `spread` uses that many threads; None is all cores."""

    def __init__(self, threads: int | None) -> None:
        self.threads = threads
        self.pool: ThreadPoolExecutor | None = None

    def __enter__(self) -> None:
        self._token = _current.set(self)

    def __exit__(self, *error: Any) -> None:
        _current.reset(self._token)
        if self.pool is not None:
            self.pool.shutdown(cancel_futures=True)
            self.pool = None


def spread(task: Callable[[int, int], Any], size: int, work: float, least_pieces: int = 1) -> None:
    """Call task(start, stop) on ranges that cover `size`; `work` counts the entries read."""
    if work < 2 * _WORTH_A_THREAD:
        task(0, size)
        return
    team, threads = _current.get(), 1
    if team is not None:
        threads = min(team.threads or available(), int(work // _WORTH_A_THREAD))
    # Short pieces even out the load, and let Ctrl-C through.
    each = 1 if threads == 1 else max(least_pieces, min(4, int(work // 2e7)))
    pieces = max(threads * each, int(work // 2e8))
    length = max(-(-size // (pieces * _GRAIN)), 1) * _GRAIN
    starts = iter(range(0, size, length))

    def drain() -> None:
        for start in starts:
            task(start, min(start + length, size))

    if team is None or threads == 1:
        return drain()
    if team.pool is None:
        team.pool = ThreadPoolExecutor((team.threads or available()) - 1, "flcmo")
    helpers = [team.pool.submit(drain) for _ in range(threads - 1)]
    try:
        drain()
    finally:
        for _ in starts:  # after an error, leave the helpers nothing more to take
            pass
        for helper in helpers:
            if not helper.cancel():
                helper.result()
