"""The estimators: fits, folds, and a study of int8 genotypes with its memory."""

import functools
import warnings

import flcmo_fast as fl
from benchmarks import extra_bytes, require, workloads


def _estimator(name):
    try:
        from flcmo_fast import estimators

        return getattr(estimators, name)
    except (ImportError, AttributeError) as error:
        raise NotImplementedError(f"{name} or scikit-learn is absent") from error


class Estimators:
    params = [
        "ConstrainedLasso",
        "ConstrainedLassoCV",
        "ConstrainedLogisticRegression",
        "ConstrainedLogisticRegressionCV",
        "StabilitySelection",
    ]
    param_names = ["estimator"]

    def setup(self, name):
        warnings.filterwarnings("ignore", "the test error is least at the last alpha")
        self.X, b = workloads.wide(*workloads.WIDE["wide-S"])[:2]
        self.y = b > 0 if "Logistic" in name else b
        parameters = {
            "ConstrainedLasso": {"alpha": 0.1},
            "StabilitySelection": {"n_subsamples": 10, "random_state": 0},
        }
        self.model = _estimator(name)(**parameters.get(name, {}))
        self.time_fit(name)

    def time_fit(self, name):
        self.model.fit(self.X, self.y)


class Genotypes:
    params = ["standardised fit", "fit beside covariates", "predict"]
    param_names = ["call"]

    def setup(self, name):
        X, Z, y = workloads.genotypes(1_000, 30_000)
        kind = _estimator("ConstrainedLasso")
        if name == "predict":
            self.call = functools.partial(kind(0.06).fit(X, y).predict, X)
        elif name == "standardised fit":
            require("hstack")  # which came with `standardize`
            self.call = functools.partial(kind(0.09, standardize=True).fit, X, y)
        else:
            require("hstack")
            model = kind(0.06, unpenalized=[-2, -1], unconstrained=[-2, -1])
            self.call = functools.partial(model.fit, fl.hstack([X, Z]), y)
        self.call()

    def time_call(self, name):
        self.call()

    def track_peak_extra_memory(self, name):
        return extra_bytes(self.call)

    track_peak_extra_memory.unit = "bytes"
