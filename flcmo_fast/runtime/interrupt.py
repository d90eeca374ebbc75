"""Let Python hear the time limit and Ctrl-C from inside one long piece of compiled work."""

import math

from flcmo_fast.runtime.deadline import OutOfTime, clock
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.lowering import call_python
from flcmo_fast.runtime.record import PythonFunction, Record

POLL_EVERY = 1e8  # multiplications: some hundredths of a second


class Interrupt(Record):
    armed: bool  # False for a run that C or Numba drives, which must never call Python
    work: float  # since Python last had a turn
    call: PythonFunction


class Alarm:
    """What a poll calls. Entering any Python function also lets a pending Ctrl-C through."""

    deadline = math.inf

    def __call__(self) -> None:
        if clock() > self.deadline:
            raise OutOfTime


@kernel
def poll(interrupt: Interrupt, work: float) -> None:
    """Count that work. It may raise `OutOfTime` or `KeyboardInterrupt`; no result depends on it."""
    interrupt.work += work
    if interrupt.work > POLL_EVERY and interrupt.armed:
        interrupt.work = 0.0
        call_python(interrupt.call)
