"""The Lasso over a range of δ, and any problem over multiples of its penalty."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.api.dispatch import warn_unless_asked
from flcmo_fast.api.functions import lasso_penalty
from flcmo_fast.api.path_following import follow
from flcmo_fast.api.path_top import Top, first_scale, top_of_path
from flcmo_fast.api.progress import progress_bar
from flcmo_fast.api.standardize import standardized
from flcmo_fast.model.affine.affine import Affine
from flcmo_fast.model.checks import count, flag, scalar, vector
from flcmo_fast.model.keywords import SolveOptions
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options, checked_options
from flcmo_fast.model.problem import Problem, checked_problem
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.result import ConvergenceWarning, Result, Status, unasked_ends
from flcmo_fast.model.smooth.base import SmoothFunction
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.types import MatrixLike, RowsLike
from flcmo_fast.pickles import Stored
from flcmo_fast.runtime.lazy import sp
from flcmo_fast.runtime.memory import MemoryLimit
from flcmo_fast.runtime.record import Indices, Vector
from flcmo_fast.runtime.threads import Team


@dataclass(eq=False, repr=False, kw_only=True)
class LassoPath(Stored):
    """What `lasso_path` and `solve_path` return, with a row or an entry for each δ.

    Attributes
    ----------
    deltas : ndarray
        The δ of `lasso_path`, or the scales of `solve_path`.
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
    standardize: bool = False,
    threads: int | None = None,
) -> float:
    """The least δ at which `lasso` sets every penalised coefficient to zero.

    Parameters
    ----------
    A, b, C, d, G, h, weights, l2, lower, upper, sample_weight, intercept, standardize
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
    settings = checked_options({"threads": threads})
    problem = checked_problem(f, lasso_penalty(f, 1.0, weights, l2, lower, upper), C, d, None, G, h)
    with Team(settings.threads):
        problem = standardized(problem) if flag("standardize", standardize) else problem
        top = top_of_path(problem, Monitor(settings))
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
    standardize: bool = False,
    progress: bool = False,
    **options: Unpack[SolveOptions],
) -> LassoPath:
    """Solve `lasso` at each δ, from the largest down, each from the last solution.

    Parameters
    ----------
    A, b, C, d, G, h, weights, l2, lower, upper, sample_weight, intercept, standardize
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
    if flag("standardize", standardize):
        with Team(settings.threads):
            problem = standardized(problem)
    return _path(problem, False, "deltas", deltas, n_deltas, min_ratio, progress, monitor)


def solve_path(
    f: SmoothFunction | None,
    g: Penalty,
    C: RowsLike | Affine | None = None,
    d: ArrayLike | None = None,
    *,
    G: RowsLike | None = None,
    h: ArrayLike | None = None,
    scales: ArrayLike | None = None,
    n_scales: int = 100,
    min_ratio: float = 0.01,
    progress: bool = False,
    **options: Unpack[SolveOptions],
) -> LassoPath:
    """Minimise f + s·g for each scale s, from the largest down, each from the last solution.

    Parameters
    ----------
    f, C, d, G, h
        As for `solve`.
    g : penalty
        Any with a weight, such as `L1`, `ElasticNet`, `GroupL2` or `Slope`, or a sum of terms.
        All of it is scaled, a ridge too. Its bounds and sets stay as they are.
    scales : array_like, optional
        The values of s, in any order. The result keeps that order.
    n_scales : int, default 100
        Without `scales`, how many to take in geometric steps down from the least s at which the
        solution stops changing; for a norm, that is where it becomes zero.
    min_ratio : float, default 0.01
        The last of those as a share of the first.
    progress : bool, default False
        Show a tqdm bar.
    **options
        As for `solve`. `time_limit` is for the whole path, and `max_iter` for each s.

    Returns
    -------
    LassoPath
        Its `deltas` are the scales.

    Examples
    --------
    >>> f, g = fl.LeastSquares(np.eye(3), [3, 4, 2]), fl.GroupL2(["a", "a", "b"], 1.0)
    >>> fl.solve_path(f, g, scales=[2.5, 1]).coefs.toarray()
    array([[1.5, 2. , 0. ],
           [2.4, 3.2, 1. ]])
    """
    settings = checked_options(options)
    monitor = Monitor(settings)
    problem = checked_problem(f, g, C, d, settings.x0, G, h, settings.memory_limit)
    if g is None or g.indicator:
        raise ValueError(
            f"g must be a penalty with a weight, but no scale changes {g!r}; use solve"
        )
    kinks = not isinstance(problem.g, Separable) or np.any(problem.g.weight)
    if scales is None and not kinks:
        raise ValueError("g has no ℓ1 weight, so no scale brings the solution to rest; pass scales")
    return _path(problem, True, "scales", scales, n_scales, min_ratio, progress, monitor)


def _path(
    problem: Problem,
    with_ridge: bool,
    name: str,
    grid: ArrayLike | None,
    size: int,
    min_ratio: float,
    progress: bool,
    monitor: Monitor,
) -> LassoPath:
    """`name` is that of the argument which gave the grid."""
    settings, top = monitor.options, None
    settings.put_in_order(problem.constraint.axes)
    size, progress = count(f"n_{name}", size, 1), flag("progress", progress)
    if (min_ratio := scalar("min_ratio", min_ratio, 0.0, strict=True)) > 1.0:
        raise ValueError(f"min_ratio must be at most 1, not {min_ratio}")
    with Team(settings.threads), MemoryLimit(settings.memory_limit):
        if grid is None:
            first, top = first_scale(problem, with_ridge, monitor)
            grid = first * np.geomspace(1.0, min_ratio, size)
        elif (grid := vector(name, grid)).size == 0 or grid.min() < 0.0:
            raise ValueError(f"{name} must be one or more nonnegative numbers, not {grid}")
        path = _followed(problem, with_ridge, grid, progress, top, monitor)
    if missed := [status for status in path.statuses if status in unasked_ends(settings.tol)]:
        message = f"{len(missed)} of {grid.size} {name} ended as {', '.join(sorted({*missed}))}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return path


def solutions(
    problem: Problem, scales: Vector, options: Options
) -> Iterator[tuple[Indices, Result]]:
    """`follow` for a caller who may stop at any point. It warns as `solve` does."""
    segments = follow(problem, scales, True, Monitor(options))
    while True:
        with Team(options.threads), MemoryLimit(options.memory_limit):
            found = next(segments, [])
        for columns, result in found:
            warn_unless_asked(result, options, stacklevel=2)
            yield columns, result
        if not found:
            return


def _scaled_part(problem: Problem, with_ridge: bool, support: Indices, values: Vector) -> float:
    """The part of g that grows with the scale, at one x."""
    x = np.zeros(problem.size)
    x[support] = values
    g = problem.g if with_ridge else Separable(problem.g.weight)  # type: ignore[attr-defined]
    return g.value_at(x)


def from_supports(supports: Sequence[Indices], values: Sequence[Vector], n: int) -> Any:
    """A CSR array of n columns, from the places and the values of each row's nonzeros."""
    pointers = np.cumsum([0, *map(len, supports)])
    entries = np.concatenate(values), np.concatenate(supports), pointers
    coefs = sp.csr_array(entries, shape=(len(supports), n))
    coefs.eliminate_zeros()
    coefs.sort_indices()
    return coefs


def _followed(
    problem: Problem,
    with_ridge: bool,
    deltas: Vector,
    progress: bool,
    top: Top | None,
    monitor: Monitor,
) -> LassoPath:
    """If the path is cut short, its last point is reported at the other δ without more work."""
    order, cut, rate = np.argsort(-deltas, kind="stable").tolist(), None, 0.0
    start = None if top is None else top[1:]
    fits = chain.from_iterable(follow(problem, deltas[order], with_ridge, monitor, start))
    results: dict[int, tuple[Indices, Result]] = {}
    for k in progress_bar(order, progress, "path"):
        if cut is None:
            support, last = results[k] = next(fits)
            if monitor.stopped or last.status is Status.TIME_LIMIT:
                cut, rate = k, _scaled_part(problem, with_ridge, support, last.x)
            continue
        carried = replace(last, iterations=0, optimality=math.inf, gap=math.nan)
        carried.status = Status.STOPPED if monitor.stopped else Status.TIME_LIMIT
        carried.objective += float(deltas[k] - deltas[cut]) * rate
        results[k] = support, carried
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
