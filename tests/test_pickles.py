"""Pickles of format 1 must open in every later release, so never replace a file in format1/.

`python -m tests.test_pickles` writes those of new kinds.
"""

import io
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import flcmo_fast as fl
from flcmo_fast import estimators, network
from flcmo_fast.pickles import FORMAT, restore

FOLDER = Path(__file__).parent / "format1"
A, B = np.array([[1.0, 2, 0, -1], [0, 1, 3, 1], [2, 0, 1, 1]]), np.array([1.0, -1, 1])
X = np.array([0.3, -2.0, 1.5, 0.1])


def warm_solver():
    f, g = fl.LeastSquares(A, B), fl.L1(0.1, upper=5.0)
    solver = fl.Solver(f, g, np.ones(4), G=np.eye(4)[0], h=0.1, tol=1e-10, polish=False)
    solver.update(d=np.ones(1))
    solver.solve()
    return solver


def nonlinear_solver():
    rows = fl.Orthonormal((4, 1))
    solver = fl.Solver(fl.LeastSquares(A, B), fl.L1(0.1), nonlinear=rows, x0=X, multipliers0=[0.5])
    solver.solve()
    return solver


def fitted(kind, **parameters):
    counts = np.random.default_rng(0).integers(1, 30, (20, 4))
    return lambda: kind(**parameters).fit(counts, counts[:, 0] > counts[:, 1])


KINDS = {
    "ConstrainedLasso": fitted(estimators.ConstrainedLasso, alpha=0.1),
    "ConstrainedLassoCV": fitted(estimators.ConstrainedLassoCV, alphas=[1.0, 0.1]),
    "ConstrainedLogisticRegression": fitted(estimators.ConstrainedLogisticRegression),
    "LogContrast": fitted(estimators.LogContrast, pseudocount=2.0),
    "StabilitySelection": fitted(estimators.StabilitySelection, random_state=0),
    "Network": lambda: network.Network(A.T, B, B, 0.5),
    "Progress": lambda: fl.Progress(3, X, 1.0, 0.1, 0.2, 0.3, 0.4),
    "Status": lambda: fl.Status.STOPPED,
    "Affine": lambda: fl.Affine(sp.csr_array(A), B),
    "Batch": lambda: warm_solver().solve_many(d=[[0.0], [2.0]]),
    "Blocks": lambda: fl.Blocks([(1, None), (3, fl.L1(0.5))]),
    "Box": lambda: fl.Box(-1.0, [1, 2, 1, 2]),
    "ControllerDesign": lambda: fl.design_controller((0.5, 0.2)),
    "ElasticNet": lambda: fl.ElasticNet(0.5, 2.0, lower=-0.4),
    "GroupL2": lambda: fl.GroupL2([7, 7, 3, 3], 0.5),
    "Huber": lambda: fl.Huber(A, B, 0.5, intercept=True),
    "L1": lambda: fl.L1([1, 0, 0.5, 1], upper=0.7),
    "L1Ball": lambda: fl.L1Ball(2.0),
    "L2Ball": lambda: fl.L2Ball(2.0),
    "LassoPath": lambda: fl.lasso_path(A, B, np.ones(4), deltas=[1.0, 0.5]),
    "LeastSquares": lambda: fl.LeastSquares(sp.csc_array(A), B, sample_weight=[1, 2, 3]),
    "Logistic": lambda: fl.Logistic(A, B),
    "MCP": lambda: fl.MCP(0.8, 3.0),
    "Nuclear": lambda: fl.Nuclear((2, 2), 0.5),
    "Prox": lambda: fl.Prox(np.linalg.norm, np.subtract),
    "Quadratic": lambda: fl.Quadratic(A.T @ A, X),
    "ReluGraph": fl.ReluGraph,
    "Result": lambda: warm_solver().solve(),
    "SCAD": lambda: fl.SCAD(0.8, 3.7),
    "Simplex": lambda: fl.Simplex(2.0),
    "Slope": lambda: fl.Slope([1.0, 0.5, 0.2, 0.1]),
    "Smooth": lambda: fl.Smooth(np.sum, np.ones_like, 1.0),
    "Solver": warm_solver,
    "SquaredHinge": lambda: fl.SquaredHinge(A, B),
    "State": lambda: warm_solver().state,
    "TotalVariation": lambda: fl.TotalVariation(0.5),
}
LATER_KINDS = {  # which release 0.1.0 did not have; their stored pickles are of format 2
    "Composed": lambda: fl.Composed(fl.L1(0.5) + fl.Box(upper=1.0), center=X[::-1]),
    "ConstrainedLogisticRegressionCV": fitted(
        estimators.ConstrainedLogisticRegressionCV, alphas=[1.0, 0.1], standardize=True
    ),
    "Nonlinear": lambda: fl.Nonlinear(np.square, None, None, [4.0, 1.0, 1.0, 1.0]),
    "Orthonormal": lambda: fl.Orthonormal((2, 2)),
    "Pinball": lambda: fl.Pinball(0.8),
    "Poisson": lambda: fl.Poisson(A, [0, 3, 1], offset=B, intercept=True),
}
LATER_FORMS = {  # of older kinds, with arguments that release 0.3.0 added
    "hstack": lambda: fl.LeastSquares(fl.hstack([A[:, :1].astype(np.int8), A[:, 1:]]), B),
    "nonlinear_result": lambda: nonlinear_solver().solve(),
    "nonlinear_solver": nonlinear_solver,
    "solve_path": lambda: fl.solve_path(fl.Huber(A, B, 0.5), fl.L1(1.0), scales=[0.5, 0.1]),
}
EXAMPLES = KINDS | LATER_KINDS | LATER_FORMS


def stored_path(kind):
    return (FOLDER if kind in KINDS else FOLDER.with_name("format2")) / f"{kind}.pickle"


def behaviour(thing):
    """Numbers that show what a user would get from it."""
    for method in ("decision_function", "predict", "transform"):
        if hasattr(thing, method):
            return getattr(thing, method)(np.abs(A))
    if isinstance(thing, fl.Progress):
        return np.hstack(thing)
    if isinstance(thing, fl.Status):
        return list(fl.Status).index(thing)
    if hasattr(thing, "prox"):
        return thing.prox(X, 0.7)
    if hasattr(thing, "gradient"):
        return np.append(thing.gradient(X), thing.value(X))
    if isinstance(thing, fl.Nonlinear | fl.Orthonormal):
        return fl.solve(fl.LeastSquares(np.eye(4), X), None, nonlinear=thing, x0=X).x
    if isinstance(thing, fl.Affine):
        return fl.solve(fl.Quadratic(np.eye(4)), None, thing).x
    if isinstance(thing, fl.Solver):
        return np.append(thing.state.x, thing.solve().x)
    if isinstance(thing, fl.ControllerDesign):
        N, Q = thing.N, thing.Q  # any Q that meets the inequality will do
        assert np.linalg.eigvalsh(N @ Q @ N.T - (1 - thing.decay) * Q).max() < 0
        return np.append(N, [thing.K, thing.L])
    if isinstance(thing, fl.LassoPath):
        return thing.coefs.toarray()
    assert np.all(thing.status == "solved")
    nonlinear = getattr(thing, "nonlinear_multipliers", np.empty((*thing.x.shape[:-1], 0)))
    return np.hstack([thing.x, thing.multipliers, thing.inequality_multipliers, nonlinear])


class Strict(pickle.Unpickler):
    def find_class(self, module, name):
        if module.startswith("flcmo_fast"):
            assert (module, name) == ("flcmo_fast.pickles", "restore")
        return super().find_class(module, name)


def test_every_public_kind_is_covered():
    public = [name for package in (fl, estimators, network) for name in package.__all__]
    assert {name for name in public if name[0].isupper()} == {
        *KINDS,
        *LATER_KINDS,
        "ConvergenceWarning",
    }


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("kind", EXAMPLES)
def test_old_and_new_pickles_work_and_name_no_internals(kind):
    fresh = EXAMPLES[kind]()
    pickles = stored_path(kind).read_bytes(), pickle.dumps(fresh)
    wanted = behaviour(fresh)
    for stored in pickles:
        loaded = Strict(io.BytesIO(stored)).load()
        assert type(loaded) is type(fresh)
        np.testing.assert_allclose(behaviour(loaded), wanted, atol=1e-6)


def test_a_design_keeps_its_own_q():
    design = KINDS["ControllerDesign"]()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(design)).Q, design.Q)


def test_a_pickle_from_a_later_release_asks_for_an_upgrade():
    with pytest.raises(ValueError, match="upgrade"):
        restore(FORMAT + 1, "L1", {"weight": 1.0})


if __name__ == "__main__":
    for kind, make in EXAMPLES.items():
        if not (path := stored_path(kind)).exists():
            path.write_bytes(pickle.dumps(make(), protocol=4))
