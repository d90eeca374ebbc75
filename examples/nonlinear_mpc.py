"""Nonlinear model-predictive control: a unicycle finds a circle and follows it.

At each step the dynamics are linearised along the last plan, and one quadratic program is solved.
So C changes at every step, inside a Numba function that never returns to Python.

The variables are the deviations of (uₖ, sₖ₊₁) from the circle, stage by stage. The input u is the
speed and the rate of turn, and the state s is the position and the heading.
"""

import time

import numba
import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl
from flcmo_fast.compiled import OK, SOLVED

HORIZON, STEPS, PERIOD = 20, 100, 0.1
SPEED, TURN = 1.0, 0.5  # on the circle
START = np.array([0.5, -1.0, 0.8])  # the deviation at first


def pattern():
    """A one wherever C may be nonzero. `linearise` writes the values in this order, row by row."""
    inputs_and_next = np.c_[[[1, 0], [1, 0], [0, 1]], np.eye(3)]
    last_state = np.c_[np.zeros((3, 2)), [[1, 0, 1], [0, 1, 1], [0, 0, 1]]]
    stages = np.kron(np.eye(HORIZON), inputs_and_next) + np.kron(np.eye(HORIZON, k=-1), last_state)
    return sp.csr_array(stages)


def controller():
    W = sp.diags_array(np.tile([0.1, 0.1, 10.0, 10.0, 1.0], HORIZON))
    limit = np.tile([0.8, 1.0, np.inf, np.inf, np.inf], HORIZON)
    return fl.Solver(fl.Quadratic(W), fl.Box(-limit, limit), pattern())


@numba.njit
def drift(step, heading, speed):
    """What one step adds to the deviation of the position, given those of heading and speed."""
    along = TURN * PERIOD * step
    east = (SPEED + speed) * np.cos(along + heading) - SPEED * np.cos(along)
    north = (SPEED + speed) * np.sin(along + heading) - SPEED * np.sin(along)
    return PERIOD * east, PERIOD * north


@numba.njit
def linearise(step, state, plan, values, d):
    """Write C and d, expanded about the last plan moved on by one stage."""
    at = 0
    for k in range(HORIZON):
        heading = state[2] if k == 0 else plan[5 * k + 4]
        speed, angle = plan[5 * min(k + 1, HORIZON - 1)], TURN * PERIOD * (step + k) + heading
        by_speed = PERIOD * np.cos(angle), PERIOD * np.sin(angle)
        by_heading = -(SPEED + speed) * by_speed[1], (SPEED + speed) * by_speed[0]
        for i, change in enumerate(drift(step + k, heading, speed)):
            d[3 * k + i] = change - by_speed[i] * speed
            d[3 * k + i] += state[i] if k == 0 else -by_heading[i] * heading
            if k > 0:
                values[at], values[at + 1], at = 1.0, by_heading[i], at + 2
            values[at], values[at + 1], at = by_speed[i], -1.0, at + 2
        d[3 * k + 2] = state[2] if k == 0 else 0.0
        if k > 0:
            values[at], at = 1.0, at + 1
        values[at], values[at + 1], at = PERIOD, -1.0, at + 2


@numba.njit(nogil=True)
def drive(handle, entries, steps):
    """The deviation from the circle after each step."""
    values, d, plan = np.empty(entries), np.empty(handle.m), np.zeros(handle.n)
    state, states = START.copy(), np.empty((steps, 3))
    for step in range(steps):
        linearise(step, state, plan, values, d)
        if handle.set_C(values) != OK or handle.set_d(d) != OK or handle.solve(plan) != SOLVED:
            raise RuntimeError("the controller found no plan")
        east, north = drift(step, state[2], plan[0])
        for i, change in enumerate((east, north, PERIOD * plan[1])):
            state[i] += change
            states[step, i] = state[i]
    return states


def main():
    handle, entries = controller().compiled(), pattern().nnz
    drive(handle, entries, 1)  # compiles
    started = time.perf_counter()
    states = drive(handle, entries, STEPS)
    each = (time.perf_counter() - started) / STEPS
    first, last = np.hypot(*START[:2]), np.hypot(*states[-1, :2])
    print(f"distance from the circle: {first:.2f} at first, {last:.0e} after {STEPS} steps")
    print(f"{each * 1e6:.0f} µs a step, with a new C at each")


if __name__ == "__main__":
    main()
