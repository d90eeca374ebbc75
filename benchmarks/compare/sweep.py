"""Verdicts on untidy problems, beside a feasible point from Clarabel.

    python -m benchmarks.compare.sweep 0 10000 --by data
    python -m benchmarks.compare.sweep 0 2000 --loss Huber Logistic --way handle
    python -m benchmarks.compare.sweep --show 17
    python -m benchmarks.compare.sweep 0 10000 --restated    (against itself, stated otherwise)

In Python, `tests.sweep.ways.solver_for(tests.sweep.problems.draw_problems(17)[0])` is a `Solver`.
"""

import argparse
import collections
import faulthandler
import hashlib
import pickle
import time
from pathlib import Path

import flcmo_fast as fl
from benchmarks.compare.timing import print_header, print_row
from tests.sweep import conic, losses, penalties, problems, witness
from tests.sweep.columns import COLUMNS
from tests.sweep.judge import OUTCOMES, judge_seed, worst
from tests.sweep.problems import draw_case, draw_problems
from tests.sweep.restatements import RESTATEMENTS, family_of, judge_restatement, restatement_of

FILTERS = {
    "loss": problems.LOSSES + problems.LATER_LOSSES,
    "penalty": problems.PENALTIES + problems.COMPOSITES,
    "constraint": problems.CONSTRAINTS,
    "data": tuple(COLUMNS),
    "way": problems.WAYS,
}


def cached_witness(folder: Path):
    """`find_witness`, with a file for each problem, named by its data and by the code."""
    folder.mkdir(parents=True, exist_ok=True)
    code = b"".join(Path(m.__file__).read_bytes() for m in (conic, losses, penalties, witness))

    def find(problem):
        path = folder / hashlib.sha1(code + pickle.dumps(problem)).hexdigest()
        if path.exists() and len(numbers := path.read_text().split()) == 2:
            return witness.Witness(*map(float, numbers))
        found = witness.find_witness(problem)
        path.write_text(" ".join(map(repr, found)))
        return found

    return find


def describe(seed: int) -> str:
    case = draw_case(seed)
    return f"{seed}: {' '.join(case[:5])} {case.rows}×{case.n}"


def show(seed: int) -> None:
    print(describe(seed))
    for problem, (verdict, answer) in zip(draw_problems(seed), judge_seed(seed), strict=False):
        f = problem.f
        print(f"\nintercept {f.intercept}, A by {f.storage}, changed {list(problem.changes)}")
        print(f"C {problem.C.shape}, G {problem.G.shape}, g {[p.term() for p in problem.parts]}")
        print(f"{verdict.outcome}: {verdict.reason}\n{witness.find_witness(problem)}")
        if answer is not None:
            print(f"{answer.status} {answer.note}\nx = {answer.x[:24]}")


def restate(seeds: range, listed: list[str]) -> None:
    counts: collections.Counter = collections.Counter()
    for seed in seeds:
        verdict, family = judge_restatement(seed), family_of(seed)
        if verdict.reason.endswith("time_limit"):  # the time may have gone to loading code
            verdict = judge_restatement(seed)
        counts.update((row, verdict.outcome) for row in (restatement_of(seed), "all"))
        if verdict.outcome in listed:
            name = describe(seed) if family is None else f"{seed}: {family.__name__}"
            reason = f"{restatement_of(seed)}, {verdict.reason.splitlines()[-1]}"
            print(f"{verdict.outcome} {name}: {reason}", flush=True)
    print_header(["restatement", *OUTCOMES])
    for row in (*RESTATEMENTS, "all"):
        print_row(row, *(counts[row, outcome] for outcome in OUTCOMES))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("first", type=int, nargs="?", default=0)
    parser.add_argument("end", type=int, nargs="?", default=1500)
    for name, choices in FILTERS.items():
        parser.add_argument(f"--{name}", nargs="+", choices=choices, default=choices)
    parser.add_argument("--by", nargs="+", choices=FILTERS, default=["loss"], help="the tables")
    parser.add_argument("--list", nargs="*", choices=OUTCOMES, default=OUTCOMES[4:])
    parser.add_argument("--cache", type=Path, help="a folder that keeps the witnesses")
    parser.add_argument("--show", type=int, metavar="SEED", help="look at one seed")
    parser.add_argument("--restated", action="store_true", help="solve each in a second form")
    given = parser.parse_args()
    faulthandler.enable()
    if given.show is not None:
        return show(given.show)
    if given.restated:
        return restate(range(given.first, given.end), given.list)
    find = cached_witness(given.cache) if given.cache else witness.find_witness
    verdicts, started = {}, time.process_time()
    for seed in range(given.first, given.end):
        case = draw_case(seed)
        if seed % 5 == 4 and not hasattr(fl, "Poisson"):  # an older release
            continue
        if all(getattr(case, name) in getattr(given, name) for name in FILTERS):
            verdict = worst(judge_seed(seed, find))
            if verdict.reason == "time_limit":  # the time may have gone to compiling
                verdict = worst(judge_seed(seed, find))
            verdicts[seed] = verdict
            if verdict.outcome in given.list:
                reason = verdict.reason.splitlines()[-1]
                print(f"{verdict.outcome} {describe(seed)}: {reason}", flush=True)
    for name in given.by:
        counts = collections.Counter(
            (row, verdict.outcome)
            for seed, verdict in verdicts.items()
            for row in (getattr(draw_case(seed), name), "all")
        )
        print_header([name, *OUTCOMES])
        for row in (*FILTERS[name], "all"):
            if any(cells := [counts[row, outcome] for outcome in OUTCOMES]):
                print_row(row, *cells)
    print(f"\n{len(verdicts)} seeds in {time.process_time() - started:.0f} s of processor time.")


if __name__ == "__main__":
    main()
