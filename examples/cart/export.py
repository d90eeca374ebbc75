"""Export a controller that runs from C or Fortran, with no Python.

    python examples/cart/export.py cart && cd cart
    cc -I. ../examples/cart/main.c cart.c libflcmo.a -lm && ./a.out
    cc -c cart.c && gfortran ../examples/cart/main.f90 cart.o libflcmo.a && ./a.out

A cart is brought to rest at the origin by a bounded thrust that burns its own mass, so C changes at
every step. Each stage has three variables: the thrust u, and the next position p and speed v.
"""

import sys

import numpy as np

import flcmo_fast as fl

HORIZON, PERIOD, FUEL = 10, 0.5, 0.05


def dynamics(mass):
    """The rows p + PERIOD·v − p⁺ = 0 and v + PERIOD·u/mass − v⁺ = 0 of each stage."""
    this = [[0, -1, 0], [PERIOD / mass, 0, -1]]
    last = [[0, 1, PERIOD], [0, 0, 1]]
    return np.kron(np.eye(HORIZON), this) + np.kron(np.eye(HORIZON, k=-1), last)


def controller():
    W = np.diag(np.tile([0.1, 1.0, 1.0], HORIZON))
    weight, limit = np.tile([FUEL, 0, 0], HORIZON), np.tile([1, np.inf, np.inf], HORIZON)
    return fl.Solver(fl.Quadratic(W), fl.L1(weight, -limit, limit), dynamics(2.0))


if __name__ == "__main__":
    controller().export(sys.argv[1] if len(sys.argv) > 1 else "cart", "cart")
