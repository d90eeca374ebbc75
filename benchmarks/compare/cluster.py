"""A Lasso on a 1,000×200,000 Dask array, on two workers that together cannot hold it.

The matrix (1.6 GB) lies in a temporary folder, a file for each chunk. The solve in memory runs
in a process of its own, so that this one, the driver and the scheduler, never holds the matrix.
"""

import collections
import logging
import multiprocessing
import os
import resource
import signal
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import flcmo_fast as fl
from benchmarks.compare.accuracy import ACCURACY, distance, kkt_error
from benchmarks.compare.timing import duration, print_header, print_row
from benchmarks.workloads import wide
from flcmo_fast.model.matrices import distributed

ROWS, COLUMNS, WIDTH = 1_000, 200_000, 5_000  # a chunk is 40 MB
WORKER_LIMIT, DRIVER_LIMIT = 700e6, 1e9


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def timed(*arguments: Any) -> tuple[fl.Result, float]:
    started = time.perf_counter()
    return fl.lasso(*arguments), time.perf_counter() - started


def in_memory(folder: Path) -> tuple[Any, ...]:
    """Write the chunks, and solve."""
    problem = wide(ROWS, COLUMNS, 100, 10)
    for start in range(0, COLUMNS, WIDTH):
        np.save(folder / f"{start}.npy", problem.A[:, start : start + WIDTH])
    arguments = problem.b, problem.delta(0.1), problem.C
    timed(problem.A, *arguments)
    return arguments, *timed(problem.A, *arguments)


def load(folder: Path, block_id: tuple[int, int]) -> np.ndarray:
    return np.load(folder / f"{block_id[1] * WIDTH}.npy")


def reads(folder: Path, chunks: Any, *arguments: Any) -> int:
    """How often one solve loads the chunk that it loads the most, counted in this process."""
    counts: collections.Counter[tuple[int, int]] = collections.Counter()

    def counting(block_id: tuple[int, int]) -> np.ndarray:
        counts[block_id] += 1
        return load(folder, block_id)

    with dask.config.set(scheduler="synchronous"):
        fl.lasso(da.map_blocks(counting, chunks=chunks, meta=np.empty((0, 0))), *arguments)
    return max(counts.values())


def traffic(A: Any, *arguments: Any) -> list[int]:
    """The bytes that reach the driver in each call of the scheduler, during one solve."""
    sizes, computed = [], distributed._computed

    def size(value: Any) -> int:
        return sum(map(size, value)) if isinstance(value, list | tuple) else value.nbytes

    def counting(tasks: list[Any]) -> Any:
        sizes.append(size(results := computed(tasks)))
        return results

    distributed._computed = counting
    try:
        fl.lasso(A, *arguments)
    finally:
        distributed._computed = computed
    return sizes


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            arguments, *reference = pool.submit(in_memory, Path(name)).result()
        chunks = (ROWS,), (WIDTH,) * (COLUMNS // WIDTH)
        A = da.map_blocks(load, Path(name), chunks=chunks, meta=np.empty((0, 0)))
        with (
            LocalCluster(
                n_workers=2,
                threads_per_worker=1,
                memory_limit=int(WORKER_LIMIT),
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                local_directory=name,
                silence_logs=logging.CRITICAL,
            ) as cluster,
            Client(cluster) as client,
        ):
            workers = client.run(os.getpid)
            sizes = traffic(A, *arguments)  # this also loads the kernels
            runs = {"in memory": reference, "two workers": timed(A, *arguments)}
            peak = max(client.run(peak_bytes).values())
            assert client.run(os.getpid) == workers, "a worker was restarted for its memory"
            victim, pid = next(iter(workers.items()))
            timer = threading.Timer(runs["two workers"][1] / 3, os.kill, (pid, signal.SIGKILL))
            timer.start()
            runs["two workers, one killed"] = timed(A, *arguments)
            timer.cancel()
            assert victim not in client.nthreads(), "the solve ended before the worker did"
            report(runs, A, *arguments)
        most = reads(Path(name), chunks, *arguments)
    driver, worker = peak_bytes() / 1e6, peak / 1e6
    print(f"\nPeak memory: driver and scheduler {driver:.0f} MB, a worker {worker:.0f} MB.")
    print(f"To the driver: {sum(sizes) / 1e6:.1f} MB in {len(sizes)} calls of the scheduler.")
    print(f"No chunk is read more than {most} times.")
    assert peak_bytes() < DRIVER_LIMIT and peak < WORKER_LIMIT
    assert np.array_equal(runs["two workers"][0].x, runs["two workers, one killed"][0].x)


def report(runs: dict[str, Any], A: Any, b: np.ndarray, delta: float, C: Any) -> None:
    print_header(["run", "time", "status", "optimality", "feasibility", "x from memory's", "KKT"])
    for name, (result, seconds) in runs.items():
        gradient = ((A @ result.x - b).compute() @ A).compute()  # by Dask's own products
        error = kkt_error(gradient, result.x, delta, C)
        errors = result.optimality, result.feasibility, distance(result.x, runs["in memory"][0].x)
        print_row(name, duration(seconds), result.status, *(f"{e:.1e}" for e in (*errors, error)))
        assert result.status == "solved" and error <= ACCURACY


if __name__ == "__main__":
    main()
