"""No relative test is passed on the way to λ = 0 or x = 0, so these are tried outright."""

from flcmo_fast.kernels.jit import entry
from flcmo_fast.kernels.loop import Run, assess
from flcmo_fast.kernels.vectors import copy, fill


@entry
def try_zeros(run: Run) -> bool:
    """Whether the certificate passes with λ = 0, or with x = 0 too. If not, the state is kept."""
    stack = run.state.stack
    copy(stack, run.trial)
    for first in (run.state.x.size, 0):
        fill(stack[first:], 0.0)
        if assess(run, True):
            return True
    copy(run.trial, stack)
    run.rejected = True
    return False
