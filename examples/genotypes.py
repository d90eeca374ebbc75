"""A cross-validated, standardised, constrained fit to genotypes on disk and a few covariates.

The genotypes stay in their file, at one byte each. The covariates are neither penalised nor
constrained. The effects in each block of markers sum to zero, so that a shift in all the allele
counts of a block, such as a batch of the assay might add, leaves the predictions as they are.

    python examples/genotypes.py [genotypes.npy people.csv] [--figure genotypes.png]

The .npy file has a row for each person and a column for each marker. The table has the same rows,
a column `trait`, and any numeric covariates. A trait with two values gets the classifier.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold, StratifiedKFold

import flcmo_fast as fl
from flcmo_fast.estimators import ConstrainedLassoCV, ConstrainedLogisticRegressionCV

BLOCK = 1_000  # markers


def generate(folder, people=600, markers=10_000):
    """The trait follows age, sex, marker 10 less marker 20, and marker 5,010 less marker 5,020."""
    random = np.random.default_rng(0)
    counts = random.binomial(2, random.uniform(0.1, 0.5, markers), (people, markers))
    table = pd.DataFrame(
        {"age": random.normal(50, 10, people), "sex": random.integers(2, size=people)}
    )
    effects = counts[:, [10, 20, 5_010, 5_020]] @ [1.0, -1.0, 0.7, -0.7]
    table["trait"] = effects + 0.05 * table.age + 0.5 * table.sex + random.normal(size=people)
    np.save(folder / "genotypes.npy", counts.astype(np.int8, order="F"))
    table.to_csv(folder / "people.csv", index=False)
    return folder / "genotypes.npy", folder / "people.csv"


def analyse(genotypes, people):
    """The fitted model, and its path on all rows."""
    covariates, y = people.drop(columns="trait"), people.trait
    X = fl.hstack([genotypes, covariates])
    binary = y.nunique() == 2
    model = (ConstrainedLogisticRegressionCV if binary else ConstrainedLassoCV)(
        alphas=30,
        eps=0.1,
        cv=(StratifiedKFold if binary else KFold)(5, shuffle=True, random_state=0),
        rule="1se",
        standardize=True,
        groups=np.arange(genotypes.shape[1]) // BLOCK,
        unconstrained=list(covariates),
        unpenalized=list(covariates),
        n_jobs=-1,
    ).fit(X, y)
    print(f"alpha {model.alpha_:.3g} scores {model.score(X, y):.2f} on the rows that it fitted")
    return model, model.path(X, y, alphas=model.alphas_)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", help="the two files; by default they are generated")
    parser.add_argument("--figure", help="save the cross-validation and the path here")
    options = parser.parse_args(arguments)
    if len(options.files) not in (0, 2):
        parser.error("give both genotypes.npy and people.csv, or neither")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        genotypes, people = options.files or generate(Path(folder))
        if "trait" not in (table := pd.read_csv(people)):
            parser.error(f"{people} has no column called trait")
        model, path = analyse(np.load(genotypes, mmap_mode="r"), table)
    effects = pd.Series(model.coef_.ravel(), model.feature_names_in_)
    print(f"it keeps {np.count_nonzero(effects)} of {effects.size} columns; the largest are")
    print(effects[effects.abs().nlargest(8).index].round(3).to_string())
    if options.figure:
        from matplotlib.figure import Figure

        from flcmo_fast import plot

        figure = Figure(figsize=(12, 4.5), layout="constrained")
        left, right = figure.subplots(1, 2)
        plot.cross_validation(model, ax=left)
        plot.coefficient_path(path, top=8, ax=right)
        figure.savefig(options.figure)
    return effects


if __name__ == "__main__":
    main()
