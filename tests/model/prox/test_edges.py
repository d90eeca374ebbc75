import numpy as np
import pytest

import flcmo_fast as fl
from tests.model.prox import twins

LONG = np.random.default_rng(0).standard_normal(5000)


@pytest.mark.parametrize("v", [LONG, np.sort(LONG), -np.sort(LONG), 1.1 ** -np.arange(300.0)])
@pytest.mark.parametrize("total", [1e-6, 1.0, 3000.0])
def test_long_projections_agree_with_sorting(v, total):
    np.testing.assert_allclose(fl.Simplex(total).prox(v), twins.simplex(v, 1, total), atol=1e-12)
    np.testing.assert_allclose(fl.L1Ball(total).prox(v), twins.l1_ball(v, 1, total), atol=1e-12)


def test_long_slope_agrees_with_isotonic_regression():
    weights = np.linspace(3, 0.1, LONG.size)
    np.testing.assert_allclose(
        fl.Slope(weights).prox(LONG, 0.7), twins.slope(LONG, 0.7, weights), atol=1e-12
    )


def test_long_total_variation_has_a_dual_certificate():
    v = np.cumsum(LONG)
    x = fl.TotalVariation(5.0).prox(v)
    dual, jumps = np.cumsum(x - v), np.diff(x)
    assert abs(dual[-1]) < 1e-8 and np.abs(dual).max() < 5 + 1e-8
    np.testing.assert_allclose(dual[:-1][jumps != 0], 5 * np.sign(jumps[jumps != 0]))


@pytest.mark.parametrize("seed", range(10))
def test_total_variation_keeps_its_digits_under_steps_of_any_size(seed):
    """The answer is planted: each plateau's duals lie strictly between those of its jumps."""
    random, n = np.random.default_rng(seed), 200
    steps = 10.0 ** (np.linspace(-15, 0, n) if seed == 0 else random.uniform(-15, 0, n))
    jumps = random.choice([-1.0, 0.0, 0.0, 1.0], n - 1)
    x = np.r_[0.0, np.cumsum(jumps)] + np.pi
    duals = np.where(jumps == 0, random.uniform(-0.9, 0.9, n - 1), jumps)
    point, found = x - steps * np.diff(np.r_[0.0, duals, 0.0]), np.empty(n)
    fl.TotalVariation(1.0).record(n).prox(point, steps, found)
    np.testing.assert_allclose(found, x, rtol=1e-11)


@pytest.mark.parametrize(
    ("g", "v", "expected"),
    [
        (fl.Simplex(), [1e20, 0, -1e20], [1, 0, 0]),
        (fl.Simplex(), [1e20, 1e20], [0.5, 0.5]),
        (fl.Simplex(), [-7], [1]),
        (fl.Simplex(0), [1, 2], [0, 0]),
        (fl.L1Ball(1), [-1e30, 3], [-1, 0]),
        (fl.L1Ball(0), [1, -2], [0, 0]),
        (fl.L2Ball(0), [1, -2], [0, 0]),
        (fl.L2Ball(5), [3e100, 4e100], [3, 4]),
        (fl.TotalVariation(1e300), [1, 2, 6], [3, 3, 3]),
        (fl.TotalVariation(1), [4], [4]),
        (fl.Nuclear((1, 2), 2.5), [3, 4], [1.5, 2]),
        (fl.GroupL2([0, 0], 0), [0, 0], [0, 0]),
    ],
    ids=repr,
)
def test_extreme_proxes(g, v, expected):
    np.testing.assert_allclose(g.prox(v), expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("kind", "value"), [(fl.MCP, twins.mcp_value), (fl.SCAD, twins.scad_value)]
)
def test_folded_values_follow_the_textbook(kind, value):
    x = np.linspace(-8, 8, 41)
    assert kind(1.5, 3).value(x) == pytest.approx(sum(value(abs(t), 1.5, 3) for t in x))


@pytest.mark.parametrize("g", [fl.Simplex(), fl.L1Ball(1), fl.L2Ball(1), fl.ReluGraph()], ids=repr)
def test_value_is_infinite_outside_a_set(g):
    assert g.value([2, -1]) == np.inf
    assert g.value([0.5, 0.5]) == 0


def test_separable_blocks_are_one_term_to_the_solver():
    f = fl.LeastSquares(LONG[:600].reshape(100, 6), LONG[-100:])
    blocks = fl.Blocks([(2, None), (3, fl.L1(4)), (1, fl.Box(1, 2))])
    whole = fl.L1([0, 0, 4, 4, 4, 0], [-np.inf] * 5 + [1], [np.inf] * 5 + [2])
    np.testing.assert_array_equal(*(fl.Solver(f, g, np.ones(6)).solve().x for g in (blocks, whole)))


def on_three(g, **options):
    return fl.solve(fl.Quadratic(np.eye(3)), g, **options)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: fl.L1Ball(-1), "radius must be at least 0"),
        (lambda: fl.L2Ball(np.nan), "radius must be finite"),
        (lambda: fl.Simplex(-1), "total must be at least 0"),
        (lambda: fl.GroupL2([0, 1, 1], [1, 2, 3]), "weight has 3 entries, but labels has 2 groups"),
        (lambda: fl.GroupL2([0, 1], -1), "weight must be at least 0"),
        (lambda: on_three(fl.GroupL2([0, 1], 1)), "labels of g is for 2 variables"),
        (lambda: on_three(fl.TotalVariation([1, 1, 1])), "weight of g is for 4 variables"),
        (lambda: on_three(fl.Nuclear((2, 2), 1)), "shape of g is for 4 variables"),
        (lambda: fl.Nuclear(4, 1), "shape must be a pair"),
        (lambda: fl.Nuclear((0, 2), 1), r"shape\[0\] must be at least 1"),
        (lambda: fl.Slope([1, 2]), "weights must not rise"),
        (lambda: fl.Slope([1, -1]), "weights must be at least 0"),
        (lambda: fl.MCP(1, 0), "gamma must be above 0"),
        (lambda: fl.SCAD(1, [3, 1]), "gamma must be above 1"),
        (lambda: fl.MCP([1, 1], [3, 3, 3]), "gamma has 3 entries, but weight has 2"),
        (lambda: on_three(fl.MCP(1, 3), step=3), "step must be under 3 for MCP"),
        (lambda: fl.SCAD(1, 3).prox([1], 2), "step must be under 2 for SCAD"),
        (lambda: on_three(fl.Blocks([(3, fl.MCP(1, 2))]), step=2), "step must be under 2"),
        (lambda: on_three(fl.ReluGraph()), "even number of variables"),
        (lambda: fl.Blocks([(3, fl.ReluGraph())]), "even number of variables"),
        (lambda: fl.Blocks([]), "blocks must cover"),
        (lambda: fl.Blocks([fl.L1(1)]), r"blocks\[0\] must be a pair"),
        (lambda: fl.Blocks([(2, "l1")]), r"the term in blocks\[0\]"),
        (lambda: fl.Blocks([(2, fl.L1([1, 2, 3]))]), r"blocks\[0\] has size 2"),
        (lambda: on_three(fl.Blocks([(2, None)])), "blocks of g is for 2 variables"),
    ],
)
def test_bad_parameter_is_named(attempt, message):
    with pytest.raises((ValueError, TypeError), match=message):
        attempt()


def test_repr_reads_as_a_call():
    assert repr(fl.L1(2, lower=[0, 1])) == "L1(weight=2.0, lower=[0.0, 1.0])"
    assert repr(fl.Slope(np.ones(50))) == "Slope(weights=<ndarray of shape (50,)>)"
    assert repr(fl.Blocks([(2, fl.ReluGraph())])) == "Blocks(blocks=((2, ReluGraph()),))"
