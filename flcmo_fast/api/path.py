"""The Lasso over a range of δ."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.api.delta_max import least_delta
from flcmo_fast.api.dispatch import new_route, warn_unless_asked
from flcmo_fast.api.functions import lasso_penalty
from flcmo_fast.api.path_following import follow
from flcmo_fast.api.progress import progress_bar
from flcmo_fast.linalg.rows import reciprocals
from flcmo_fast.model.affine.affine import Affine
from flcmo_fast.model.checks import count, flag, scalar, vector
from flcmo_fast.model.keywords import SolveOptions
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options, checked_options
from flcmo_fast.model.problem import Problem, checked_problem
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.result import ConvergenceWarning, Result, Status, unasked_ends
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.types import MatrixLike, RowsLike
from flcmo_fast.pickles import Stored
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.memory import MemoryLimit
from flcmo_fast.runtime.record import Indices, Matrix, Vector
from flcmo_fast.runtime.threads import Team

_EXACT_FIT = 1e-16  # of the loss at zero: the gradient that is left is only error


@dataclass(eq=False, repr=False, kw_only=True)
class LassoPath(Stored):
    """What `lasso_path` returns, with a row or an entry for each δ.

    Attributes
    ----------
    deltas : ndarray
    coefs : sparse array, shape (n_deltas, n)
    multipliers, inequality_multipliers, intercepts, objectives, statuses, iterations
        As in a `Result`.
    feasibility, optimality, gap
        Likewise.
    """

    deltas: Vector
    coefs: Any
    multipliers: Vector
    inequality_multipliers: Vector
    intercepts: Vector
    objectives: Vector
    statuses: list[str]
    iterations: Indices
    feasibility: Vector
    optimality: Vector
    gap: Vector = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if self.gap.size == 0:  # release 0.1.0 stored none
            self.gap = np.full(self.deltas.size, np.nan)

    def __repr__(self) -> str:
        nonzeros = np.diff(self.coefs.indptr)
        return (
            f"LassoPath: {self.statuses.count('solved')} of {self.deltas.size} solved, "
            f"delta from {self.deltas[0]:.4g} to {self.deltas[-1]:.4g}, "
            f"{nonzeros[0]} to {nonzeros[-1]} nonzeros of {self.coefs.shape[1]}"
        )


def delta_max(
    A: MatrixLike,
    b: ArrayLike,
    C: RowsLike | Affine | None = None,
    d: ArrayLike | None = None,
    *,
    G: RowsLike | None = None,
    h: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    l2: ArrayLike = 0.0,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    intercept: bool = False,
    threads: int | None = None,
) -> float:
    """The least δ at which `lasso` sets every penalised coefficient to zero.

    Parameters
    ----------
    A, b, C, d, G, h, weights, l2, lower, upper, sample_weight, intercept
        As for `lasso`.
    threads : int, optional
        As for `solve`.

    Returns
    -------
    float

    Raises
    ------
    ValueError
        If the constraints or the bounds rule out zero.

    Examples
    --------
    >>> round(fl.delta_max(np.eye(3), [4, 1, -2], C=[1, 1, 1]), 6)
    3.0
    """
    f = LeastSquares(A, b, sample_weight=sample_weight, intercept=intercept)
    problem = checked_problem(f, lasso_penalty(f, 1.0, weights, l2, lower, upper), C, d, None, G, h)
    settings = checked_options({"threads": threads})
    with Team(settings.threads):
        top = _top_of_path(problem, Monitor(settings))
    if top is None:
        raise ValueError(
            "no delta makes the solution zero, because zero is not feasible: it breaks a "
            "constraint or a bound. lasso_path picks a grid all the same"
        )
    return top.delta


def lasso_path(
    A: MatrixLike,
    b: ArrayLike,
    C: RowsLike | Affine | None = None,
    d: ArrayLike | None = None,
    *,
    G: RowsLike | None = None,
    h: ArrayLike | None = None,
    deltas: ArrayLike | None = None,
    n_deltas: int = 100,
    min_ratio: float = 0.01,
    weights: ArrayLike | None = None,
    l2: ArrayLike = 0.0,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    intercept: bool = False,
    progress: bool = False,
    **options: Unpack[SolveOptions],
) -> LassoPath:
    """Solve `lasso` at each δ, from the largest down, each from the last solution.

    Parameters
    ----------
    A, b, C, d, G, h, weights, l2, lower, upper, sample_weight, intercept
        As for `lasso`.
    deltas : array_like, optional
        The values, in any order. The result keeps that order.
    n_deltas : int, default 100
        Without `deltas`, how many to take in geometric steps down from `delta_max`.
    min_ratio : float, default 0.01
        The last of those as a share of the first.
    progress : bool, default False
        Show a tqdm bar.
    **options
        As for `solve`. `time_limit` is for the whole path, and `max_iter` for each δ.

    Returns
    -------
    LassoPath

    Examples
    --------
    >>> fl.lasso_path(np.eye(3), [4, 1, -2], C=[1, 1, 1], deltas=[2, 1]).coefs.toarray()
    array([[ 1.,  0., -1.],
           [ 2.,  0., -2.]])
    """
    settings = checked_options(options)
    monitor = Monitor(settings)
    f = LeastSquares(A, b, sample_weight=sample_weight, intercept=intercept)
    g = lasso_penalty(f, 1.0, weights, l2, lower, upper)
    problem = checked_problem(f, g, C, d, None, G, h, settings.memory_limit)
    settings.put_in_order(problem.constraint.axes)
    n_deltas, progress = count("n_deltas", n_deltas, 1), flag("progress", progress)
    if (min_ratio := scalar("min_ratio", min_ratio, 0.0, strict=True)) > 1.0:
        raise ValueError(f"min_ratio must be at most 1, not {min_ratio}")
    with Team(settings.threads), MemoryLimit(settings.memory_limit):
        top = None
        if deltas is None:
            top = _top_of_path(problem, monitor)
            first = top.delta if top and top.delta > 0.0 else _useful_delta(problem, monitor)
            deltas = first * np.geomspace(1.0, min_ratio, n_deltas)
        elif (deltas := vector("deltas", deltas)).size == 0 or deltas.min() < 0.0:
            raise ValueError(f"deltas must be one or more nonnegative numbers, not {deltas}")
        path = _lasso_path(problem, deltas, progress, top, monitor)
    if missed := [status for status in path.statuses if status in unasked_ends(settings.tol)]:
        message = f"{len(missed)} of {deltas.size} deltas ended as {', '.join(sorted({*missed}))}"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return path


def solutions(
    problem: Problem, scales: Matrix, options: Options
) -> Iterator[tuple[Indices, Result]]:
    """`follow` for a caller who may stop at any point. It warns as `solve` does."""
    segments = follow(problem, scales, Monitor(options))
    while True:
        with Team(options.threads), MemoryLimit(options.memory_limit):
            found = next(segments, [])
        for columns, result in found:
            warn_unless_asked(result, options, stacklevel=2)
            yield columns, result
        if not found:
            return


class _Top(NamedTuple):
    delta: float
    x: Vector
    multipliers: Vector


def _at(problem: Problem, delta: float) -> Problem:
    """The problem, which was stated for δ = 1, at another δ."""
    g = problem.g
    assert isinstance(g, Separable)
    return problem._replace(g=g.scaled(float(delta)))


def _gradient(problem: Problem, x: Vector) -> Vector:
    f, g = problem[:2]
    assert isinstance(f, LeastSquares) and isinstance(g, Separable)
    predictions = f.A.times(x) if x.any() else np.zeros(f.A.shape[0])
    return f.A.survey(f.slopes(predictions)[0])[0] + g.ridge * x


def _top_of_path(problem: Problem, monitor: Monitor) -> _Top | None:
    """Where the first penalised coefficient leaves zero; None if zero is not feasible."""
    f, g, constraint = problem
    assert isinstance(f, LeastSquares) and isinstance(g, Separable)
    x, multipliers = np.zeros(problem.size), np.zeros(constraint.shape[0])
    gradient, free = _gradient(problem, x), np.broadcast_to(g.weight == 0.0, x.shape)
    if np.any(~free & ((g.lower > 0.0) | (g.upper < 0.0))):
        return None
    if (chosen := free.nonzero()[0]).size:
        rest = Problem(
            f.on_columns(f.A.restricted(chosen)),
            g.restricted(chosen),
            constraint.restricted(chosen),
        )
        result = _solved(rest, monitor, tol=1e-10)
        if result.status is Status.INFEASIBLE:
            return None
        x[chosen], multipliers = result.x, _stacked(result)
        gradient = _gradient(problem, x)
        if result.objective <= _EXACT_FIT * f.total_loss(np.zeros(f.A.shape[0]))[0]:
            return _Top(0.0, x, np.zeros_like(multipliers))
    elif not constraint.admits_zero:
        return None
    delta, multipliers = least_delta(gradient, x, multipliers, g, constraint, monitor)
    return _Top(delta, x, multipliers)


def _useful_delta(problem: Problem, monitor: Monitor) -> float:
    """Where the path has no end at zero: about the δ above which the solution stays as it is."""
    g = problem.g
    assert isinstance(g, Separable)
    inverse = reciprocals(np.broadcast_to(g.weight, problem.size))
    largest = np.abs(inverse * _gradient(problem, np.zeros(problem.size))).max()
    result = _solved(_at(problem, 10.0 * largest), monitor, tol=1e-8, max_iter=2000)
    if np.isfinite(result.x).all():
        gradient = _gradient(problem, result.x)
        largest = max(largest, np.abs(inverse * gradient).max())
        if result.status is Status.SOLVED:  # the constraints may project most of the gradient
            multipliers = _stacked(result)
            delta, _ = least_delta(gradient, result.x, multipliers, g, problem.constraint, monitor)
            largest = delta if delta > 1e-6 * largest else largest
    return float(largest) if 0.0 < largest < math.inf else 1.0


def _solved(problem: Problem, monitor: Monitor, **settings: Any) -> Result:
    """An auxiliary problem, within the caller's time."""
    options = Options(
        time_limit=monitor.remaining, memory_limit=monitor.options.memory_limit, **settings
    )
    return new_route(problem, options).solve(Monitor(options))


def _stacked(result: Result) -> Vector:
    return np.concatenate([result.multipliers, result.inequality_multipliers])


def _carried(problem: Problem, support: Indices, last: Result, change: float) -> Result:
    """The point at which the path was cut short, reported at another δ without more work."""
    assert isinstance(problem.g, Separable)
    norm = (np.broadcast_to(problem.g.weight, problem.size)[support] * np.abs(last.x)).sum()
    objective = last.objective + change * float(norm)
    return replace(last, objective=objective, iterations=0, optimality=math.inf, gap=math.nan)


def from_supports(supports: Sequence[Indices], values: Sequence[Vector], n: int) -> Any:
    """A CSR array of n columns, from the places and the values of each row's nonzeros."""
    pointers = np.cumsum([0, *map(len, supports)])
    entries = np.concatenate(values), np.concatenate(supports), pointers
    coefs = sp.csr_array(entries, shape=(len(supports), n))
    coefs.eliminate_zeros()
    coefs.sort_indices()
    return coefs


def _lasso_path(
    problem: Problem, deltas: Vector, progress: bool, top: _Top | None, monitor: Monitor
) -> LassoPath:
    order, cut = np.argsort(-deltas, kind="stable").tolist(), None
    scales = np.column_stack([deltas[order], np.ones(deltas.size)])
    fits = chain.from_iterable(follow(problem, scales, monitor, None if top is None else top[1:]))
    results: dict[int, tuple[Indices, Result]] = {}
    for k in progress_bar(order, progress, "path"):
        if cut is None:
            _, result = results[k] = next(fits)
            cut = k if monitor.stopped or result.status is Status.TIME_LIMIT else None
        else:
            support, last = results[cut]
            last = replace(last, status=Status.STOPPED if monitor.stopped else Status.TIME_LIMIT)
            results[k] = support, _carried(problem, support, last, deltas[k] - deltas[cut])
    supports, rows = zip(*(results[k] for k in range(deltas.size)), strict=True)
    return LassoPath(
        deltas=deltas,
        coefs=from_supports(supports, [row.x for row in rows], problem.size),
        multipliers=np.array([row.multipliers for row in rows]),
        inequality_multipliers=np.array([row.inequality_multipliers for row in rows]),
        intercepts=np.array([row.intercept for row in rows]),
        objectives=np.array([row.objective for row in rows]),
        statuses=[row.status.value for row in rows],
        iterations=np.array([row.iterations for row in rows]),
        feasibility=np.array([row.feasibility for row in rows]),
        optimality=np.array([row.optimality for row in rows]),
        gap=np.array([row.gap for row in rows]),
    )
