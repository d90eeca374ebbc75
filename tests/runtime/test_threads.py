"""The threads keep to what the host allows, and a solve does without them if it must."""

import math
import os
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import flcmo_fast as fl
from benchmarks.workloads import wide
from flcmo_fast.runtime import cores, threads
from tests.processes import run


@pytest.mark.parametrize(
    ("omp", "numba", "quota", "wanted"),
    [
        ("", "", math.inf, 8),
        ("3", "", math.inf, 3),
        ("4,2", "6", math.inf, 4),
        ("many", "2", 5, 2),
        ("0", "64", 5, 5),
    ],
)
def test_the_default_is_the_tightest_limit(monkeypatch, omp, numba, quota, wanted):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(8), raising=False)
    monkeypatch.setattr(cores, "quota", lambda: quota)
    monkeypatch.setenv("OMP_NUM_THREADS", omp)
    monkeypatch.setenv("NUMBA_NUM_THREADS", numba)
    assert cores.available() == wanted


@pytest.mark.parametrize(
    ("group", "files", "wanted"),
    [
        ("0::/", {}, math.inf),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/a/b", {"a/cpu.max": "250000 100000", "a/b/cpu.max": "800000 100000"}, 3),
        ("4:cpu,cpuacct:/unseen", {"cpu/cpu.cfs_quota_us": "2", "cpu/cpu.cfs_period_us": "1"}, 2),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "1"}, math.inf),
    ],
)
def test_the_quota_is_read_from_either_kind_of_control_group(tmp_path, group, files, wanted):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": group}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cores.quota(tmp_path) == wanted


def large_solves(**options):
    problem = wide(200, 6000, 5, 1)
    f = fl.LeastSquares(problem.A, problem.b)
    small = fl.Solver(fl.Quadratic(np.eye(2)), None, np.ones(2), time_limit=99, **options)
    return np.hstack(
        [
            fl.solve(f, fl.L1(problem.delta(0.5)), problem.C, **options).x,
            fl.solve(f, None, problem.C, step=1e-5, tol=0, max_iter=3, **options).x,
            small.solve_many(d=np.ones((4, 1))).x.ravel(),
        ]
    )


def test_solves_go_on_where_no_thread_can_start(monkeypatch):
    wanted, refusals = large_solves(threads=3), []

    def refuse(thread):
        refusals.append(thread)
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    np.testing.assert_array_equal(large_solves(), wanted)
    assert not refusals
    np.testing.assert_array_equal(large_solves(threads=3), wanted)
    assert refusals


def test_a_thread_that_outlives_the_main_thread_solves():
    code = """
        import threading
        from tests.runtime.test_threads import large_solves

        def late():
            threading.main_thread().join()
            print((large_solves(threads=2) == large_solves(threads=1)).all())

        threading.Thread(target=late).start()
    """
    assert run(code) == "True"


def test_each_piece_runs_once_where_an_iterator_is_not_atomic(monkeypatch):
    class FreeThreadedRange:
        """As without the GIL: another thread may come between the read and the write."""

        def __init__(self, *limits):
            self.items, self.place = range(*limits), 0

        def __iter__(self):
            return self

        def __next__(self):
            place = self.place
            time.sleep(0.002)
            self.place = place + 1
            if place >= len(self.items):
                raise StopIteration
            return self.items[place]

    monkeypatch.setattr(threads, "range", FreeThreadedRange, raising=False)
    visits = []
    with threads.Team(4):
        threads.spread(lambda start, stop: visits.extend(range(start, stop)), 640, 8e7)
    assert sorted(visits) == list(range(640))


def test_the_manual_says_what_to_use_in_place_of_threadpoolctl(monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "embedding.md").read_text("utf-8")
    [advice] = [item for item in page.split("\n- ") if "threadpoolctl" in item]
    assert "`threads=1`" in advice and "`OMP_NUM_THREADS`" in advice
    started, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda one: (started.append(one), start(one)))
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    large_solves(threads=1)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    large_solves()
    assert not started
    large_solves(threads=2)
    assert started
