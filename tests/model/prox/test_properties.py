import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flcmo_fast as fl
from tests.model.prox.cases import CASES, N, each_convex_penalty, each_penalty


@st.composite
def points(draw):
    """Of several sizes; the rounded ones have ties and zeros."""
    v = np.random.default_rng(draw(st.integers(0, 2**32))).standard_normal(N)
    return draw(st.sampled_from([1.0, 0.01, 3.0, 100.0])) * v.round(draw(st.sampled_from([15, 0])))


steps = st.sampled_from([1.0, 0.01, 0.3, 2.5])


def prox_in_metric(g, v, lengths):
    out = np.empty_like(v)
    g.record(v.size).prox(v, lengths, out)
    return out


@each_penalty
@given(points(), steps)
def test_prox_agrees_with_its_slow_twin(case, v, step):
    searched = isinstance(case.g, fl.MCP | fl.SCAD)
    np.testing.assert_allclose(
        case.g.prox(v, step), case.twin(v, step), atol=1e-6 if searched else 1e-11
    )


@each_penalty
@given(points(), points(), steps)
def test_prox_meets_its_optimality_condition_in_any_tied_metric(case, v, other, step):
    """g(y) ≥ g(x) + ξᵀ(y − x) for ξ = (v − x)/steps, less ‖y − x‖²/(2·steps) if not convex."""
    g, rng = case.g, np.random.default_rng(0)
    lengths = step * g.admissible_metric(10 ** rng.uniform(-3, 0, N))
    x = prox_in_metric(g, v, lengths)
    assert g.value(x) < np.inf
    nearby = [x + size * rng.standard_normal(N) for size in (1e-4, 1e-2, 1.0) for _ in range(4)]
    for y in [other, v, *nearby]:
        y = y if g.value(y) < np.inf else case.twin(y, 1.0)
        bend = 0.0 if case.model else ((y - x) ** 2 / (2 * lengths)).sum()
        rise = ((v - x) / lengths) @ (y - x) - bend
        rounding = 1e-13 * (1 + np.abs(np.r_[v, y]).max()) ** 2 / lengths.min()
        assert g.value(y) - g.value(x) >= rise - rounding


@each_convex_penalty
@given(points(), points(), steps)
def test_convex_prox_is_firmly_nonexpansive(case, u, v, step):
    change = case.g.prox(u, step) - case.g.prox(v, step)
    assert change @ change <= change @ (u - v) + 1e-12 * (1 + u @ u + v @ v)


@pytest.mark.parametrize("name", ["L1", "ElasticNet", "Box", "GroupL2", "MCP", "SCAD"])
@given(points(), points(), steps)
def test_tightened_subgradient_is_one_and_is_the_nearest(name, v, wanted, step):
    g = CASES[name].g
    x, found = g.prox(v, step), np.empty(N)
    assert g.record(N).nearest_subgradient(x, wanted, found)
    np.testing.assert_allclose(g.prox(x + step * found, step), x, atol=1e-10)
    assert np.linalg.norm(found - wanted) <= np.linalg.norm((v - x) / step - wanted) + 1e-9


@pytest.mark.parametrize("name", ["TotalVariation", "TotalVariation-weighted", "Blocks"])
@given(points(), points(), steps)
def test_plateaus_tighten_to_a_subgradient_and_keep_a_true_one(name, v, wanted, step):
    g = CASES[name].g
    x, found = g.prox(v, step), np.empty(N)
    assert g.record(N).nearest_subgradient(x, wanted, found)
    np.testing.assert_allclose(g.prox(x + step * found, step), x, atol=1e-10)
    g.record(N).nearest_subgradient(x, (v - x) / step, found)
    np.testing.assert_allclose(found, (v - x) / step, atol=1e-9)


@each_penalty
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_prox_of_a_diverged_point_returns_and_leaves_no_trace(case, bad):
    record, v, out = case.g.record(N), np.linspace(-2, 3, N), np.empty(N)
    for spoiled in (slice(0, 1), slice(5, 7), slice(None)):
        point = v.copy()
        point[spoiled] = bad
        record.prox(point, np.ones(N), out)
    record.prox(v, np.ones(N), out)
    np.testing.assert_array_equal(out, case.g.prox(v))


@each_penalty
def test_pickle_keeps_the_penalty(case):
    loaded, v = pickle.loads(pickle.dumps(case.g)), np.linspace(-2, 3, N)
    np.testing.assert_array_equal(loaded.prox(v), case.g.prox(v))


@each_penalty
@given(points(), points())
def test_bounds_behind_the_verdicts_hold(case, v, direction):
    g = case.g
    x, (lower, upper) = g.prox(v), g.domain_bounds(N)
    assert (lower - 1e-12 <= x).all() and (x <= upper + 1e-12).all()
    (record := g.record(N)).require("support", "recession")
    assert direction @ x <= record.support(direction) + 1e-9
    assert g.value(x + 1e12 * direction) / 1e12 <= record.recession(direction) + 1e-6
