"""Verdicts on random problems with a planted answer, in units from 1e-8 to 1e8.

Run `python -m benchmarks.compare.planted [FIRST_SEED END_SEED]`.
"""

import collections
import sys
import time

from tests.core.planted import KINDS, judge


def main() -> None:
    first, end = map(int, sys.argv[1:] or (0, 5000))
    seeds, slowest = collections.defaultdict(list), (0.0, first)
    for seed in range(first, first + 25):  # compiles
        judge(seed)
    for seed in range(first, end):
        started = time.perf_counter()
        seeds[judge(seed)].append(seed)
        slowest = max(slowest, (time.perf_counter() - started, seed))
    outcomes = ["right", "false", *sorted({outcome for _, outcome in seeds} - {"right", "false"})]
    print("| planted |", " | ".join(outcomes), "|\n|---|" + "---|" * len(outcomes))
    for truth in dict.fromkeys(KINDS):
        print(f"| {truth} |", " | ".join(str(len(seeds[truth, o])) for o in outcomes), "|")
    print(f"\nThe slowest, seed {slowest[1]}, took {slowest[0]:.2f} s.")
    for (truth, outcome), found in sorted(seeds.items()):
        if found and outcome != "right":
            print(f"Seeds of {truth} that ended {outcome}: {found[:20]}")


if __name__ == "__main__":
    main()
