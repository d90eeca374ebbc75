"""The estimators under a host's metadata routing and joblib backend."""

import joblib
import numpy as np
import pytest
import sklearn
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from flcmo_fast.estimators import ConstrainedLassoCV, StabilitySelection

X = np.random.default_rng(0).standard_normal((36, 6))
Y, SITES = X[:, 0] - X[:, 1] + 0.3 * np.sin(np.arange(36)), np.arange(36) % 6


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


@pytest.mark.parametrize("name", ["groups", "site"])
def test_groups_reach_the_splitter_that_asks_for_them(routing, name):
    splitter = GroupKFold(3).set_split_request(groups="site") if name == "site" else GroupKFold(3)
    steps = (
        StandardScaler(with_mean=False, with_std=False),
        ConstrainedLassoCV(alphas=3, cv=splitter),
    )
    routed = make_pipeline(*steps).fit(X, Y, **{name: SITES})[-1]
    direct = ConstrainedLassoCV(alphas=3, cv=list(GroupKFold(3).split(X, Y, SITES))).fit(X, Y)
    np.testing.assert_allclose(routed.mse_path_, direct.mse_path_)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("inner", [2, GroupKFold(2)])
def test_groups_may_be_meant_for_an_outer_splitter(routing, inner):
    model = ConstrainedLassoCV(alphas=[0.02], cv=inner)
    scores = cross_validate(model, X, Y, cv=GroupKFold(2), params={"groups": SITES})
    assert scores["test_score"].min() > 0.5


def test_an_explicit_request_stands(routing):
    model = ConstrainedLassoCV(cv=GroupKFold(2)).set_fit_request(groups=False)
    assert model.get_metadata_routing().fit.requests["groups"] is False


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_every_backend_gives_the_same_fit(backend):
    def fits(n_jobs):
        search = ConstrainedLassoCV(alphas=3, cv=2, n_jobs=n_jobs, progress=True).fit(X, Y)
        selection = StabilitySelection(n_picked=2, n_subsamples=3, random_state=0, n_jobs=n_jobs)
        return np.append(search.mse_path_, selection.fit(X, Y).frequencies_)

    wanted = fits(None)
    with joblib.parallel_backend(backend):
        np.testing.assert_allclose(fits(2), wanted)
