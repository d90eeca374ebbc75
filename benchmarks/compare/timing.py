"""Interleaved timing, and Markdown tables."""

import statistics
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from flcmo_fast.api import spares

_SPIN = 0.15  # seconds for which a BLAS or OpenMP thread stays busy after its call


def keep_heap() -> None:
    """Once a large block is freed, glibc keeps its heap. Else some runs pay for fresh pages."""
    bytearray(2**24)


def race(
    runners: Mapping[str, Callable[[], Any]], rounds: int = 5
) -> tuple[dict[str, float], dict[str, Any]]:
    """Each runner's median seconds over interleaved rounds, and its last output.

    A turn begins once the last runner's threads are asleep. Quick runners are repeated within
    their turn, so that each is timed warm.
    """
    keep_heap()
    outputs = {name: run() for name, run in runners.items()}
    times: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(rounds):
        for name, run in runners.items():
            time.sleep(_SPIN)
            turn: list[float] = []
            while sum(turn) < 0.2:
                started = time.perf_counter()
                outputs[name] = run()
                turn.append(time.perf_counter() - started)
            times[name].append(statistics.median(turn))
    return {name: statistics.median(values) for name, values in times.items()}, outputs


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def print_row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(names: Iterable[str]) -> None:
    names = list(names)
    print()
    print_row(*names)
    print("|" + "---|" * len(names))


def without_workspace(solve: Callable[[], Any]) -> Any:
    """A solve as the first of its shape, which finds no memory of an earlier one."""
    spares._spares.clear()
    return solve()
