"""The noise in a user's gradient, such as that of single precision.

A fourth difference of ∇f along a line is the step to the fourth power where f is smooth, grows with
the step across a kink, and stays level where it is noise. See Moré and Wild, "Estimating
computational noise", SIAM J. Sci. Comput. 33 (2011).

It stays level across a jump in ∇f too, and a minimiser often lies on such a jump. Noise is
everywhere, so it is measured on either side of x, and the smaller value counts.
"""

import math

from flcmo_fast.core.termination.verdict import Verdict
from flcmo_fast.linalg.vectors import GOLDEN, add_multiple, fill
from flcmo_fast.runtime.jit import kernel

_STEPS = 1e-6, 1e-5, 1e-4, 1e-3  # relative to each entry of x, from above single precision
_ASIDE = 1e-2  # relative likewise, and beyond the reach of the stencil
_STENCIL = 1.0, -4.0, 6.0, -4.0, 1.0
_GAIN = math.sqrt(70.0)  # of that stencil, on independent errors
_LEVEL = 3.0  # the most that noise seems to grow with a tenfold step


@kernel
def gradient_noise(verdict: Verdict) -> float:
    """The error in the entries of ∇f near the candidate, in the units; zero if none is seen."""
    return min(_noise_at(verdict, _ASIDE), _noise_at(verdict, -_ASIDE))


@kernel
def _noise_at(verdict: Verdict, aside: float) -> float:
    last = 0.0
    for step in _STEPS:
        noise = _fourth_difference(verdict, aside, step)
        if 0.0 < noise <= _LEVEL * last:
            return max(noise, last)
        last = noise
    return 0.0


@kernel
def _fourth_difference(verdict: Verdict, aside: float, step: float) -> float:
    context, point, total = verdict.context, verdict.scratch, verdict.proposed
    x, gradient, largest = context.candidate.x, verdict.spare[: point.size], 0.0
    fill(total, 0.0)
    for k in range(len(_STENCIL)):
        for j in range(x.size):
            point[j] = x[j] * (1.0 + (aside + (k - 2) * step) * ((j + 1) * GOLDEN % 1.0 - 0.5))
        context.f.gradient(point, gradient)
        add_multiple(gradient, _STENCIL[k], total)
    for j in range(x.size):
        largest = max(largest, abs(total[j]) * context.scales.units[j])
    return largest / _GAIN
