"""The binary interface, as `include/flcmo_fast.h` states it.

Users' machine code has these numbers and offsets built in: they may be added to, never changed.
"""

from flcmo_fast.runtime.gate import BUSY as BUSY
from flcmo_fast.runtime.gate import FAILED as FAILED
from flcmo_fast.runtime.gate import Head as Head

OK = 0  # the other codes from 0 up are in core/codes.py
BAD_SIZE, BAD_VALUE, UNSUPPORTED = -1, -2, -3

SOLVE, STEP, RESET, PROX = 0, 1, 2, 3
SET_D, SET_H, SET_Q, SET_B, SET_WEIGHT, SET_BOUNDS = 10, 11, 12, 13, 14, 15
SET_W, SET_A, SET_C, SET_G = 16, 17, 18, 19
GET_MULTIPLIERS, GET_V = 20, 21
