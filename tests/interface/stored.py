"""The documented attributes of each kind, and their values as plain data.

`python -m tests.interface.stored` prints those of the pickles in tests/format1.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import scipy.sparse as sp

PICKLES = Path(__file__).parents[1] / "format1"
ANSWER = "multipliers inequality_multipliers iterations feasibility optimality"
FIT = "coef_ intercept_ n_iter_ n_features_in_"
ATTRIBUTES = {
    "Result": f"x intercept objective status message route history certificate {ANSWER}",
    "Batch": f"x intercept objective status {ANSWER}",
    "LassoPath": f"deltas coefs intercepts objectives statuses {ANSWER}",
    "State": "x multipliers inequality_multipliers v status",
    "Solver": "state",
    "Progress": "iteration x objective feasibility optimality y v",
    "ControllerDesign": "K L N Q spectral_radius decay",
    "Network": "w1 b1 w2 b2",
    "ConstrainedLasso": f"{FIT} alpha result_",
    "ConstrainedLassoCV": f"{FIT} alphas alpha_ alphas_ result_",
    "ConstrainedLogisticRegression": f"{FIT} alpha classes_ results_",
    "LogContrast": "pseudocount n_features_in_",
    "StabilitySelection": "threshold frequencies_ n_features_in_",
}


def plain(value):
    if names := ATTRIBUTES.get(type(value).__name__):
        return {name: plain(getattr(value, name)) for name in names.split()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return np.asarray(value.toarray() if sp.issparse(value) else value).tolist()


def opened(kind):
    return pickle.loads((PICKLES / f"{kind}.pickle").read_bytes())


if __name__ == "__main__":
    lines = [f'"{kind}": {json.dumps(plain(opened(kind)))}' for kind in ATTRIBUTES]
    print("{\n" + ",\n".join(lines) + "\n}")
