"""The time limit, for set-up in Python and for the factors that poll it."""

import contextlib
import math
import threading
import time
from collections.abc import Iterator
from contextvars import ContextVar

# A time on `clock`. Only code that catches `OutOfTime` may set it.
DEADLINE: ContextVar[float] = ContextVar("deadline", default=math.inf)


class _Pauses(threading.local):
    seconds = 0.0


_pauses = _Pauses()


def clock() -> float:
    """Seconds, without those in which this thread loaded code: a cold cache changes no result."""
    return time.perf_counter() - _pauses.seconds


@contextlib.contextmanager
def clock_stopped() -> Iterator[None]:
    stopped = clock()
    try:
        yield
    finally:
        _pauses.seconds = time.perf_counter() - stopped


class OutOfTime(Exception):
    """Set-up or a factor was given up at the deadline. The solve can begin it again."""


def check_deadline() -> None:
    if clock() > DEADLINE.get():
        raise OutOfTime
