"""The largest jump in time between neighbouring problems, for each family.

Neighbours differ by a tenth in size, by one zero in C, or by how a sparse matrix is stored.
"""

import argparse
import itertools
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl
from benchmarks.compare.timing import duration, keep_heap, print_header, print_row
from benchmarks.families import FAMILIES, Family, Member

_TURN = 0.03  # seconds for which one problem is repeated
_SUSPECT = 1.6  # a ratio from which a pair is timed again, by turns


def runner(member: Member) -> Callable[[], fl.Result]:
    def terms() -> tuple[Any, Any]:
        return member.loss and member.loss(member.matrix, member.vector), member.g

    if not member.moves:
        return lambda: fl.solve(*terms(), **member.rows)
    solver = fl.Solver(*terms(), **member.rows)

    def steps() -> fl.Result:
        for move in member.moves:
            solver.update(**move)
            result = solver.solve()
        return result

    return steps


def least_time(run: Callable[[], fl.Result]) -> float:
    if (result := run()).status != "solved":
        raise RuntimeError(result.message)
    times: list[float] = []
    while sum(times) < _TURN or len(times) < 2:
        started = time.perf_counter()
        run()
        times.append(time.perf_counter() - started)
    return min(times)


def ratio(first: Callable[[], fl.Result], second: Callable[[], fl.Result], *known: float) -> float:
    """The second's time over the first's. A large one is measured again, as it may be noise."""
    a, b = known
    for _ in range(2 if max(a / b, b / a) > _SUSPECT else 0):
        a, b = min(a, least_time(first)), min(b, least_time(second))
    return b / a


def stored_dense(member: Member) -> Member | None:
    if not any(map(sp.issparse, (member.matrix, *member.rows.values()))):
        return None
    matrix, *rows = (
        M.toarray() if sp.issparse(M) else M for M in (member.matrix, *member.rows.values())
    )
    return member._replace(matrix=matrix, rows=dict(zip(member.rows, rows, strict=True)))


def with_one_zero(member: Member) -> Member | None:
    if not isinstance(C := member.rows.get("C"), np.ndarray) or C.ndim == 1:
        return None
    C = C.copy()
    C[-1, -1] = 0.0
    return member._replace(rows=member.rows | {"C": C})


def walk(family: Family, verbose: bool) -> list[tuple[float, int] | None]:
    """The largest jump for each kind of neighbour, with the size at which it is."""
    count = int(math.log(family.last / family.first, 1.1)) + 1
    sizes = sorted({round(family.first * 1.1**k) for k in range(count)})
    jumps: list[list[tuple[float, int]]] = [[], [], []]
    before = None
    for size in sizes:
        member = family.member(size)
        run = runner(member)
        seconds = least_time(run)
        found = [ratio(before[0], run, before[1], seconds) if before else None]
        for twin in (with_one_zero(member), stored_dense(member)):
            other = twin and runner(twin)
            found.append(other and ratio(run, other, seconds, least_time(other)))
        for kind, value in itertools.compress(zip(jumps, found, strict=True), found):
            # A dense copy that is the quicker is no fault: small ones reuse a workspace.
            kind.append((value if kind is jumps[2] else max(value, 1.0 / value), size))
        if verbose:
            result, ratios = run(), (f"{value:.2f}" for value in found if value)
            print_row(
                size, duration(seconds), result.route, result.finish, result.iterations, *ratios
            )
        before = run, seconds
    return [max(kind, default=None) for kind in jumps]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the families whose names have one of these")
    parser.add_argument("--verbose", action="store_true", help="print every size")
    given = parser.parse_args()
    keep_heap()
    print_header(["family", "sizes", "a tenth more", "one zero in C", "stored dense"])
    for name, family in FAMILIES.items():
        if any(word in name for word in given.words or [""]):
            jumps = walk(family, given.verbose)
            cells = (f"{jump[0]:.1f}× at {jump[1]:,}" if jump else "" for jump in jumps)
            print_row(name, f"{family.first:,} to {family.last:,}", *cells)


if __name__ == "__main__":
    main()
