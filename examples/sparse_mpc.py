"""Sparse model-predictive control: a spacecraft docks with few, bounded thruster firings.

Over a horizon of N steps, minimise Σ ½sₖᵀQsₖ + fuel·‖uₖ‖₁ subject to sₖ₊₁ = Asₖ + Buₖ and
|uₖ| ≤ 1. Only d depends on the measured state, so one factor serves the whole flight. The loop is
closed twice: from Python, and inside a Numba function.
"""

import time

import numba
import numpy as np
import scipy.linalg

import flcmo_fast as fl
from flcmo_fast.compiled import SOLVED

HORIZON, STEPS = 20, 120
START = np.array([60.0, -150.0, 0.0, 0.0])  # radial and along-track metres, and metres a step


def plant(seconds=20.0, orbit_rate=1.1e-3, thrust=5e-3):
    """The Clohessy–Wiltshire equations in low orbit, sampled; `thrust` is in m/s²."""
    rate, flow = orbit_rate * seconds, np.zeros((6, 6))
    flow[:2, 2:4] = np.eye(2)
    flow[2, [0, 3]] = 3 * rate**2, 2 * rate
    flow[3, 2] = -2 * rate
    flow[2:4, 4:] = thrust * seconds**2 * np.eye(2)
    sampled = scipy.linalg.expm(flow)
    return sampled[:4, :4].copy(), sampled[:4, 4:].copy()


def controller(A, B, fuel=20.0):
    """The variables are (u₀ … u_{N−1}, s₁ … s_N), and d = (As₀, 0, …, 0)."""
    Q, eye = np.diag([0.02, 0.02, 0.5, 0.5]), np.eye(HORIZON)
    final = scipy.linalg.solve_discrete_are(A, B, Q, fuel * np.eye(2))
    W = scipy.linalg.block_diag(0.1 * np.eye(2 * HORIZON), *[Q] * (HORIZON - 1), final)
    C = np.hstack([np.kron(eye, B), np.kron(np.eye(HORIZON, k=-1), A) - np.eye(4 * HORIZON)])
    is_input = np.arange(6 * HORIZON) < 2 * HORIZON
    limit = np.where(is_input, 1.0, np.inf)
    return fl.Solver(fl.Quadratic(W), fl.L1(fuel * is_input, -limit, limit), C)


def disturbances():
    return np.random.default_rng(0).normal(0.0, [0.05, 0.05, 0.02, 0.02], (STEPS, 4))


def fly(solver, A, B, noise):
    """The states and the inputs of the flight."""
    states, inputs, d = [START], [], np.zeros(4 * HORIZON)
    for push in noise:
        d[:4] = A @ states[-1]
        solver.update(d=d)
        inputs.append(solver.solve().x[:2])
        states.append(d[:4] + B @ inputs[-1] + push)
    return np.array(states), np.array(inputs)


@numba.njit(nogil=True)
def fly_compiled(handle, A, B, noise):
    """The same flight with no Python in the loop. Returns the inputs."""
    state, inputs = START.copy(), np.empty((len(noise), 2))
    d, plan = np.zeros(handle.m), np.empty(handle.n)
    for k in range(len(noise)):
        for i in range(4):
            d[i] = 0.0
            for j in range(4):
                d[i] += A[i, j] * state[j]
        handle.set_d(d)
        if handle.solve(plan) != SOLVED:
            raise RuntimeError("the controller found no plan")
        inputs[k, 0], inputs[k, 1] = plan[0], plan[1]
        for i in range(4):
            state[i] = d[i] + B[i, 0] * plan[0] + B[i, 1] * plan[1] + noise[k, i]
    return inputs


def main():
    (A, B), noise = plant(), disturbances()
    solver = controller(A, B)
    handle = solver.compiled()
    states, inputs = fly(solver, A, B, noise)
    first, last = np.hypot(*states[0, :2]), np.hypot(*states[-1, :2])
    print(f"distance: {first:.0f} m at first, {last:.1f} m after {STEPS} steps")
    print(f"thrusters: off {np.mean(inputs == 0):.0%} of the time, at most {abs(inputs).max():g}")

    fly_compiled(handle, A, B, noise[:1])  # compiles
    handle.reset()
    started = time.perf_counter()
    same = fly_compiled(handle, A, B, noise)
    each = (time.perf_counter() - started) / STEPS
    print(f"in Numba: {each * 1e6:.0f} µs a step, inputs within {abs(same - inputs).max():.0e}")


if __name__ == "__main__":
    main()
