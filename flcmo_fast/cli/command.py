"""The command `flcmo`. It exits with 0 if solved, 1 if not, and 2 on bad input."""

import argparse
import re
import sys
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from flcmo_fast.api.functions import lasso, lasso_penalty, solve
from flcmo_fast.cli.files import check_destination, write_result
from flcmo_fast.cli.names import HELP, ProblemFile
from flcmo_fast.model.checks import scalar
from flcmo_fast.model.result import ConvergenceWarning, Result, Status
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.model.types import Array
from flcmo_fast.runtime.notice import COMPILATIONS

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
    command = commands.add_parser(
        "solve",
        help=summary,
        description=summary,
        epilog=HELP,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    command.add_argument(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="a .npz or MATLAB .mat file; without it, a seeded problem of 100,000 columns",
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
    command = commands.add_parser("info", help="say whether the kernels are built, with versions")
    command.set_defaults(run=_info)
    return parser


def _info(arguments: argparse.Namespace) -> int:
    from flcmo_fast.cli.info import describe_install

    for name, text in describe_install().items():
        print(f"{name:12} {text}")
    return 0


def _warm_up(arguments: argparse.Namespace) -> int:
    from flcmo_fast.cli.warmup import warm_up

    warm_up(lambda line: print(line, flush=True))
    return 0


def _solve(arguments: argparse.Namespace) -> int:
    if arguments.out is not None:
        check_destination(arguments.out, arguments.file)
    file = None if arguments.file is None else ProblemFile(arguments.file)
    arrays, sources = (_demonstration(), {}) if file is None else (file.arrays, file.sources)
    if file is not None and file.unused:
        unused = ", ".join(file.unused)
        print(f"flcmo: not used: {unused} (--help lists what is read)", file=sys.stderr)
    options = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    started, compiled = time.perf_counter(), COMPILATIONS.seconds
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the report says it
        try:
            result = _solve_arrays(**arrays, **options, verbose=arguments.verbose)
        except (ValueError, TypeError) as error:
            renamed = [name for name in re.findall(r"\w+", str(error)) if name in sources]
            notes = {f" ({name} is {sources[name]})" for name in renamed if sources[name] != name}
            raise ValueError("".join([str(error), *sorted(notes)])) from None
    seconds = time.perf_counter() - started
    compiled = COMPILATIONS.seconds - compiled
    compiling = f", of which {compiled:.1f} s compiling" if compiled else ""
    print(f"status       {result.status}: {result.message}")
    if "C" not in arrays:
        others = (
            " but the inequalities or bounds" if arrays.keys() & {"G", "lower", "upper"} else ""
        )
        print(f"constraint   none: the file has no C or Aeq, so there is no constraint{others}")
    print(f"nonzeros     {np.count_nonzero(result.x)} of {result.x.size}")
    if arrays.get("intercept"):
        print(f"intercept    {result.intercept:.10g}")
    print(f"objective    {result.objective:.10g}")
    errors = (
        f"{name} {getattr(result, name):.1e}" for name in ("feasibility", "optimality", "gap")
    )
    print(f"certificate  {', '.join(errors)}")
    print(f"time         {seconds:.3f} s{compiling} ({result.iterations} iterations)")
    if arguments.out is not None:
        write_result(arguments.out, result)
        print(f"saved        {arguments.out}")
    return 0 if result.status is Status.SOLVED else 1


def _solve_arrays(**given: Any) -> Result:
    if "A" in given:
        return lasso(**given)
    f, delta = Quadratic(given.pop("W"), given.pop("q", None)), given.pop("delta")
    weights, lower, upper = (given.pop(name, None) for name in ("weights", "lower", "upper"))
    g = lasso_penalty(f, scalar("delta", delta, 0.0), weights, given.pop("l2", 0.0), lower, upper)
    return solve(f, g, **given)


def _demonstration() -> dict[str, Array]:
    rows, n, nonzeros = 400, 100_000, 30
    print(f"zero-sum Lasso on a seeded {rows} x {n:,} matrix, {nonzeros} true nonzeros", flush=True)
    random = np.random.default_rng(0)
    A = random.standard_normal((n, rows)).T
    signal = A[:, random.choice(n, nonzeros, replace=False)] @ np.resize([1.0, -1.0], nonzeros)
    b = signal + 0.1 * signal.std() * random.standard_normal(rows)
    return {"A": A, "b": b, "C": np.ones(n), "delta": 0.2 * np.abs(b @ A).max()}
