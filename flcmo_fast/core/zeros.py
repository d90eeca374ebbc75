"""No relative test is passed on the way to λ = 0 or x = 0, so these are tried outright."""

from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.stages.iteration import Run, assess
from flcmo_fast.core.verdict import certify
from flcmo_fast.linalg.vectors import copy, fill
from flcmo_fast.runtime.jit import entry


@entry
def try_zeros(run: Run, at_zero: bool) -> bool:
    """Whether the certificate passes with λ = 0, or with x = 0 too. If not, the state is kept.

    `at_zero` says that x = 0 is tried with the present λ as well.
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


@entry
def snap_to_face(run: Run, g: SeparableProx) -> None:
    """Zero the entries of a certified x that only the tolerance keeps off zero, if it still passes.

    They are left where the solution is not unique, or a row holds a coordinate at zero.
    """
    certificate, state = run.certificate, run.state
    root, origin = state.root, run.plant.f.gradient_at_zero
    x, clean, scale = run.trial[: root.size], run.residual, 0.0
    copy(certificate.x, x)
    for i in range(x.size):  # a first step from zero has the scale, should all of x be dust
        scale = max(scale, abs(x[i]) / root[i], state.step * abs(origin[i]) * root[i])
    tried = False
    for limit in (1e-7 * scale, 1e-9 * scale):
        swept = False
        for i in range(x.size):
            dust = 0.0 < abs(x[i]) <= limit * root[i] and g.lower[i] <= 0.0 <= g.upper[i]
            clean[i], swept = 0.0 if dust else x[i], swept or dust
        if swept and certify(certificate, run.plant, state, clean, state.multipliers):
            return
        tried = tried or swept
    if tried:
        certify(certificate, run.plant, state, x, state.multipliers)
