"""JAX runs in a process of its own: its threads do not survive the forks of other tests."""

import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
import jax.test_util, numpy as np
import flcmo_fast as fl
from examples import jax_layer

layer = jax.vmap(jax_layer.layer_of(fl.Solver(fl.Quadratic(np.eye(3) + 0.5), fl.Simplex())))
jax.test_util.check_grads(layer, (np.array([[0.0, 0.2, 3.0], [3.0, 0.1, 0.0]]),), 1, ["rev"])
losses = jax_layer.main()
assert losses[-1] < 0.05 * losses[0], losses
"""


@pytest.mark.skipif(importlib.util.find_spec("jax") is None, reason="JAX is not installed")
def test_the_layer_has_the_right_gradient_and_trains():
    subprocess.run([sys.executable, "-c", PROGRAM], cwd=Path(__file__).parents[2], check=True)
