"""Compare two commits on today's asv suite, and fail if the second is slower.

Each commit runs in a process of its own. The two take short samples in turn on one core, timed by
the processor, so that other load meets both alike. A case that looks slower is measured again in
new processes, whose memory lies elsewhere, and fails only if it is slower every time.
"""

import argparse
import contextlib
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).absolute().parents[2]
REPEATS = 3  # of a flagged case
LEAST_PAIRS, MOST_PAIRS, PATIENCE = 3, 40, 1.0  # pairs of samples, and seconds for them
HUGE = float("inf")


class Failed(Exception):
    """A benchmark raised, or its process ended."""


class Side:
    """A worker process for one commit's package."""

    def __init__(self, tree, clock):
        variables = {"PYTHONPATH": f"{tree}{os.pathsep}{ROOT}", "NUMBA_CACHE_DIR": f"{tree}/cache"}
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "benchmarks.tracking.worker", clock],
            env=os.environ | variables | {"PYTHONDONTWRITEBYTECODE": ""},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def ask(self, *request):
        with contextlib.suppress(BrokenPipeError):
            print(json.dumps(request), file=self.process.stdin, flush=True)
        reply = json.loads(self.process.stdout.readline() or '{"error": "the process ended"}')
        if "error" in reply:
            raise Failed(reply["error"])
        return reply["value"]

    def close(self):
        self.process.kill()
        self.process.communicate()


def exported(name):
    """A folder with the package as it is in that commit. It keeps its compiled kernels."""
    git = ["git", "-C", str(ROOT)]
    found = subprocess.run(
        [*git, "rev-parse", "-q", "--verify", f"{name}:flcmo_fast"], stdout=subprocess.PIPE
    )
    if found.returncode:
        raise SystemExit(f"{name} is no commit of this clone; name one with BASE=")
    tree = ROOT / ".asv" / "commits" / found.stdout.decode()[:12]
    if not tree.exists():
        tree.parent.mkdir(parents=True, exist_ok=True)
        unfinished = tempfile.mkdtemp(dir=tree.parent)
        archive = subprocess.check_output([*git, "archive", name, "flcmo_fast"])
        subprocess.run(["tar", "x", "-C", unfinished], input=archive, check=True)
        shutil.move(unfinished, tree)
    return tree


def slowdown(before, after):
    """The ratio of the median pair or of the best samples, whichever is nearer to 1."""
    ratios = [b / a if a else (HUGE if b else 1.0) for a, b in zip(before, after, strict=True)]
    best = min(after) / min(before) if min(before) else ratios[0]
    return statistics.median([statistics.median(ratios), best, 1.0])


def measure(sides, name):
    """The samples of both sides, taken in turn; None if either skips the case."""
    try:
        if not sides[0].ask("prepare", name):
            return None
    except Failed as error:  # the base cannot be mended, and must not hold up its successor
        print(f"The base fails {name}: {str(error).splitlines()[-1]}")
        return None
    if not sides[1].ask("prepare", name):
        raise Failed("it is skipped, although the base runs it")
    samples, started = ([], []), time.perf_counter()
    for pair in range(MOST_PAIRS if ".time" in name else 1):
        if pair >= LEAST_PAIRS and time.perf_counter() - started > PATIENCE:
            break
        for k in (pair % 2, 1 - pair % 2):
            samples[k].append(sides[k].ask("sample"))
    return samples


@contextlib.contextmanager
def started(trees, clock):
    sides = [Side(tree, clock) for tree in trees]
    try:
        yield sides
    finally:
        for side in sides:
            side.close()


def survey(names, trees, clock, factor):
    """Print a line for each case; return those that are slower or fail."""
    flagged = []
    with contextlib.ExitStack() as stack:
        sides, fresh = None, False
        for name in names:
            if sides is None or fresh or ".peakmem_" in name:  # a peak is that of the process
                stack.close()
                sides, fresh = stack.enter_context(started(trees, clock)), False
            try:
                samples = measure(sides, name)
            except Failed as error:
                print(f"{'failed':>38}  {name}\n{error}", flush=True)
                flagged.append(name)
                fresh = True
                continue
            if samples is None:
                print(f"{'skipped':>38}  {name}", flush=True)
                continue
            ratio, (before, after) = slowdown(*samples), map(statistics.median, samples)
            mark = "slower" if ratio > factor else "faster" if ratio < 1 / factor else ""
            print(f"{before:11.4g} {after:11.4g} {ratio:7.2f} {mark:6}  {name}", flush=True)
            flagged += [name] * (ratio > factor)
    return flagged


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("base")
    parser.add_argument("head", nargs="?", default="HEAD")
    parser.add_argument("--bench", "-b", action="append", help="a pattern for the cases' names")
    parser.add_argument("--factor", type=float, default=1.25, help="the slowdown that fails")
    parser.add_argument("--wall", action="store_true", help="use all cores and the wall clock")
    options = parser.parse_args(argv)
    trees = exported(options.base), exported(options.head)
    clock = "perf_counter" if options.wall else "process_time"
    if not options.wall and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with started(trees[1:], clock) as (side,):
        pattern = "|".join(options.bench or [""])
        names = [name for name in side.ask("names") if re.search(pattern, name)]
    if not names:
        parser.error(f"no case matches {pattern}")
    print(f"{options.base[:11]:>11} {options.head[:11]:>11}   ratio  (seconds, bytes or steps)")
    for repeat in range(1 + REPEATS):
        if repeat:
            print(f"Measuring again what was flagged, {repeat} of {REPEATS}:")
        if not (names := survey(names, trees, clock, options.factor)):
            print(f"Nothing is slower by more than {options.factor:g}×.")
            return 0
    print("Slower or failing every time:", *names, sep="\n  ")
    return 1


if __name__ == "__main__":
    sys.exit(main())
