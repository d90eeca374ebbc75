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
