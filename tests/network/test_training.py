import pickle

import numpy as np
import pandas as pd
import pytest

import flcmo_fast as fl
from flcmo_fast.network import train
from flcmo_fast.network.lifted import lifted_problem

RNG = np.random.default_rng(0)
U = np.column_stack([RNG.standard_normal((7, 2)), np.ones(7)])
INPUTS = RNG.standard_normal((300, 3))
TARGETS = np.abs(INPUTS[:, 0]) - np.maximum(INPUTS[:, 1] + INPUTS[:, 2], 0)


def test_gradient_agrees_with_finite_differences():
    f, _, constraint = lifted_problem(U, TARGETS[:7], 4)
    x = RNG.standard_normal(constraint.shape[1])
    slopes = [(f.value(x + h) - f.value(x - h)) / 2e-6 for h in 1e-6 * np.eye(x.size)]
    np.testing.assert_allclose(f.gradient(x), slopes, atol=1e-6)


@pytest.mark.parametrize("method", ["exact", "paper"])
def test_structured_factor_takes_the_steps_of_a_dense_one(method):
    f, g, layer = lifted_problem(U, TARGETS[:7], 4)
    C = np.hstack([np.kron(U, np.eye(4)), np.zeros((28, 5)), -np.eye(28), np.zeros((28, 28))])
    options = {"method": method, "step": 0.01, "tol": 0, "max_iter": 25, "accelerate": False}
    x0 = RNG.standard_normal(C.shape[1])
    ours, dense = (fl.solve(f, g, rows, x0=x0, **options) for rows in (layer, C))
    np.testing.assert_allclose(ours.x, dense.x, atol=1e-12)
    np.testing.assert_allclose(ours.multipliers, dense.multipliers, atol=1e-10)


def test_several_features_are_learnt():
    network = train(INPUTS[:200], TARGETS[:200], 10, iterations=1000)
    assert np.mean((network.predict(INPUTS[200:]) - TARGETS[200:]) ** 2) < 0.01 * TARGETS.var()
    loaded = pickle.loads(pickle.dumps(network))
    np.testing.assert_array_equal(loaded.predict(INPUTS), network.predict(INPUTS))


def test_units_do_not_matter():
    moved = INPUTS * [1e-6, 1, 1e6] + [0, 50, 0]
    first, second = (
        train(INPUTS, TARGETS, iterations=60),
        train(moved, 9 * TARGETS + 4, iterations=60),
    )
    np.testing.assert_allclose(second.predict(moved), 9 * first.predict(INPUTS) + 4, atol=1e-8)


def test_constant_data_give_the_mean():
    np.testing.assert_allclose(train(np.ones(4), [1, 2, 3, 6]).predict([1, 5]), 3)
    np.testing.assert_allclose(train(INPUTS, np.full(300, 2.0), iterations=20).predict(INPUTS), 2)


def test_callback_sees_each_stage_and_can_stop():
    seen = []
    train(INPUTS, TARGETS, iterations=50, callback=lambda k, _: seen.append(k))
    train(INPUTS, TARGETS, callback=lambda k, _: seen.append(k) or k == 20)
    assert seen == [0, 20, 40, 50, 0, 20]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: train(INPUTS, TARGETS[1:]), "y must have 300 entries"),
        (lambda: train([1, np.nan], [1, 2]), "u must be finite"),
        (lambda: train([], []), "u must not be empty"),
        (lambda: train(INPUTS, TARGETS, 0), "neurons must be at least 1"),
        (lambda: train(INPUTS, TARGETS, method="adam"), "method must be"),
        (lambda: train(INPUTS, TARGETS, iterations=0).predict([1, 2]), "u must have 3 columns"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_labelled_inputs_are_matched_to_those_of_the_training():
    table, seen = pd.DataFrame(INPUTS, columns=list("abc")), []
    network = train(table, TARGETS, 4, iterations=20, callback=lambda _, now: seen.append(now))
    for one in (network, pickle.loads(pickle.dumps(network)), seen[-1]):
        np.testing.assert_allclose(one.predict(table[list("cab")]), one.predict(INPUTS))
    with pytest.raises(ValueError, match="'z' only in the columns of u"):
        network.predict(table.rename(columns={"a": "z"}))
