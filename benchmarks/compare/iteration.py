"""One plain iteration against NumPy, and against the time that reading its data takes."""

import collections
import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

import flcmo_fast as fl
from benchmarks import workloads
from benchmarks.compare.timing import duration, print_header, print_row, race
from flcmo_fast.linalg.dense import aligned_table
from flcmo_fast.runtime.threads import available
from tests.reference import transcription

SIZES = (10, 3), (100, 50), (1000, 100), (4000, 400)
_BYTES = 5e8  # read in one timed call
_SHARED_FROM = 1e6  # bytes from which the limit is that of all cores


@numba.njit(nogil=True)
def _reread(words: np.ndarray, times: int) -> int:
    total = 0
    for turn in range(times):
        for i in range(words.size):
            total += words[i] ^ turn
    return total


def _reader(size: float) -> tuple[Callable[[], object], float]:
    """A call that does nothing but reread about that many bytes, and the bytes that it reads."""
    cores = available() if size > _SHARED_FROM else 1
    parts = [
        aligned_table(1, max(int(size / 8 / cores), 1024))[0].view(np.int64) for _ in range(cores)
    ]
    for part in parts:
        part[:] = 1
    times = int(_BYTES / (cores * parts[0].nbytes))

    def run() -> object:
        with ThreadPoolExecutor(cores) as pool:
            return list(pool.map(_reread, parts, [times] * cores))

    return run, times * cores * parts[0].nbytes


def _compare(n: int, m: int) -> None:
    W, C, d = workloads.paper(n, m)
    step, size = 1 / (4.2 * n), 8 * (n * (n + 1) / 2 + m * n + 10 * n)
    ours, theirs = int(_BYTES / (size + 8000)), int(_BYTES / (size + 1e6))
    plain = {"accelerate": False, "polish": False, "tol": 0, "step": step}
    problem = fl.Quadratic(W), fl.L1(1.0), fl.Affine(C, d)
    iterates = transcription(W, np.zeros(n), 1.0, C, d, step)
    expected = list(itertools.islice(iterates, 5))[-1][0]
    assert np.allclose(fl.solve(*problem, max_iter=5, **plain).x, expected, rtol=0, atol=1e-10)
    solver, (read, total) = fl.Solver(*problem, max_iter=5 * ours, **plain), _reader(size)
    runners = {
        "ours": solver.solve,
        "NumPy": lambda: collections.deque(itertools.islice(iterates, theirs), 0),
        "limit": read,
    }
    times, _ = race(runners, 21)
    each, numpy, limit = (
        times["ours"] / (5 * ours),
        times["NumPy"] / theirs,
        times["limit"] * size / total,
    )
    cells = duration(each), duration(numpy), f"{numpy / each:.1f}×"
    print_row(n, m, *cells, f"{size / limit / 1e9:.0f} GB/s", f"{limit / each:.0%}")


def main() -> None:
    print_header(["n", "m", "ours", "NumPy", "ratio", "bandwidth", "share of the limit"])
    for n, m in SIZES:
        _compare(n, m)


if __name__ == "__main__":
    main()
