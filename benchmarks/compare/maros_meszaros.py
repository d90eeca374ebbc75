"""The Maros–Mészáros programs with default options and ten seconds each.

Run `python -m benchmarks.compare.maros_meszaros [NAME ...]`.
"""

import sys
import time
import warnings

import flcmo_fast as fl
from benchmarks.workloads import SHARED
from tests.core.programs import load, published, violation


def main() -> None:
    warnings.simplefilter("ignore", fl.ConvergenceWarning)
    optima, good = published(SHARED), 0
    names = sys.argv[1:] or sorted(optima)
    print("| program | status | iterations | seconds | objective error | violation |")
    print("|---|---|---|---|---|---|")
    for name in names:
        problem, constant = load(SHARED, name)
        fl.solve(**problem, time_limit=0.5)  # compiles
        started = time.perf_counter()
        result = fl.solve(**problem, time_limit=10)
        seconds = time.perf_counter() - started
        error = abs(result.objective + constant - optima[name]) / max(abs(optima[name]), 1.0)
        broken = violation(problem, result.x)
        good += result.status == "solved" and max(error, broken) <= 1e-6
        cells = name, result.status, result.iterations, f"{seconds:.3f}", f"{error:.0e}"
        print("|", " | ".join(map(str, cells)), f"| {broken:.0e} |", flush=True)
    print(f"\n{good} of {len(names)} solved within 1e-6 of the published optimum.")


if __name__ == "__main__":
    main()
