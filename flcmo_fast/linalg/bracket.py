"""A line search on a convex function φ(t) that uses only its slope.

Near a minimum, differences of φ are lost in rounding, but φ′ is still accurate. The search tries
t = 1, and otherwise brackets the zero of φ′ and narrows the bracket by safeguarded secant steps.
"""

import math

from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Record

_MOST_TRIALS = 60
# Slopes, as fractions of |φ′(0)|. One between _SHORT and _FLAT is accepted. So is one up to _LONG,
# if the slope at a shorter trial proves that φ(t) < φ(0).
_SHORT, _FLAT, _LONG = -0.3, 1e-4, 0.3
_AIM = -0.01  # the secant aims at this slope, so that rounding does not carry it past the zero


class Bracket(Record):
    descent: float  # −φ′(0)
    length: float  # to try next, or to take
    trials: int
    low: float
    low_slope: float
    high: float
    high_slope: float


@entry
def open_bracket(bracket: Bracket, descent: float) -> None:
    bracket.descent, bracket.length, bracket.trials = descent, 1.0, 0
    bracket.low, bracket.low_slope = 0.0, -descent
    bracket.high, bracket.high_slope = math.inf, math.inf


@entry
def narrow(b: Bracket, slope: float) -> bool:
    """Take φ′(b.length). Return True to accept that length; else set the next one to try.

    The slope is often flat up to a kink and steep beyond it. So the secant through two trials
    beyond the zero is preferred: it is then exact, where regula falsi would converge slowly.
    """
    t, b.trials = b.length, b.trials + 1
    if slope <= _FLAT * b.descent and (t == 1.0 or slope >= _SHORT * b.descent):
        return True
    if b.trials > _MOST_TRIALS:
        return True
    guess, aim = math.nan, _AIM * b.descent
    if slope < 0.0:
        b.low, b.low_slope = t, slope
    else:
        guess = t - (slope - aim) * (b.high - t) / (b.high_slope - slope)
        b.high, b.high_slope = t, slope
    width, mild = b.high - b.low, b.high_slope <= _LONG * b.descent
    fallen = mild and b.low * b.low_slope + width * b.high_slope < 0.0
    # Take the upper end if φ has provably fallen there, or if the bracket can shrink no further.
    if fallen or b.trials == _MOST_TRIALS or width <= 1e-14 * b.high:
        b.length, b.trials = b.high, _MOST_TRIALS
        return t == b.high
    if mild and b.trials == 1:
        guess = 0.5
    elif not b.low < guess < b.high:
        guess = b.low + width * (b.low_slope - aim) / (b.low_slope - b.high_slope)
        if b.trials > 1 or not guess > 0.1:
            middle = math.sqrt(b.low * b.high) if b.low > 0.0 else 0.1 * b.high
            guess = middle if not guess > middle else min(guess, b.low + 0.8 * width)
    b.length = guess
    return False
