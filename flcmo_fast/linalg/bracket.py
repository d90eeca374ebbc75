"""The length of a step along a convex function, from its slope alone, which loses no digits."""

import math

from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Record

_MOST_TRIALS = 60
# As shares of the first descent: a slope between the first two will do. One up to the third will
# too, once a shorter trial shows that the function has fallen on the way there.
_SHORT, _FLAT, _LONG = -0.3, 1e-4, 0.3
_AIM = -0.01  # just short of the zero, so that rounding does not land beyond it


class Bracket(Record):
    descent: float  # minus the slope at zero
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
    """Take the slope at `length`. True if that length will do; else it is the next to try.

    The slope is often flat up to a kink and steep beyond it. Two trials beyond it give the zero
    exactly, where one from each side would creep towards it.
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
    if fallen or b.trials == _MOST_TRIALS or width <= 1e-14 * b.high:  # or rounding hides the zero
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
