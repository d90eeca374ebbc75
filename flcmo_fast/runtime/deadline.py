"""The time limit, for the set-up that runs in Python between two turns of a solve."""

import math
import time
from contextvars import ContextVar

# On the clock of `time.perf_counter`. Only who catches `OutOfTime` may set it.
DEADLINE: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """Set-up was given up at the deadline, and has left nothing half built."""


def check_deadline() -> None:
    if time.perf_counter() > DEADLINE.get():
        raise OutOfTime
