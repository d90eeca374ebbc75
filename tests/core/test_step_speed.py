"""The three kernels under pytest-benchmark. `pytest --benchmark-enable` times them."""

import numpy as np

from benchmarks import workloads

N, M = 100, 50
W, C, D = workloads.paper(N, M)


def test_prox_gradient(benchmark):
    calls, run = workloads.kernel_calls("prox_gradient", N, M, times=100)
    benchmark(calls)
    state = run.state
    point = state.x - state.step * (W @ state.x + state.constraint_gradient)
    np.testing.assert_allclose(state.p, point - point.clip(-state.step, state.step), atol=1e-12)


def test_correct(benchmark):
    calls, run = workloads.kernel_calls("correct", N, M, times=100)
    run.state.p[:] = 1.0
    benchmark(calls)
    np.testing.assert_allclose(C @ run.state.x + D, run.plant.controller.v, atol=1e-6)


def test_advance(benchmark):
    calls, run = workloads.kernel_calls("advance", N, M, times=1)
    benchmark(calls)
    controller = run.plant.controller
    v, y = controller.v.copy(), controller.y.copy()
    calls()
    np.testing.assert_allclose(controller.v, controller.K[0] * v + controller.L[0] * y, atol=1e-9)
    np.testing.assert_array_equal(controller.y, v)
