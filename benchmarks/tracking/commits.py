"""Compare the working tree with a commit on today's asv suite, and fail if it is slower.

A second commit may take the place of the working tree.

Each side runs in a process of its own. The two take short samples in turn on one core, timed by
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


class Skipped(Exception):
    """Why the base cannot run a benchmark."""


class Side:
    """A worker process for one copy of the package."""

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


def working_tree():
    """The same for the files as they are now, committed or not.

    Built kernels are left out, as they are of a commit. The compiled ones are kept from the last
    time, since the cache names each by its sources.
    """
    tree = ROOT / ".asv" / "commits" / "working"
    shutil.rmtree(tree / "flcmo_fast", ignore_errors=True)
    generated = shutil.ignore_patterns("__pycache__", "kernels")
    shutil.copytree(ROOT / "flcmo_fast", tree / "flcmo_fast", ignore=generated)
    return tree


def sources(tree):
    return {path.relative_to(tree): path.read_bytes() for path in tree.glob("flcmo_fast/**/*.py")}


def slowdown(before, after):
    """The ratio of the median pair or of the best samples, whichever is nearer to 1."""
    ratios = [b / a if a else (HUGE if b else 1.0) for a, b in zip(before, after, strict=True)]
    best = min(after) / min(before) if min(before) else ratios[0]
    return statistics.median([statistics.median(ratios), best, 1.0])


def measure(sides, name):
    """The samples of both sides, taken in turn."""
    try:
        if reason := sides[0].ask("prepare", name):
            raise Skipped(reason)
    except Failed as error:  # the base cannot be mended, and must not hold up its successor
        raise Skipped(f"the base fails it: {str(error).splitlines()[-1]}") from None
    if reason := sides[1].ask("prepare", name):
        raise Failed(f"it is skipped, although the base runs it: {reason}")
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
    """Print a line for each case; return those that are slower or fail, and those skipped."""
    flagged, skipped = [], []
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
            except Skipped as reason:
                print(f"{'skipped':>38}  {name}: {reason}", flush=True)
                skipped.append(name)
                continue
            ratio, (before, after) = slowdown(*samples), map(statistics.median, samples)
            mark = "slower" if ratio > factor else "faster" if ratio < 1 / factor else ""
            print(f"{before:11.4g} {after:11.4g} {ratio:7.2f} {mark:6}  {name}", flush=True)
            flagged += [name] * (ratio > factor)
    return flagged, skipped


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("base")
    parser.add_argument("head", nargs="?", help="a commit; by default the working tree")
    parser.add_argument("--bench", "-b", action="append", help="a pattern for the cases' names")
    parser.add_argument("--factor", type=float, default=1.25, help="the slowdown that fails")
    parser.add_argument("--wall", action="store_true", help="use all cores and the wall clock")
    options = parser.parse_args(argv)
    trees = exported(options.base), exported(options.head) if options.head else working_tree()
    head, caveat = options.head or "the working tree", ""
    if sources(trees[0]) == sources(trees[1]):
        caveat = f"The package is the same in {options.base} and {head}, so this shows only noise."
        print(caveat, "Name another commit with BASE=.")
    clock = "perf_counter" if options.wall else "process_time"
    if not options.wall and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with started(trees[1:], clock) as (side,):
        pattern = "|".join(options.bench or [""])
        names = [name for name in side.ask("names") if re.search(pattern, name)]
    if not names:
        parser.error(f"no case matches {pattern}")
    title = (options.head or "working")[:11]
    print(f"{options.base[:11]:>11} {title:>11}   ratio  (seconds, bytes or steps)")
    flagged, skipped = survey(names, trees, clock, options.factor)
    for repeat in range(1, 1 + REPEATS):
        if flagged:
            print(f"Measuring again what was flagged, {repeat} of {REPEATS}:")
            flagged = survey(flagged, trees, clock, options.factor)[0]
    print(f"Cases compared: {len(names) - len(skipped)}. Skipped: {len(skipped)}.")
    if flagged:
        print("Slower or failing every time:", *flagged, sep="\n  ")
    elif skipped == names:
        print("Every case was skipped, so nothing is known.")
    else:
        print(caveat or f"None of those compared is slower by more than {options.factor:g}×.")
    return int(bool(flagged) or skipped == names)


if __name__ == "__main__":
    sys.exit(main())
