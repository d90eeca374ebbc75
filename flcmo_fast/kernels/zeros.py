"""No relative test is passed on the way to λ = 0 or x = 0, so these are tried outright."""

from flcmo_fast.kernels.certificate import certify
from flcmo_fast.kernels.jit import entry
from flcmo_fast.kernels.loop import Run, assess
from flcmo_fast.kernels.vectors import copy, fill


@entry
def try_zeros(run: Run, at_zero: bool) -> bool:
    """Whether the certificate passes with λ = 0, or with x = 0 too. If not, the state is kept.

    `at_zero` says that g can `tighten` at x = 0, which is then tried with the present λ as well.
    """
    stack, zero = run.state.stack, run.residual
    copy(stack, run.trial)
    downhill = run.certificate.convex or run.certificate.vanishing  # else zero may be a maximum
    for first in (run.state.x.size, 0):
        fill(stack[first:], 0.0)
        if (first > 0 or downhill) and assess(run, True):
            return True
    copy(run.trial, stack)
    run.rejected = True
    fill(zero, 0.0)
    if not (at_zero and downhill):
        return False
    return certify(run.certificate, run.plant, run.state, zero, run.state.multipliers)
