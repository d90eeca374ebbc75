"""Basis pursuit beside SPGL1: python -m benchmarks.compare.pursuit"""

import numpy as np
from spgl1 import spg_bp

import flcmo_fast as fl
from benchmarks.compare.timing import duration, print_header, print_row, race
from benchmarks.workloads import pursuit

TIGHT = {"opt_tol": 1e-10, "bp_tol": 1e-10, "ls_tol": 1e-10, "dec_tol": 1e-4, "iter_lim": 5000}


def refitted(C: np.ndarray, d: np.ndarray) -> np.ndarray:
    """SPGL1's quickest way to 1e-8 that we found: least squares on the support that it finds."""
    x = spg_bp(C, -d)[0]
    support = np.argsort(-np.abs(x))[: min(np.count_nonzero(x), len(C) // 2)]
    refit = np.zeros_like(x)
    refit[support] = np.linalg.lstsq(C[:, support], -d)[0]
    return refit


def main() -> None:
    C, d, planted = pursuit()
    by_columns = np.asfortranarray(C)
    seconds, answers = race(
        {
            "flcmo_fast": lambda: fl.basis_pursuit(C, d).x,
            "spgl1, defaults": lambda: spg_bp(C, -d)[0],
            "spgl1, defaults, C by columns": lambda: spg_bp(by_columns, -d)[0],
            "spgl1, then least squares on its support": lambda: refitted(C, d),
            "spgl1, tolerances of 1e-10": lambda: spg_bp(C, -d, **TIGHT)[0],
        },
        rounds=5,
    )
    errors = {name: np.abs(x - planted).max() for name, x in answers.items()}
    if not errors["flcmo_fast"] < 1e-8:
        raise SystemExit(f"flcmo_fast misses the planted solution by {errors['flcmo_fast']:.1e}")
    print_header(["solver", "time", "ratio to flcmo_fast", "largest error in x"])
    for name, time in seconds.items():
        print_row(
            name, duration(time), f"{time / seconds['flcmo_fast']:.1f}", f"{errors[name]:.0e}"
        )


if __name__ == "__main__":
    main()
