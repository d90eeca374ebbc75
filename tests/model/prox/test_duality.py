"""Values, conjugates and normals, each beside what CVXPY makes of the penalty's definition."""

import cvxpy as cp
import numpy as np
import pytest

import flcmo_fast as fl
from tests.model.prox import twins
from tests.model.prox.cases import CASES, CONVEX, RAMP, Case, N, modelled

LOWER = np.array([-np.inf, -1, 0, 0.5, -np.inf, -3] * 2)
UPPER = np.array([np.inf, 2, np.inf, 4, -0.25, -3] * 2)
RIDGE = np.repeat([0.0, 0.7], 6)
FINITE = np.isfinite(LOWER), np.isfinite(UPPER)
MIXED = Case(
    fl.ElasticNet(RAMP, RIDGE, LOWER, UPPER),
    lambda v, step: twins.elastic_net(v, step, RAMP, RIDGE, LOWER, UPPER),
    lambda x: [
        RAMP @ cp.abs(x) + RIDGE @ x**2 / 2,
        x[FINITE[0]] >= LOWER[FINITE[0]],
        x[FINITE[1]] <= UPPER[FINITE[1]],
    ],
)
SETS = Case(
    fl.Blocks([(4, fl.Simplex(2)), (4, fl.L1(0.5, lower=-1)), (4, fl.L2Ball(1))]),
    lambda v, step: np.r_[
        twins.simplex(v[:4], step, 2),
        twins.elastic_net(v[4:8], step, 0.5, lower=-1),
        twins.l2_ball(v[8:], step, 1),
    ],
    lambda x: [
        0.5 * cp.norm1(x[4:8]), x[:4] >= 0, cp.sum(x[:4]) == 2, x[4:8] >= -1, cp.norm(x[8:]) <= 1
    ],
)  # fmt: skip
BUILT_IN = {k: case for k, case in CONVEX.items() if k != "Prox"} | {"mixed": MIXED, "sets": SETS}
CONJUGATE = [k for k in BUILT_IN if not k.startswith(("TotalVariation", "Blocks"))]


def record(g):
    (term := g.record(N)).require("dual_scale", "fenchel_gap", "support", "recession")
    return term


def draws(count=3):
    rng = np.random.default_rng(0)
    return [(3 * rng.standard_normal((2, N))).round(k) for k in (15, 0, 1)[:count]]


@pytest.mark.parametrize("name", BUILT_IN)
def test_value_is_the_definition(name):
    x, value, _ = modelled(case := BUILT_IN[name])
    for v, _ in draws():
        x.value = point = case.twin(v, 0.3)
        assert record(case.g).value(point) == pytest.approx(value.value, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "twin", "gamma"), [("MCP", twins.mcp_value, 3), ("SCAD", twins.scad_value, 3.7)]
)
def test_value_of_a_folded_penalty_is_the_published_formula(name, twin, gamma):
    for v, _ in draws():
        expected = sum(twin(abs(t), weight, gamma) for t, weight in zip(v, RAMP, strict=True))
        assert record(CASES[name].g).value(v) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", CONJUGATE)
def test_gap_is_taken_at_the_last_scale_with_a_finite_conjugate(name):
    x, value, rows = modelled(case := BUILT_IN[name])
    term, slope = record(case.g), cp.Parameter(N)
    conjugate = cp.Problem(cp.Maximize(slope @ x - value), rows)
    for v, other in draws(2):
        # A multiple of a subgradient is zero wherever a weight of zero demands it.
        point, dual = case.g.prox(v, 0.3), 1.5 * (other - case.g.prox(other))
        scale = term.dual_scale(dual)
        assert 2 / 3 - 1e-12 <= scale <= 1
        assert np.isfinite(term.fenchel_gap(point, dual, scale))
        slope.value = 0.99 * scale * dual
        expected = term.value(point) + conjugate.solve(cp.CLARABEL) - slope.value @ point
        assert term.fenchel_gap(point, dual, 0.99 * scale) == pytest.approx(expected, abs=1e-5)
        slope.value = 1.01 * scale * dual
        assert scale == 1 or conjugate.solve(cp.CLARABEL) == np.inf


def test_weight_of_zero_on_an_open_side_leaves_no_scale():
    v = np.full(N, 1e-9)
    assert record(fl.L1(RAMP)).dual_scale(v) == 0
    assert record(fl.L1(RAMP, lower=0)).dual_scale(-v) == 1
    assert record(fl.L1(RAMP)).fenchel_gap(v, v, 1.0) == np.inf


def test_gap_keeps_its_digits_beside_a_level():
    x, v = np.full(N, 1e8), np.full(N, 1e8)
    x[0] += 2.0**-10
    assert record(fl.ElasticNet(0, 1)).fenchel_gap(x, v, 1.0) == pytest.approx(2.0**-21, rel=1e-4)
    v[1] -= 2.0**-20
    x = np.r_[0.75, 0.25, np.zeros(N - 2)]
    assert record(fl.Simplex()).fenchel_gap(x, v, 1.0) == 2.0**-22
    assert record(fl.L1Ball(1)).fenchel_gap(-x, -v, 1.0) == 2.0**-22


@pytest.mark.parametrize(
    "name",
    [
        "Simplex",
        "L1Ball",
        "L2Ball",
        "Slope",
        "Slope-ties",
        "sets",
        "TotalVariation-weighted",
        "trades",
        "Pinball",
        "shifted-Simplex",
        "sparse-groups",
        "fused",
    ],
)
@pytest.mark.parametrize("size", [0.01, 1.0, 3.0])
def test_nearest_subgradient_is_the_limit_of_short_proximal_steps(name, size):
    case, found, step = BUILT_IN[name], np.empty(N), 1e-6
    for v, wanted in draws():
        x = case.g.prox(size * v)
        assert record(case.g).nearest_subgradient(x, wanted, found)
        moved = x + step * wanted
        np.testing.assert_allclose(found, (moved - case.twin(moved, step)) / step, atol=1e-3)


@pytest.mark.parametrize("g", [fl.Simplex(0), fl.L1Ball(0), fl.L2Ball(0)], ids=repr)
def test_every_vector_is_normal_to_a_single_point(g):
    wanted, found = RAMP - 1, np.empty(N)
    assert record(g).nearest_subgradient(np.zeros(N), wanted, found)
    np.testing.assert_array_equal(found, wanted)


@pytest.mark.parametrize("name", ["L1", "Box", "Simplex", "L1Ball", "L2Ball", "mixed", "sets"])
def test_support_is_the_most_that_the_domain_allows(name):
    x, _, rows = modelled(case := BUILT_IN[name])
    for t in (draws()[0][0], np.array([0, 1, -1, 2, 1, -2, 0, -1, -1, 1, 3, 1.0])):
        expected = cp.Problem(cp.Maximize(t @ x), rows).solve(cp.CLARABEL)
        assert record(case.g).support(t) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", [*BUILT_IN, "MCP"])
def test_recession_is_the_slope_far_out(name):
    g = (CASES | BUILT_IN)[name].g
    for r in (draws()[0][0], np.eye(N)[4], -np.eye(N)[4], np.zeros(N)):
        far = g.value(g.prox(RAMP) + 1e12 * r) / 1e12
        assert record(g).recession(r) == pytest.approx(np.inf if far > 1e9 else far, abs=1e-9)


def test_bounds_of_1e20_are_infinite():
    box = fl.Box([-1e20, -9e19], 1e30)
    assert (list(box.lower), box.upper) == ([-np.inf, -9e19], np.inf)
    with pytest.raises(ValueError, match="1e\\+20 or more in size is infinite"):
        fl.Box(lower=1e20)
