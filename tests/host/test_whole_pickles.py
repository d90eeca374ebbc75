"""Whatever a host hangs on our objects comes back with them, cycles included."""

import copy
import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest
import sklearn
from scipy.sparse.linalg import LinearOperator

import flcmo_fast as fl
from flcmo_fast.estimators import ConstrainedLasso
from tests.test_pickles import KINDS, A, B, X, behaviour

FIXED = "Status", "Progress"  # they take no attributes


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


copies = pytest.mark.parametrize("copied", [pickled, copy.deepcopy])


@copies
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in FIXED])
def test_extra_attributes_and_cycles_come_back(kind, copied):
    thing = KINDS[kind]()
    vars(thing).update(name="mine", _note=[1, 2], me=thing, family={"first": thing})
    back = copied(thing)
    assert type(back) is type(thing) and back is not thing
    assert (back.name, back._note) == ("mine", [1, 2])
    assert back.me is back and back.family["first"] is back
    assert copy.copy(back)._note is back._note
    np.testing.assert_allclose(behaviour(back), behaviour(thing), atol=1e-6)


@copies
def test_a_fit_with_a_metadata_request_comes_back(copied):
    with sklearn.config_context(enable_metadata_routing=True):
        fit = ConstrainedLasso(0.1).set_fit_request(sample_weight=True).fit(A, B)
        back = copied(fit)
        assert back.get_metadata_routing().fit.requests["sample_weight"] is True
    np.testing.assert_array_equal(back.predict(A), fit.predict(A))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_fit_that_format_1_stored_with_a_cycle_is_recovered():
    """Release 0.1.0 wrote this one, after `fit.me = fit`, and loaded it with no attributes."""
    back = pickle.loads((Path(__file__).parents[1] / "format1" / "cycle.pickle").read_bytes())
    assert back.me is back
    np.testing.assert_allclose(back.coef_, ConstrainedLasso(0.1).fit(A, B).coef_, atol=1e-6)


class Plant(LinearOperator):
    """A host whose solvers hold it as their operator, function and callback."""

    def __init__(self):
        super().__init__(float, A.shape)
        self.table, self.calls = A, 0
        self.terms = fl.LeastSquares(self, B), fl.Smooth(self.value, self.gradient)
        self.solvers = [fl.Solver(f, fl.L1(0.1), np.ones(4), callback=self.see) for f in self.terms]

    def _matvec(self, x):
        return self.table @ x

    def _rmatvec(self, r):
        return self.table.T @ r

    def value(self, x):
        return 0.5 * np.sum((self.table @ x - B) ** 2)

    def gradient(self, x):
        return self.table.T @ (self.table @ x - B)

    def see(self, progress):
        self.calls += 1


@copies
@pytest.mark.parametrize("root", ["plant", "term", "solver"])
def test_a_cycle_through_the_arguments_comes_back(copied, root):
    plant = Plant()
    first = {"plant": plant, "term": plant.terms[0], "solver": plant.solvers[1]}[root]
    first, back = copied((first, plant))
    assert any(first is part for part in (back, *back.terms, *back.solvers))
    for solver in back.solvers:
        wanted = fl.lasso(A, B, 0.1, np.ones(4)).x
        np.testing.assert_allclose(solver.solve().x, wanted, atol=1e-5)
        assert type(solver) is fl.Solver
    assert back.calls > 0 == plant.calls


class Doubled(fl.L1):
    __slots__ = ("half",)

    def __init__(self, half):
        super().__init__(2 * half)
        self.half = half


class Shifted(fl.Smooth):
    def __init__(self, centre):
        self.centre = centre
        super().__init__(self.distance, self.slope)

    def distance(self, x):
        return 0.5 * np.sum((x - self.centre) ** 2)

    def slope(self, x):
        return x - self.centre


@dataclasses.dataclass(kw_only=True)
class Labelled(fl.State):
    label: str


@copies
def test_subclasses_come_back_whatever_their_constructor(copied):
    state = Labelled(label="a", **vars(KINDS["State"]()))
    g, f, state = copied((Doubled(0.25), Shifted(X), state))
    assert (type(g), g.half, repr(g)) == (Doubled, 0.25, "Doubled(weight=0.5)")
    assert state.label == "a" and state.status is fl.Status.SOLVED
    f.centre = 2 * X
    np.testing.assert_allclose(fl.solve(f, g, x0=X).x, fl.L1(0.5).prox(2 * X), atol=1e-6)
