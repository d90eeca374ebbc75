"""A job on each fold or subsample, on threads or on the joblib backend that the user has set."""

import functools
from collections.abc import Callable, Iterable, Iterator
from multiprocessing.pool import ThreadPool
from typing import TypeVar

from joblib import cpu_count
from joblib.parallel import ThreadingBackend, get_active_backend
from sklearn.base import BaseEstimator
from sklearn.utils.parallel import Parallel, delayed

from flcmo_fast.api.progress import progress_bar
from flcmo_fast.estimators.model import Model
from flcmo_fast.model.checks import count, flag
from flcmo_fast.runtime.record import Indices
from flcmo_fast.runtime.threads import available

Outcome = TypeVar("Outcome")
Split = tuple[Indices, Indices]  # the training rows and the test rows
Task = tuple[Split, int | None]  # with its number of threads


def on_subsets(
    job: Callable[..., Outcome], model: Model, splits: list[Split], owner: BaseEstimator, label: str
) -> Iterable[Outcome]:
    """job(the model on the training rows, the test rows) for each split, on `owner.n_jobs` cores.

    Some backends send the job to other processes with plain pickle, so it may not be a closure.
    Nothing starts until the bar is known to exist.
    """
    shown, threads = flag("progress", owner.progress), model.options["threads"]
    if owner.n_jobs is not None and count("n_jobs", owner.n_jobs, -(2**31)) == 0:
        raise ValueError("n_jobs must not be 0; use 1, or -1 for all cores")
    backend, default = get_active_backend(prefer="threads")
    jobs = backend.effective_n_jobs(owner.n_jobs or default or 1)
    run = functools.partial(_on_split, job, model)
    outcomes: Iterable[Outcome]
    if jobs == 1:
        outcomes = (run((split, threads)) for split in splits)
    elif isinstance(backend, ThreadingBackend):
        at_once, shares = _schedule(len(splits), jobs, threads)
        outcomes = _on_threads(run, zip(splits, shares, strict=True), min(at_once, len(splits)))
    else:
        outcomes = _by_joblib(run, ((split, 1) for split in splits), jobs)
    return progress_bar(outcomes, shown, label, len(splits))


def _on_split(job: Callable[..., Outcome], model: Model, task: Task) -> Outcome:
    (train, test), threads = task
    return job(model.on_rows(train, verbose=False, threads=threads), test)


def _schedule(tasks: int, jobs: int, threads: int | None) -> tuple[int, list[int]]:
    """How many tasks run at once, and the threads of each, so that no core idles at the end.

    Five tasks on two cores take as long as three if two run at once, but as two and a half if three
    do. So where the jobs have every core anyway, a few more may run. Otherwise the last tasks share
    the cores of the idle jobs.
    """
    at_once = jobs
    if jobs == cpu_count():
        at_once = next((k for k in range(jobs, 2 * jobs) if not 0 < tasks % k < jobs), jobs)
    last = tasks % at_once
    share = max(min(jobs, threads or available()) // max(last, 1), 1)
    return at_once, [1] * (tasks - last) + [share] * last


def _on_threads(
    run: Callable[[Task], Outcome], tasks: Iterable[Task], at_once: int
) -> Iterator[Outcome]:
    """joblib has the same pool, but polls it every 10 ms, in which a small fold is done."""
    with ThreadPool(at_once) as pool:
        yield from pool.imap(run, tasks)


def _by_joblib(
    run: Callable[[Task], Outcome], tasks: Iterable[Task], jobs: int
) -> Iterator[Outcome]:
    try:
        parallel = Parallel(jobs, return_as="generator")
    except (TypeError, ValueError):  # joblib before 1.3, or a backend that returns all at once
        parallel = Parallel(jobs)
    yield from parallel(map(delayed(run), tasks))
