"""Run the solver's plain iteration on the lifted problem, with a step for each block."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.core.fl.iteration import Loop
from flcmo_fast.core.plan import ITERATION
from flcmo_fast.model.checks import count, vector
from flcmo_fast.model.labels import Axes, align, labels_of
from flcmo_fast.model.options import checked_options
from flcmo_fast.model.types import Method
from flcmo_fast.network.lifted import Parts, lifted_problem, split
from flcmo_fast.network.model import Network, checked_inputs
from flcmo_fast.prepare.session import Session
from flcmo_fast.runtime.record import Matrix, Vector

_STEP_INTERVAL = 20  # iterations between two settings of the steps
# The metric of W relative to Z's. It is large, so the correction moves W to fit Z, not Z to fit W.
_WEIGHT_METRIC = 100.0
_OUTPUT_SHARE, _ACTIVATION_SHARE = 1.2, 0.6  # step × curvature; stable while their sum is under 2
_SETBACK = 4.0  # a loss this many times the best one means that the steps are too long


def train(
    u: ArrayLike,
    y: ArrayLike,
    neurons: int = 20,
    *,
    iterations: int = 2000,
    method: Method = "exact",
    seed: int = 0,
    callback: Callable[[int, Network], bool | None] | None = None,
) -> Network:
    """Fit a ReLU network with one hidden layer to the samples (uᵢ, yᵢ), by least squares.

    The problem is not convex, and no optimum is claimed. An iteration costs samples × neurons ×
    features.

    Parameters
    ----------
    u : array_like, shape (samples, features) or (samples,)
    y : array_like, shape (samples,)
    neurons : int, default 20
    iterations : int, default 2000
    method : {"exact", "paper"}, default "exact"
        As for `solve`.
    seed : int, default 0
        Of the first weights.
    callback : callable, optional
        Receives the iteration count and the present network, at the start and after every 20
        iterations, and returns True to stop.

    Returns
    -------
    Network
        The one with the least training loss among those seen.

    Examples
    --------
    >>> from flcmo_fast.network import train
    >>> u = np.linspace(-1, 1, 50)
    >>> train(u, np.abs(u)).predict([-0.5, 0.8]).round(1)
    array([0.5, 0.8])
    """
    axes: Axes = {}
    inputs = checked_inputs(
        align(axes, "u", u, "samples", "variables" if len(labels_of(u)) == 2 else None)
    )
    y = align(axes, "y", y, "samples")
    if inputs.size == 0:
        raise ValueError(f"u must not be empty, but it has shape {inputs.shape}")
    y, neurons = vector("y", y, len(inputs), "sample in u"), count("neurons", neurons, 1)
    iterations, random = count("iterations", iterations), np.random.default_rng(count("seed", seed))
    checked_options({"callback": callback})
    plain = {"method": method, "step": 1.0, "tol": 0.0, "accelerate": False, "polish": False}
    options, units = checked_options(plain), _Units(inputs, y)
    session = Session(lifted_problem(units.U, units.y, neurons), options)
    session.build(ITERATION)
    loop = session.run.plan.iteration
    assert isinstance(loop, Loop)
    loop.propose(True)  # takes up the start of zero, which the weights then replace
    state = loop.state
    parts = split(state.x, y.size, neurons)
    _initialise(parts, units.U, random)

    def network() -> Network:
        present = units.network(parts)
        if "variables" in axes:
            present.follow(axes["variables"]._replace(owner="the columns of u in train"), ())
        return present

    best, least, caution, done = state.stack.copy(), units.loss(parts), 1.0, 0
    while not (callback and callback(done, network())) and done < iterations:
        for_activations, for_output = _steps(parts)
        # C does not touch the output weights, so their metric can change under its factor.
        split(state.metric, y.size, neurons).output[:] = for_output / for_activations
        state.step, session.run.changed = caution * for_activations, True
        session.step(steps := min(_STEP_INTERVAL, iterations - done))
        done += steps
        if (loss := units.loss(parts)) < least:
            best[:], least = state.stack, loss
        elif not loss <= _SETBACK * least:
            state.stack[:], caution = best, max(0.5 * caution, 1e-6)
    state.stack[:] = best
    return network()


class _Units:
    """The data centred and scaled, so that training does not depend on their units."""

    def __init__(self, inputs: Matrix, y: Vector) -> None:
        self.centre, self.y_centre = inputs.mean(axis=0), float(y.mean())
        varying = np.ptp(inputs, axis=0) > 0.0
        self.spread, self.y_spread = np.where(varying, inputs.std(axis=0), np.inf), float(y.std())
        self.gain = math.sqrt(_WEIGHT_METRIC / y.size)
        columns = np.column_stack([(inputs - self.centre) / self.spread, np.ones(y.size)])
        self.U = np.ascontiguousarray(self.gain * columns)
        self.y = (y - self.y_centre) / (self.y_spread or 1.0)

    def loss(self, parts: Parts) -> float:
        """Of the network itself, whose activations may differ from the variables A."""
        with np.errstate(all="ignore"):
            outputs = np.maximum(self.U @ parts.W, 0.0) @ parts.output[:-1] + parts.output[-1]
            return float(((outputs - self.y) ** 2).sum())

    def network(self, parts: Parts) -> Network:
        W, output = self.gain * parts.W, self.y_spread * parts.output
        w1 = W[:-1] / self.spread[:, None]
        return Network(w1, W[-1] - self.centre @ w1, output[:-1], float(output[-1]) + self.y_centre)


def _initialise(parts: Parts, U: Matrix, random: np.random.Generator) -> None:
    """A feasible start, with each neuron's kink at a sample so that none is dead."""
    W, output, Z, A = parts
    samples, neurons = Z.shape
    W[:-1] = random.standard_normal(W[:-1].shape)
    W /= U[0, -1] * np.linalg.norm(W, axis=0)
    anchors = U[random.choice(samples, neurons, replace=neurons > samples)]
    W[-1] = -(anchors * W.T).sum(axis=1) / U[0, -1]
    output[:-1] = random.standard_normal(neurons) / math.sqrt(neurons)
    Z[:] = U @ W
    A[:] = np.maximum(Z, 0.0)


def _steps(parts: Parts) -> tuple[float, float]:
    """For the activations and for the output weights, from the curvature of f in each."""
    A, w2 = parts.A, parts.output[:-1]
    direction = np.ones(len(A))
    for _ in range(4):  # [A 1] is nonnegative, so ones are near its leading singular vector
        direction = A @ (direction @ A) + direction.sum()
        direction /= (curvature := direction.max())
    return _ACTIVATION_SHARE / (2.0 * max(float(w2 @ w2), 1.0)), _OUTPUT_SHARE / (2.0 * curvature)
