"""Runs adelie's `grpnet` for `paths.py`, in the environment that its NumPy 1 needs.

It loads a problem from a folder, then answers each line of JSON options with a line of its own.
"""

import json
import logging
import sys
from pathlib import Path

import adelie
import numpy as np
import scipy.sparse as sp


def serve(folder: Path) -> None:
    logging.disable()
    A, b, deltas = (np.load(folder / f"{name}.npy") for name in ("A", "b", "deltas"))
    for line in sys.stdin:
        options = json.loads(line)
        glm = (
            adelie.glm.binomial((b + 1) / 2) if options.pop("logistic") else adelie.glm.gaussian(b)
        )
        keep = options.pop("keep")
        state = adelie.grpnet(
            A,
            glm,
            lmda_path=deltas / b.size,
            intercept=False,
            early_exit=False,
            progress_bar=False,
            **options,
        )
        if keep:
            sp.save_npz(folder / "coefs.npz", state.betas)
        print("done", flush=True)


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
