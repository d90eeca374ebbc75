"""Log-contrast regression of a trait on microbial counts, with a zero sum in each phylum.

Counts carry only relative information. If the coefficients of each phylum sum to zero, a
prediction depends neither on the sequencing depth nor on how well a whole phylum was extracted.

    python examples/microbiome.py [data.npz] [--figure microbiome.png]

The file holds `X` (samples by taxa, counts), `y`, `phylum` and optionally `names`.
"""

import argparse

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

from flcmo_fast.estimators import (
    ConstrainedLasso,
    ConstrainedLassoCV,
    LogContrast,
    StabilitySelection,
)


def generated(samples=150, taxa=60):
    """The trait follows taxon 0 over taxon 1 in one phylum, and 20 over 21 in another."""
    random = np.random.default_rng(0)
    logs = random.normal(size=(samples, taxa)) + random.normal(scale=0.5, size=taxa)
    shares = np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True)
    y = 25 + 2 * (logs[:, 0] - logs[:, 1]) + logs[:, 20] - logs[:, 21] + random.normal(size=samples)
    counts = random.multinomial(random.integers(2_000, 20_000, samples), shares)
    return {"X": counts, "y": y, "phylum": [f"phylum {j // 20}" for j in range(taxa)]}


def analyse(data):
    """A table of the taxa, and the fitted cross-validation and stability selection."""
    names = data.get("names", [f"taxon {j}" for j in range(len(data["phylum"]))])
    phylum = pd.Series(data["phylum"], index=list(map(str, names)))
    counts = pd.DataFrame(data["X"], columns=phylum.index)
    X, y = LogContrast().set_output(transform="pandas").fit_transform(counts), data["y"]

    folds = KFold(5, shuffle=True, random_state=0)
    model = ConstrainedLassoCV(groups=phylum, cv=folds).fit(X, y)
    selector = StabilitySelection(
        ConstrainedLasso(groups=phylum), n_subsamples=100, random_state=0
    ).fit(X, y)
    table = phylum.to_frame("phylum").assign(
        coefficient=model.coef_, frequency=selector.frequencies_, stable=selector.get_support()
    )
    return table, model, selector


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", help="an .npz file; by default the data are generated")
    parser.add_argument("--figure", help="save the cross-validation and the frequencies here")
    options = parser.parse_args(arguments)
    data = generated() if options.data is None else dict(np.load(options.data))
    if missing := {"X", "y", "phylum"} - set(data):
        parser.error(f"{options.data} lacks {', '.join(sorted(missing))}")

    table, model, selector = analyse(data)
    explained = 1 - model.mse_path_.mean(axis=1).min() / np.var(data["y"])
    print(f"alpha {model.alpha_:.3g} keeps {np.count_nonzero(model.coef_)} of {len(table)} taxa")
    print(f"cross-validated R² at that alpha: {explained:.2f}")
    print(table.nlargest(10, "frequency").round(3))
    if options.figure:
        from matplotlib.figure import Figure

        from flcmo_fast import plot

        figure = Figure(figsize=(12, 4.5), layout="constrained")
        left, right = figure.subplots(1, 2)
        plot.cross_validation(model, ax=left)
        plot.stability(selector, ax=right)
        figure.savefig(options.figure)
    return table


if __name__ == "__main__":
    main()
