"""Swing a pendulum up in ten seconds, with a limited torque and as little fuel as possible.

    python examples/pendulum.py

The ℓ1 cost makes the torque exactly zero for most of the time.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl

STEPS = 400
H = 10 / STEPS
SAME = sp.eye_array(STEPS, format="csr")
LAST = sp.eye_array(STEPS, k=-1, format="csr")  # the value one step earlier; zero at the start


def dynamics(x):
    """Zero if each speed and angle follow from the last ones."""
    torque, speed, angle = x.reshape(3, STEPS)
    pull = torque - np.sin(LAST @ angle) - 0.1 * LAST @ speed
    return np.append(speed - LAST @ speed - H * pull, angle - LAST @ angle - H * speed)


def jacobian(x):
    gravity = sp.diags_array(H * np.cos(x[2 * STEPS : -1]), offsets=-1)
    return sp.block_array(
        [[-H * SAME, SAME - (1 - 0.1 * H) * LAST, gravity], [None, -H * SAME, SAME - LAST]]
    )


def swing_up():
    is_torque = np.repeat([1.0, 0.0, 0.0], STEPS)
    upper = np.where(is_torque, 1.0, np.inf)
    lower, ends = -upper, [2 * STEPS - 1, 3 * STEPS - 1]
    lower[ends] = upper[ends] = 0.0, np.pi  # at rest, upright
    angles = np.pi * np.arange(1, STEPS + 1) / STEPS
    return fl.solve(
        fl.Quadratic(sp.diags_array(0.1 * H * is_torque)),
        fl.L1(H * is_torque, lower=lower, upper=upper),
        nonlinear=fl.Nonlinear(dynamics, jacobian),
        x0=np.concatenate([np.zeros(STEPS), np.full(STEPS, np.pi / 10), angles]),
    )


def main():
    """Returns the result, and the figure."""
    result = swing_up()
    torque, _, angle = result.x.reshape(3, STEPS)
    print(f"{result.status}: cost {result.objective:.6f}, coasting {np.mean(torque == 0):.0%}")
    figure, axes = plt.subplots(figsize=(8, 3.2), layout="constrained")
    times = H * np.arange(1, STEPS + 1)
    axes.plot(times, angle, label="angle (rad)")
    axes.step(times, torque, label="torque")
    axes.set(xlabel="time (s)")
    axes.legend()
    return result, figure


if __name__ == "__main__":
    main()
    plt.show()
