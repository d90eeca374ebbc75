"""Try the kernels that were just built. A wheel gets them only if they load and solve."""

import sys

import numpy as np

import flcmo_fast as fl
from flcmo_fast.runtime.built import why_on_demand


def main() -> None:
    if reason := why_on_demand():
        sys.exit(reason)
    result = fl.lasso(np.eye(3), [4, 1, -2], 1.0, np.ones(3))
    if result.status != "solved" or not np.allclose(result.x, [2, 0, -2]):
        sys.exit("the built kernels gave a wrong answer")
    if "numba" in sys.modules:
        sys.exit("the built kernels were not used")


if __name__ == "__main__":
    main()
