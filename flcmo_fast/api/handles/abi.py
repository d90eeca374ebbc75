"""The binary interface, as `include/flcmo_fast.h` states it.

Users' machine code has these numbers and offsets built in: they may be added to, never changed.
"""

from flcmo_fast.runtime.record import Indices, Record

OK = SOLVED = 0
RUNNING, FIXED_POINT, MAX_ITER, DIVERGED = 1, 2, 3, 4
BAD_SIZE, BAD_VALUE, UNSUPPORTED, BUSY, FAILED = -1, -2, -3, -4, -5

SOLVE, STEP, RESET, PROX = 0, 1, 2, 3
SET_D, SET_H, SET_Q, SET_B, SET_WEIGHT, SET_BOUNDS = 10, 11, 12, 13, 14, 15
GET_MULTIPLIERS, GET_V = 20, 21


class Head(Record):
    """How every handle begins. All but the last field are public."""

    call: int  # int64 (*)(handle, int64 operation, double *a, double *b, int64 size, double number)
    n: int
    m: int  # rows of C and G together
    iterations: int
    feasibility: float
    optimality: float
    intercept: float
    busy: Indices  # one flag, which a call holds
