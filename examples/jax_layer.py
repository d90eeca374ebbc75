"""The solver as a layer in JAX: learn a linear forecast from the portfolios that it led to.

The layer maps q to the minimiser of ½xᵀWx + qᵀx on the simplex. It needs `pip install jax`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

import flcmo_fast as fl

jax.config.update("jax_enable_x64", True)


def layer_of(solver: fl.Solver) -> Callable[[jax.Array], jax.Array]:
    """q ↦ x, for `jit`, `vmap` and `grad`."""

    def solve(q: np.ndarray) -> np.ndarray:
        solver.update(q=q)
        return solver.solve().x

    def pull_back(q: np.ndarray, v: np.ndarray) -> np.ndarray:
        solve(q)  # the solver has seen other samples since the forward pass
        return solver.vjp(v).q

    def call(function: Callable[..., np.ndarray], q: jax.Array, *rest: jax.Array) -> jax.Array:
        shape = jax.ShapeDtypeStruct(q.shape, q.dtype)
        return jax.pure_callback(function, shape, q, *rest, vmap_method="sequential")

    layer = jax.custom_vjp(lambda q: call(solve, q))
    layer.defvjp(lambda q: (layer(q), q), lambda q, v: (call(pull_back, q, v),))
    return layer


def main(steps: int = 40) -> list[float]:
    """Returns the loss at each step."""
    random, assets = np.random.default_rng(0), 6
    root = random.standard_normal((3 * assets, assets)) / np.sqrt(3 * assets)
    layer = jax.vmap(layer_of(fl.Solver(fl.Quadratic(root.T @ root), fl.Simplex())))
    features, truth = random.standard_normal((32, 3)), 0.2 * random.standard_normal((3, assets))
    observed = layer(-features @ truth)

    @jax.jit
    @jax.value_and_grad
    def loss(forecast: jax.Array) -> jax.Array:
        return jnp.sum((layer(-features @ forecast) - observed) ** 2) / len(features)

    forecast, losses = jnp.zeros_like(truth), []
    for _ in range(steps):
        value, gradient = loss(forecast)
        forecast -= 0.1 * gradient
        losses.append(float(value))
    print(f"loss {losses[0]:.2e} at first, and {losses[-1]:.2e} after {steps} steps")
    return losses


if __name__ == "__main__":
    main()
