"""Where two arguments label the same things, the order of neither matters."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import flcmo_fast as fl

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RANDOM = np.random.default_rng(0)
COLUMNS, ROWS = list("pqrs"), pd.date_range("2020-01-01", periods=7)
EQUATIONS, INEQUALITIES = ["sum", "tilt"], ["cap", "gap"]


def table(rows, columns=COLUMNS):
    return pd.DataFrame(RANDOM.normal(size=(len(rows), len(columns))), rows, columns)


def series(values, index=COLUMNS):
    return pd.Series(values, index, dtype=float)


A = table(ROWS)
PARTS = {
    "A": A,
    "W": A.T @ A,
    "b": 3 * table(ROWS)["p"],
    "y": series([3, 0, 1, 2, 0, 5, 1], ROWS),
    "sample_weight": series(np.arange(1, 8), ROWS),
    "q": series([3, -2, 1, 5]),
    "C": table(EQUATIONS),
    "d": series([0.1, -0.2], EQUATIONS),
    "G": table(INEQUALITIES),
    "h": series([0.05, 0.3], INEQUALITIES),
    "weights": series([0, 0.5, 1, 2]),
    "held": series([1, np.inf, 0.5, 2]),
    "l2": series([1, 0, 3, 9]),
    "lower": series([-0.1, -2, -0.3, -4]),
    "upper": series([0.4, 0.1, 3, 0.2]),
    "groups": pd.Series(list("uvuv"), COLUMNS),
    "totals": series([0.8, 0.2], ["u", "v"]),
    "bs": table(["first", "second"], ROWS),
    "ds": table(["first", "second"], EQUATIONS),
}


def stored(thing):
    return pickle.loads(pickle.dumps(thing))


def with_g(build):
    """A problem whose order is that of A, with a penalty that has been through a pickle."""
    return lambda p: fl.solve(fl.LeastSquares(A, PARTS["b"]), stored(build(p))).x


def solver(p):
    return stored(fl.Solver(fl.LeastSquares(p["A"], p["b"]), None, p["C"], G=p["G"]))


def updated(p):
    (ready := solver(PARTS)).update(**{name: p[name] for name in "bdh"})
    return ready.solve().x


def new_q_and_g(p):
    ready = fl.Solver(fl.Quadratic(PARTS["W"]), fl.L1(1.0))
    ready.update(q=p["q"], g=fl.L1(p["weights"]))
    return ready.solve().x


def restarted(p):
    (ready := solver(PARTS)).reset(p["q"], p["d"])
    return np.append(ready.state.x, ready.state.multipliers)


def lasso(p, function=fl.lasso, *delta, **more):
    """A and C fix the orders of the answer; all else is taken from p."""
    given = {name: p[name] for name in ("weights", "l2", "lower", "upper", "G", "h")} | more
    return function(A, p["b"], *delta, p["C"], sample_weight=p["sample_weight"], **given)


CALLS = {
    "lasso": lambda p: lasso(p, fl.lasso, 0.3, d=p["d"]).x,
    "infinite weights": lambda p: lasso(p, fl.lasso, 0.0, weights=p["held"]).x,
    "path": lambda p: lasso(p, fl.lasso_path, n_deltas=3).coefs.toarray(),
    "delta_max": lambda p: lasso(p, fl.delta_max, weights=p["l2"] + 1),
    "order of C": lambda p: fl.lasso(A.values, p["b"].sort_index(), 1, PARTS["C"], l2=p["l2"]).x,
    "x0": lambda p: fl.lasso(A, p["b"], 1.0, x0=p["q"], tol=0, max_iter=1).x,
    "v0": lambda p: fl.lasso(A, p["b"], 1.0, PARTS["C"], v0=p["d"], tol=0, max_iter=1).x,
    "pursuit": lambda p: fl.basis_pursuit(PARTS["C"], p["d"], G=p["G"], h=p["h"]).x,
    "Quadratic": lambda p: fl.solve(fl.Quadratic(p["W"][COLUMNS], p["q"]), None, p["C"]).x,
    "factors": lambda p: fl.solve(fl.Quadratic(PARTS["l2"] + 1, p["q"], factors=p["G"].T), None).x,
    "Huber": lambda p: fl.solve(fl.Huber(A, p["b"], 1.0), None).x,
    "Logistic": lambda p: fl.solve(fl.Logistic(A, np.sign(p["b"])), fl.L1(0.1)).x,
    "Poisson": lambda p: fl.Poisson(A, p["y"], offset=p["b"]).gradient(p["lower"]),
    "flat C": lambda p: fl.lasso(A, p["b"], 0.1, p["q"]).x,
    "column b": lambda p: fl.lasso(A, pd.DataFrame(p["b"]), 0.1).x,
    "Affine": lambda p: fl.lasso(A, p["b"], 0.1, stored(fl.Affine(p["C"])), p["d"]).x,
    "groups": lambda p: fl.lasso(A, p["b"], 0.1, fl.Affine.groups(p["groups"], p["totals"])).x,
    "L1": with_g(lambda p: fl.L1(p["held"], p["lower"], p["upper"])),
    "mixed": with_g(lambda p: fl.L1([0, np.inf, 3, 1], upper=p["upper"])),
    "Box": with_g(lambda p: fl.Box(p["lower"], p["upper"])),
    "ElasticNet": with_g(lambda p: fl.ElasticNet(p["weights"], p["l2"])),
    "GroupL2": with_g(lambda p: fl.GroupL2(p["groups"], p["totals"])),
    "MCP": with_g(lambda p: fl.MCP(p["weights"], p["l2"] + 3)),
    "Pinball": with_g(lambda p: fl.Pinball(p["upper"] / 4)),
    "shift": with_g(lambda p: fl.Composed(fl.L1(p["weights"]), center=p["q"])),
    "Composed": with_g(lambda p: fl.Composed(fl.Box(upper=p["h"]), p["G"], p["h"] - 0.5)),
    "sum": with_g(lambda p: fl.L1(p["weights"]) + fl.Box(p["lower"])),
    "Blocks": with_g(lambda p: fl.Blocks([(1, None), fl.L1(p["l2"].drop("p"))])),
    "value": lambda p: fl.L1(p["weights"]).value(p["q"]),
    "update": updated,
    "new q and g": new_q_and_g,
    "reset": restarted,
    "batch": lambda p: solver(PARTS).solve_many(d=PARTS["ds"][EQUATIONS[::-1]], b=p["bs"]).x,
}


def shuffled(seed):
    """Each part in an order of its own, which differs from the first along every axis."""
    random = np.random.default_rng(seed)

    def order(n):
        return np.roll(np.arange(n), random.integers(1, n))

    return {
        name: part.iloc[tuple(map(order, part.shape))]
        if part.ndim == 2
        else part.iloc[order(part.size)]
        for name, part in PARTS.items()
    }


@pytest.mark.parametrize("name", CALLS)
def test_the_order_of_a_labelled_argument_does_not_matter(name):
    expected = CALLS[name](PARTS)
    for seed in range(2):
        assert_allclose(CALLS[name](shuffled(seed)), expected, atol=1e-6)


def test_labels_in_one_order_give_the_bits_of_plain_arrays():
    plain = {name: part.to_numpy() for name, part in PARTS.items()}
    assert_array_equal(CALLS["lasso"](plain), CALLS["lasso"](PARTS))


def test_a_mean_follows_its_covariance():
    S, mean = pd.DataFrame(np.eye(3), list("ABC"), list("ABC")), pd.Series(dict(C=0, B=0, A=1))
    assert_allclose(fl.solve(fl.Quadratic(S, -mean), None).x, [1, 0, 0], atol=1e-9)


@pytest.mark.parametrize(("rows", "columns"), [([7, 8, 9], list("789")), ([7, np.nan, 9],) * 2])
def test_numbers_match_their_text_and_a_missing_label_matches_itself(rows, columns):
    f = fl.Quadratic(pd.DataFrame(np.eye(3), rows, columns), pd.Series([0, 0, -1], rows[::-1]))
    assert_array_equal(f.q, [-1, 0, 0])


@pytest.mark.parametrize("names", ["te", (1, 0), (20, 10)])
def test_totals_follow_their_groups(names):
    t, e = names
    groups = fl.Affine.groups([t, t, e], pd.Series([0.8, 0.2], [t, e]))
    assert_allclose(fl.solve(fl.Quadratic(np.eye(3)), None, groups).x, [0.4, 0.4, 0.2])


def test_an_unlabelled_vector_goes_by_position_beside_a_labelled_one():
    X, upper = pd.DataFrame(np.eye(3), columns=list("abc")), pd.Series(dict(c=9, b=9, a=3))
    found = fl.lasso(X, [4, 1, -2], 1.0, weights=[0, 9, 1], upper=upper)
    assert_allclose(found.x, [3, 0, -1], atol=1e-9)
    found = fl.solve(fl.LeastSquares(X, [4, 1, -2]), fl.L1([0, 9, 1], upper=upper))
    assert_allclose(found.x, [3, 0, -1], atol=1e-9)


def test_a_default_index_is_no_label():
    expected = fl.lasso(A, PARTS["b"], 0.3, weights=PARTS["weights"]).x
    b, weights = (pd.Series(PARTS[name].to_numpy()) for name in ("b", "weights"))
    assert_array_equal(fl.lasso(A, b, 0.3, weights=weights).x, expected)
    kept = PARTS["b"].set_axis([40, 3, 17, 8, 1, 22, 5])  # as after a split and a rescaling
    assert_array_equal(fl.lasso(pd.DataFrame(A.values), kept, 0.3, weights=weights).x, expected)


def test_integers_that_may_be_row_numbers_get_a_warning():
    X, b = pd.DataFrame(np.eye(3), columns=list("abc")), pd.Series([4.0, 1, -2])
    with pytest.warns(UserWarning, match="matched by label.*to_numpy"):
        assert_allclose(fl.lasso(X, b.sort_values(), 0.0).x, b)
    with pytest.warns(UserWarning, match="matched by position") as caught:
        found = fl.lasso(X, b, 1.0, weights=pd.Series([0, 9, 1], [2, 0, 1]))
    assert_allclose(found.x, [4, 0, -1], atol=1e-9)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("weights", lambda s: s.rename({"p": "z"}), "'z' only in weights; 'p' only in the columns"),
        ("upper", lambda s: s.drop("q"), "labels of upper .* 'q' only in the columns of A"),
        ("l2", lambda s: s.rename({"p": "q"}), "'q' more than once in l2"),
        ("b", lambda s: s.shift(1, freq="D"), "2020-01-08 00:00:00 only in b"),
        ("C", lambda t: t.rename(columns=str.upper), "'P', 'Q', 'R', 'S' only in the columns of C"),
        ("d", lambda s: s.rename({"sum": "total"}), "'total' only in d; 'sum' only in the rows"),
        ("h", lambda s: s.rename({"cap": "top"}), "'top' only in h"),
    ],
)
def test_labels_that_do_not_match_are_named(name, change, message):
    with pytest.raises(ValueError, match=message):
        CALLS["lasso"](PARTS | {name: change(PARTS[name])})


def test_integer_labels_must_match_too_and_repeats_may_stand_in_one_order():
    X = pd.DataFrame(np.eye(3), [10, 10, 30])
    assert_allclose(fl.lasso(X, pd.Series([4, 1, -2], X.index), 0.0).x, [4, 1, -2])
    with pytest.raises(ValueError, match="20 only in b"):
        fl.lasso(X, pd.Series([4, 1, -2], [10, 20, 30]), 0.0)


def test_a_refused_update_changes_nothing():
    ready = solver(PARTS)
    before = ready.solve().x
    with pytest.raises(ValueError, match="'top' only in h"):
        ready.update(b=2 * PARTS["b"], h=PARTS["h"].rename({"cap": "top"}))
    assert_allclose(ready.solve().x, before, atol=1e-9)


@pytest.mark.parametrize("store", [np.asarray, da.from_array])
def test_xarray_is_read_with_its_coordinates(store):
    X = xr.DataArray(store(np.eye(3)), {"sample": list("xyz")}, ("sample", "feature"))
    b = xr.DataArray([-2, 4, 1], {"sample": list("zxy")})
    assert_allclose(fl.lasso(X, b, 1.0, xr.DataArray(np.ones(3))).x, [2, 0, -2], atol=1e-7)


CAP, COST = pd.Series(dict(a=1, b=2, c=3)), pd.Series(dict(c=0, b=0, a=9))
CAPPED = fl.Blocks([fl.Box(None, CAP)])
FIRST_TWO = fl.Blocks([fl.Box(None, CAP[["a", "b"]]), (1, fl.Box(None, 3))])


@pytest.mark.parametrize(
    "build",
    [
        lambda: CAPPED + fl.L1(COST),
        lambda: CAPPED + fl.Blocks([fl.L1(COST)]),
        lambda: fl.Blocks([CAPPED]) + fl.L1(COST),
        lambda: fl.Composed(CAPPED) + fl.L1(COST),
        lambda: fl.Blocks([fl.Box(None, CAP[:1]), fl.Box(None, CAP[1:])]) + fl.L1(COST),
        lambda: FIRST_TWO + fl.L1(COST),
        lambda: fl.Composed(FIRST_TWO) + fl.L1(COST),
        lambda: FIRST_TWO + fl.Blocks([fl.L1(COST[["b", "a"]]), (1, None)]),
        lambda: FIRST_TWO + fl.Blocks([fl.L1(COST[["b", "c", "a"]])]),
        lambda: fl.Composed(CAPPED + fl.L1(COST), np.eye(3)),
    ],
)
@pytest.mark.parametrize("W", [np.eye(3), pd.DataFrame(np.eye(3))], ids=["plain", "numbered"])
def test_the_labels_inside_blocks_reach_the_rest_of_a_sum(build, W):
    for g in (build(), stored(build())):
        assert_allclose(fl.solve(fl.Quadratic(W, [-5, -5, -5]), g).x, [0, 2, 3], atol=1e-7)


@pytest.mark.parametrize("g", [CAPPED, FIRST_TWO], ids=["whole", "in part"])
@pytest.mark.parametrize("W", [np.eye(3), pd.DataFrame(np.eye(3))], ids=["plain", "numbered"])
def test_the_labels_inside_blocks_reach_values_starts_and_updates(g, W):
    x = pd.Series(dict(c=3, b=2, a=1))
    assert g.value(x) == 0.0
    assert_array_equal(g.prox(2 * x), [1, 2, 3])
    ready = fl.Solver(fl.Quadratic(W), g, x0=x)
    assert_allclose(ready.state.x, [1, 2, 3])
    (ready := stored(ready)).update(q=-COST)
    assert_allclose(ready.solve().x, [1, 0, 0], atol=1e-9)


def test_blocks_may_repeat_their_labels_but_a_stranger_is_named():
    twice = fl.Blocks([fl.Box(None, CAP), fl.Box(None, 2 * CAP), (1, None)])
    x = pd.concat([CAP, CAP, pd.Series(dict(z=7))])
    assert_array_equal(twice.prox(5 * x), [1, 2, 3, 2, 4, 6, 35])
    for g in (CAPPED, FIRST_TWO):
        with pytest.raises(ValueError, match="'a' only in"):
            g + fl.L1(COST.rename({"a": "z"}))


@pytest.mark.parametrize("plain", ["", "C", "G"])
@pytest.mark.parametrize("name", ["multipliers0", "v0", "K"])
def test_starts_and_gains_are_matched_to_the_rows_of_C_and_G_together(name, plain):
    rows = {key: PARTS[key].to_numpy() if key == plain else PARTS[key] for key in "CG"}
    value = series([0.1, 0.2, 0.3, 0.4], EQUATIONS + INEQUALITIES)
    # Rows without labels take what is left over, in its order.
    order = {"": [3, 1, 2, 0], "C": [3, 0, 2, 1], "G": [2, 1, 3, 0]}[plain]
    given, mixed = {name: value}, {name: value.iloc[order]}
    if name == "K":
        gain = pd.DataFrame(np.diag(value), value.index, value.index)
        given, mixed = ({"K": K, "v0": np.ones(4)} for K in (gain, gain.iloc[order, order]))

    def after_two_steps(options):
        return fl.lasso(A, PARTS["b"], 1.0, **rows, **options, step=0.01, tol=0, max_iter=3).x

    assert_array_equal(after_two_steps(mixed), after_two_steps(given))


def test_a_start_that_lacks_the_rows_of_G_names_them():
    with pytest.raises(ValueError, match="'cap', 'gap' only in the rows of C and G"):
        fl.lasso(A, PARTS["b"], 1.0, PARTS["C"], G=PARTS["G"], multipliers0=PARTS["d"])


def test_row_numbers_in_a_block_go_by_position_beside_names():
    g = fl.Blocks([(1, None), fl.Box(None, pd.Series([1, 2], [4, 7]))])
    with pytest.warns(UserWarning, match="matched by position"):
        assert_array_equal((g + fl.L1(COST)).prox([5, 5, 5]), [5, 1, 0])


def test_gains_are_matched_to_each_other():
    K = pd.DataFrame(np.diag([0.1, 0.5]), EQUATIONS, EQUATIONS)
    design = fl.design_controller(K=K[::-1], L=-0.1 * K.iloc[::-1, ::-1])
    assert_array_equal([design.K, design.L], [K, -0.1 * K])


def test_the_arguments_of_one_update_are_matched_in_a_solver_without_labels():
    ready = fl.Solver(fl.Quadratic(np.eye(3)), None)
    ready.update(q=-CAP, g=fl.L1(COST))
    assert_allclose(ready.solve().x, [0, 2, 3], atol=1e-9)


def test_a_new_affine_is_put_in_the_order_of_the_rows():
    f, C, d = fl.LeastSquares(A, PARTS["b"]), 2 * PARTS["C"], PARTS["d"]
    expected, new = fl.solve(f, None, C, d), fl.Affine(C.iloc[::-1, ::-1], d)
    for data in ({"d": d}, {}):
        (ready := fl.Solver(f, None, PARTS["C"])).update(C=new, **data)
        result = ready.solve()
        assert_allclose(result.x, expected.x, atol=1e-6)
        assert_allclose(result.multipliers, expected.multipliers, atol=1e-6)


def test_the_columns_of_an_arrow_table_are_labels():
    table = pytest.importorskip("pyarrow").table({"a": [1.0, 0, 0], "b": [0, 1, 0], "c": [0, 0, 1]})
    assert_allclose(fl.lasso(table, [5, 5, 5], 1.0, weights=COST).x, [0, 5, 5], atol=1e-9)


LEVELS = pd.Categorical(["low", "low", "high"], ["low", "unused", "high"], ordered=True)
PER_GROUP = {
    "totals": lambda labels, values: -fl.Affine.groups(labels, values).d,
    "weight": lambda labels, values: fl.GroupL2(labels, values).weight,
}


@pytest.mark.parametrize("name", PER_GROUP)
@pytest.mark.parametrize("labels", [LEVELS, pd.Series(LEVELS), pd.Index(LEVELS.as_unordered())])
def test_a_plain_vector_beside_categories_in_another_order_gets_a_warning(name, labels):
    read = PER_GROUP[name]
    for plain in ([1, 2], np.array([[1], [2]]), pd.Series([1, 2])):
        with pytest.warns(
            UserWarning, match=rf"{name} .*\('high', 'low'\).*\('low', 'high'\).*Series"
        ):
            assert_array_equal(read(labels, plain), [1, 2])
    assert_array_equal(read(labels, pd.Series(dict(low=1, high=2))), [2, 1])
    assert_array_equal(read(labels, [3, 3]), [3, 3])  # the order does not matter
    assert_array_equal(read(pd.Categorical(list("aab")), [1, 2]), [1, 2])


@pytest.mark.parametrize("store", [np.asarray, da.from_array])
def test_the_diagonal_beside_factors_may_be_an_xarray(store):
    W, F = xr.DataArray(store(np.array([1.0, 2, 3])), {"k": list("abc")}), np.ones((3, 1))
    f = fl.Quadratic(W, -COST, factors=F)
    assert_allclose(f.gradient([1, 1, 1]), [-5, 5, 6])
    (ready := fl.Solver(f, None)).update(W=2 * W[::-1])
    assert_allclose(ready.solve().x, np.linalg.solve(np.diag([2, 4, 6]) + 1, [9, 0, 0]), atol=1e-7)
