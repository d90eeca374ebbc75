"""Training as min f(x) + g(x) subject to Cx = 0, in x = (W, w₂, b₂, Z, A).

U holds the samples and a constant column, and W the hidden weights and biases. Z and A have a row
for each sample and a column for each neuron. The constraint is UW = Z, g is A = max(Z, 0), and
f is ‖Aw₂ + b₂ − y‖².
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from flcmo_fast.core.interfaces import Factor, SmoothTerm
from flcmo_fast.linalg.vectors import copy, fill
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.blocks import Blocks
from flcmo_fast.model.prox.relu_graph import ReluGraph
from flcmo_fast.model.smooth.base import Model, SmoothFunction
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Matrix, Vector


class Parts(NamedTuple):
    """Views of x."""

    W: Matrix
    output: Vector  # w₂, then b₂
    Z: Matrix
    A: Matrix


def split(x: Vector, samples: int, neurons: int) -> Parts:
    start = x.size - 2 * samples * neurons
    hidden = start - neurons - 1
    Z, A = x[start:].reshape(2, samples, neurons)
    return Parts(x[:hidden].reshape(-1, neurons), x[hidden:start], Z, A)


def lifted_problem(U: Matrix, y: Vector, neurons: int) -> Problem:
    layer = _Layer(U, neurons)
    graph = 2 * y.size * neurons
    g = Blocks([(layer.shape[1] - graph, None), (graph, ReluGraph())])
    return Problem(_SquaredError(y, neurons), g, layer)


class _ErrorGradient(SmoothTerm):
    y: Vector
    neurons: int

    def gradient(self, x: Vector, out: Vector) -> None:
        y, neurons = self.y, self.neurons
        first_a = x.size - y.size * neurons
        bias = first_a - y.size * neurons - 1
        w2, w2_slope = x[bias - neurons : bias], out[bias - neurons : bias]
        fill(out[:first_a], 0.0)
        for i in range(y.size):
            a, a_slope = x[first_a + i * neurons :], out[first_a + i * neurons :]
            error = x[bias] - y[i]
            for j in range(neurons):
                error += w2[j] * a[j]
            out[bias] += 2.0 * error
            for j in range(neurons):
                w2_slope[j] += 2.0 * error * a[j]
                a_slope[j] = 2.0 * error * w2[j]


class _SquaredError(SmoothFunction):
    convex = False

    def __init__(self, y: Vector, neurons: int) -> None:
        self.y, self.neurons = y, neurons

    def value_at(self, x: Vector) -> float:
        _, output, _, A = split(x, self.y.size, self.neurons)
        return float(((A @ output[:-1] + output[-1] - self.y) ** 2).sum())

    def model(self, n: int) -> Model:
        return Model(
            _ErrorGradient(gradient_at_zero=np.zeros(n), y=self.y, neurons=self.neurons), None, n
        )


@kernel
def _add_product(M: Matrix, sign: float, X: Vector, out: Vector, neurons: int) -> None:
    """out += sign·MX, where X and out hold rows of `neurons` entries end to end."""
    for i in range(M.shape[0]):
        row = out[i * neurons :]
        for k in range(M.shape[1]):
            weight, source = sign * M[i, k], X[k * neurons :]
            for j in range(neurons):
                row[j] += weight * source[j]


class _LayerFactor(Factor):
    """B = C. CCᵀ is (I + UUᵀ) ⊗ I, and (I + UUᵀ)⁻¹ = I − UH with H = (I + UᵀU)⁻¹Uᵀ."""

    U: Matrix
    transposed: Matrix
    H: Matrix
    neurons: int

    def project(
        self,
        p: Vector,
        offset: Vector,
        step: float,
        multipliers: Vector,
        constraint_gradient: Vector,
        scratch: Vector,
    ) -> None:
        rank, neurons, gain = self.rank, self.neurons, 1.0 / step
        first_z = p.size - 2 * rank
        gap, fit, z, z_gradient = (
            scratch[:rank],
            scratch[rank:],
            p[first_z:],
            constraint_gradient[first_z:],
        )
        for i in range(rank):
            gap[i] = offset[i] - z[i]
        _add_product(self.U, 1.0, p, gap, neurons)
        fill(fit, 0.0)
        _add_product(self.H, 1.0, gap, fit, neurons)
        _add_product(self.U, -1.0, fit, gap, neurons)
        fill(constraint_gradient, 0.0)
        for i in range(rank):
            multipliers[i] += gain * gap[i]
            z_gradient[i] = -multipliers[i]
        _add_product(self.transposed, 1.0, multipliers, constraint_gradient, neurons)

    def to_factor_rows(self, source: Vector, out: Vector, scratch: Vector) -> None:
        copy(source, out)

    def to_user_rows(self, source: Vector, out: Vector, scratch: Vector) -> None:
        copy(source, out)


class _Layer(Constraint):
    """C = [U ⊗ I, 0, −I, 0], for solves with a fixed step."""

    def __init__(self, U: Matrix, neurons: int) -> None:
        self.U, self.neurons, m = U, neurons, len(U) * neurons
        columns = [sp.kron(U, sp.eye_array(neurons), "csr"), sp.csr_array((m, neurons + 1))]
        columns += [-sp.eye_array(m, format="csr"), sp.csr_array((m, m))]
        super().__init__(sp.csr_array(sp.hstack(columns, format="csr")), np.zeros(m))

    def factorise(self, root: Vector | None) -> Factor:
        assert root is None
        U, neurons, m = self.U, self.neurons, self.shape[0]
        return _LayerFactor(
            rank=m,
            scratch_size=m + U.shape[1] * neurons,
            row_norms=np.repeat(np.sqrt(1.0 + (U * U).sum(axis=1)), neurons),
            U=U,
            transposed=np.ascontiguousarray(U.T),
            H=np.ascontiguousarray(np.linalg.solve(np.eye(U.shape[1]) + U.T @ U, U.T)),
            neurons=neurons,
        )
