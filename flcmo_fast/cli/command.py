"""The command `flcmo`. It exits with 0 if solved, 1 if not, and 2 on bad input."""

import argparse
import sys
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from flcmo_fast.api.functions import lasso, solve
from flcmo_fast.cli.files import check_destination, read_problem, write_result
from flcmo_fast.model.checks import scalar
from flcmo_fast.model.prox.l1 import L1
from flcmo_fast.model.result import ConvergenceWarning, Result, Status
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.runtime.host import compile_clock

_OPTIONS = {"tol": float, "max_iter": int, "time_limit": float, "threads": int}


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        return arguments.run(arguments)
    except (ValueError, TypeError, OSError, MemoryError) as error:
        print("flcmo:", *str(error).split(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="flcmo", description="A constrained Lasso solver.")
    parser.add_argument(
        "--version", action="version", version=sys.modules["flcmo_fast"].__version__
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    summary = "minimise 0.5|Ax - b|^2 + delta|x|_1 subject to Cx + d = 0"
    command = commands.add_parser("solve", help=summary, description=summary)
    command.add_argument(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help=".npz or .mat with A and b (or W, and optionally q), C, d and delta; "
        "without it, a seeded problem of 100,000 columns",
    )
    command.add_argument("--out", type=Path, help="save the result as .npz or .mat")
    for name, kind in _OPTIONS.items():
        command.add_argument(
            "--" + name.replace("_", "-"), type=kind, help="as in flcmo_fast.solve"
        )
    command.add_argument("--verbose", action="store_true", help="print a table of the progress")
    command.set_defaults(run=_solve)
    command = commands.add_parser("warmup", help="compile the kernels into the disk cache")
    command.set_defaults(run=_warm_up)
    return parser


def _warm_up(arguments: argparse.Namespace) -> int:
    from flcmo_fast.cli.warmup import warm_up

    warm_up(lambda line: print(line, flush=True))
    return 0


def _announce() -> None:
    print("compiling the kernels; later runs load them from the cache", flush=True)


def _solve(arguments: argparse.Namespace) -> int:
    if arguments.out is not None:
        check_destination(arguments.out, arguments.file)
    arrays = _demonstration() if arguments.file is None else read_problem(arguments.file)
    options = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    started = time.perf_counter()
    with compile_clock(_announce) as clock, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the report says it
        result = _solve_arrays(arrays, options | {"verbose": arguments.verbose})
    seconds = time.perf_counter() - started
    compiling = f", of which {clock.duration:.1f} s compiling" if clock.done else ""
    print(f"status       {result.status}: {result.message}")
    print(f"nonzeros     {np.count_nonzero(result.x)} of {result.x.size}")
    print(f"objective    {result.objective:.10g}")
    print(f"certificate  feasibility {result.feasibility:.1e}, optimality {result.optimality:.1e}")
    print(f"time         {seconds:.3f} s{compiling} ({result.iterations} iterations)")
    if arguments.out is not None:
        write_result(arguments.out, result)
        print(f"saved        {arguments.out}")
    return 0 if result.status is Status.SOLVED else 1


def _solve_arrays(arrays: dict[str, Any], options: dict[str, Any]) -> Result:
    delta, C, d = scalar("delta", arrays["delta"], 0.0), arrays["C"], arrays["d"]
    bounds: dict[str, Any] = {name: arrays.get(name) for name in ("lower", "upper")}
    options = options | {name: arrays.get(name) for name in ("G", "h")}
    if "W" in arrays:
        return solve(Quadratic(arrays["W"], arrays.get("q")), L1(delta, **bounds), C, d, **options)
    return lasso(arrays["A"], arrays["b"], delta, C, d, **bounds, **options)


def _demonstration() -> dict[str, Any]:
    rows, n, nonzeros = 400, 100_000, 30
    print(f"zero-sum Lasso on a seeded {rows} x {n:,} matrix, {nonzeros} true nonzeros", flush=True)
    random = np.random.default_rng(0)
    A = random.standard_normal((n, rows)).T
    signal = A[:, random.choice(n, nonzeros, replace=False)] @ np.resize([1.0, -1.0], nonzeros)
    b = signal + 0.1 * signal.std() * random.standard_normal(rows)
    return {"A": A, "b": b, "C": np.ones(n), "d": None, "delta": 0.2 * np.abs(b @ A).max()}
