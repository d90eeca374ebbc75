import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flcmo_fast as fl

RNG = np.random.default_rng(0)
C, D, START, V0 = (RNG.standard_normal(shape) for shape in [(3, 8), 3, 8, 3])
PROBLEM = fl.Quadratic(np.diag(np.arange(1.0, 9))), fl.L1(0.5), C, D
MATRIX_GAINS = {"K": 0.2 * RNG.standard_normal((3, 3)), "L": 0.1 * RNG.standard_normal((3, 3))}
POLES = [(0.8, 0.3), (-0.7, 0.0), (0.6 + 0.5j, 0.6 - 0.5j), 0.5, 0.0]


def assert_lyapunov(design):
    N, Q = design.N, design.Q
    assert np.linalg.eigvalsh(Q).min() > 0
    assert np.linalg.eigvalsh(N @ Q @ N.T - (1 - design.decay) * Q).max() < 0
    assert design.spectral_radius == pytest.approx(np.abs(np.linalg.eigvals(N)).max(), abs=1e-7)
    assert design.spectral_radius < np.sqrt(1 - design.decay)


@given(st.floats(1e-9, 1 - 1e-6))
def test_design_from_a_decay_rate_meets_the_papers_inequality(decay):
    design = fl.design_controller(decay=decay)
    assert design.decay == decay
    assert_lyapunov(design)


@pytest.mark.parametrize("poles", [*POLES, 0.99])
def test_design_from_poles_places_them(poles):
    design = fl.design_controller(poles)
    np.testing.assert_allclose(np.poly(design.N), np.poly(np.broadcast_to(poles, 2)), atol=1e-14)
    np.testing.assert_array_equal(design.N, [[0, 1], [design.L, design.K]])
    assert_lyapunov(design)


@pytest.mark.parametrize("method", ["exact", "paper"])
@pytest.mark.parametrize("given", [*({"poles": p} for p in POLES), {"decay": 0.3}, MATRIX_GAINS])
def test_y_and_v_follow_the_closed_loop_and_decay_as_designed(method, given):
    design = fl.design_controller(**given)
    options = {"K": design.K, "L": design.L, "x0": START, "v0": V0, "step": 0.1, "tol": 0}
    solver = fl.Solver(*PROBLEM, method=method, accelerate=False, **options)
    N, Q = (np.kron(M, np.eye(6 // len(M))) for M in (design.N, design.Q))
    before = np.r_[C @ START + D, V0]
    for _ in range(20):
        state = solver.step()
        after = np.r_[C @ state.x + D, state.v]
        np.testing.assert_allclose(after, N @ before, atol=1e-13)
        energies = [w @ np.linalg.solve(Q, w) for w in (before, after)]
        assert energies[1] <= (1 - design.decay) * energies[0] + 1e-25
        before = after


def test_history_shows_the_slower_pole():
    result = fl.solve(*PROBLEM, poles=(0.8, 0.3), x0=START, v0=V0, history=True)
    assert result.status == "solved"
    assert result.history["objective"][-1] == result.objective
    for norms in (result.history["y"], result.history["v"]):
        np.testing.assert_allclose(norms[31:50] / norms[30:49], 0.8, rtol=1e-6)


def test_pickle_keeps_the_design():
    design = fl.design_controller(**MATRIX_GAINS)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(design)).Q, design.Q)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "give poles, decay, or K and L"),
        ({"decay": 1}, "decay must be under 1"),
        ({"decay": 0}, "decay must be above 0"),
        ({"poles": 1.0}, "poles give an unstable controller"),
        ({"poles": (0.5j, 0.1)}, "real or conjugate"),
        ({"poles": (0.9, 0), "decay": 0.5}, "decay must be under 0.19"),
        ({"poles": 0.5, "K": 0.1}, "either poles or K and L"),
        ({"K": np.zeros((2, 3))}, "K must be a number or have shape"),
    ],
)
def test_bad_design_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        fl.design_controller(**given)
