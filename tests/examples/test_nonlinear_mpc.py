import numpy as np

from examples import nonlinear_mpc


def test_the_unicycle_reaches_its_circle():
    handle, entries = nonlinear_mpc.controller().compiled(), nonlinear_mpc.pattern().nnz
    states = nonlinear_mpc.drive(handle, entries, 100)
    assert np.abs(states[0]).max() > 0.5 and np.abs(states[-1]).max() < 1e-6
