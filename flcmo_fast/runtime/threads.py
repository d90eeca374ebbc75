"""Threads for the large products. They last for one call, so a fork never inherits any.

Work is cut so that each output entry is summed by one thread in one order: the number of
threads never changes a bit of the answer.
"""

import collections
import contextlib
import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextvars import ContextVar
from typing import Any

from flcmo_fast.runtime.cores import available as available
from flcmo_fast.runtime.deadline import check_deadline
from flcmo_fast.runtime.sharing import DISMISSED, PIECES, Job, assist

_LEAST_WORK_PER_THREAD = 400_000  # entries read
_GRAIN = 16
_current: ContextVar["Team | None"] = ContextVar("team", default=None)


class _Pool:
    """Up to `size` threads. Where none can start, as at the interpreter's exit, there are fewer."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._threads: list[threading.Thread] = []
        self._tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def submit(self, count: int, task: Callable[..., None], *args: Any) -> list[Future[None]]:
        """Run the task up to `count` times; possibly never, so the caller must not rely on it."""
        with contextlib.suppress(RuntimeError):
            while len(self._threads) < min(count, self._size):
                thread = threading.Thread(target=self._serve, name="flcmo", daemon=True)
                thread.start()
                self._threads.append(thread)
        futures: list[Future[None]] = [Future() for _ in self._threads[:count]]
        for future in futures:
            self._tasks.put((future, task, args))
        return futures

    def _serve(self) -> None:
        for future, task, args in iter(self._tasks.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(task(*args))
                except BaseException as error:
                    future.set_exception(error)
            del future, task, args  # or an idle thread would keep the task's arrays alive

    def close(self) -> None:
        for _ in self._threads:
            self._tasks.put(None)
        for thread in self._threads:
            thread.join()


class Team:
    """Within this context `spread` and `enlist` use that many threads; None is `available`."""

    def __init__(self, threads: int | None) -> None:
        self._threads = threads
        self._pool: _Pool | None = None
        self._job: Job | None = None
        self._assisting: list[Future[None]] = []

    def __enter__(self) -> None:
        self._token = _current.set(self)

    def __exit__(self, *error: Any) -> None:
        _current.reset(self._token)
        if self._pool is not None:
            self._dismiss()
            self._pool.close()
            self._pool = None

    @property
    def size(self) -> int:
        self._threads = self._threads or available()
        return self._threads

    def submit(self, count: int, task: Callable[..., None], *args: Any) -> list[Future[None]]:
        self._dismiss()
        if self._pool is None:
            self._pool = _Pool(self.size - 1)
        return self._pool.submit(count, task, *args)

    def _dismiss(self) -> None:
        if self._job is not None:
            self._job.board[DISMISSED] = 1
            wait(self._assisting)
            self._job.board[DISMISSED] = 0
            self._job = None


def together(task: Callable[[], None], threads: int, cancel: Callable[[], None]) -> None:
    """Run the task here and on up to `threads` − 1 others. After an error, `cancel` ends them."""
    pool = _Pool(threads - 1)

    def run() -> None:
        try:
            with Team(1):
                task()
        except BaseException:
            cancel()
            raise

    try:
        helpers = pool.submit(threads - 1, run)
        run()
        for helper in helpers:
            helper.result()
    except BaseException:  # Ctrl-C too
        cancel()
        raise
    finally:
        pool.close()


def enlist(jobs: Sequence[Job]) -> None:
    """Have the other threads stand by for one or two jobs, until they idle or get other work."""
    if not jobs or (team := _current.get()) is None or team.size == 1:
        return
    job = jobs[0]
    if team._job is not job or all(helper.done() for helper in team._assisting[:1]):
        team._assisting = team.submit(min(team.size, PIECES) - 1, assist, job, jobs[-1])
        team._job = job


def spread(task: Callable[[int, int], Any], size: int, work: float, least_pieces: int = 1) -> None:
    """Call task(start, stop) on ranges that cover `size`; `work` counts the entries read."""
    if work < 2 * _LEAST_WORK_PER_THREAD:
        task(0, size)
        return
    team, threads = _current.get(), 1
    if team is not None:
        threads = min(team.size, int(work // _LEAST_WORK_PER_THREAD))
    # Short pieces even out the load, and let Ctrl-C through.
    each = 1 if threads == 1 else max(least_pieces, min(4, int(work // 2e7)))
    pieces = max(threads * each, int(work // 2e8))
    length = max(-(-size // (pieces * _GRAIN)), 1) * _GRAIN
    starts = collections.deque(range(0, size, length))  # an iterator is not safe to share

    def drain() -> None:
        while True:
            try:
                start = starts.popleft()
            except IndexError:
                return
            check_deadline()
            task(start, min(start + length, size))

    if team is None or threads == 1:
        return drain()
    helpers = team.submit(threads - 1, drain)
    try:
        drain()
    finally:
        starts.clear()  # after an error, leave the helpers nothing more to take
        for helper in helpers:
            if not helper.cancel():
                helper.result()
