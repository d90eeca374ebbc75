"""The functions that solve a problem in one call."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.api.dispatch import new_route, warn_unless_asked
from flcmo_fast.api.spares import shape_of, solve_and_keep, solve_in_spare, suits_spare
from flcmo_fast.api.standardize import standardized
from flcmo_fast.model.affine.affine import Affine
from flcmo_fast.model.checks import flag, parameter, scalar
from flcmo_fast.model.keywords import SolveOptions
from flcmo_fast.model.labels import align, is_labelled
from flcmo_fast.model.monitor import Monitor, Progress
from flcmo_fast.model.options import checked_options
from flcmo_fast.model.problem import checked_problem
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.elastic_net import ElasticNet
from flcmo_fast.model.prox.l1 import L1
from flcmo_fast.model.prox.separable import checked_bounds, held_at_zero
from flcmo_fast.model.result import Result
from flcmo_fast.model.smooth.base import SmoothFunction
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.types import MatrixLike, Method, NonlinearLike, RowsLike
from flcmo_fast.runtime.memory import DEFAULT_LIMIT
from flcmo_fast.runtime.threads import Team


def solve(
    f: SmoothFunction | None,
    g: Penalty | None,
    C: RowsLike | Affine | None = None,
    d: ArrayLike | None = None,
    *,
    G: RowsLike | None = None,
    h: ArrayLike | None = None,
    nonlinear: NonlinearLike | None = None,
    method: Method = "exact",
    step: float | None = None,
    K: ArrayLike | None = None,
    L: ArrayLike | None = None,
    poles: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    multipliers0: ArrayLike | None = None,
    v0: ArrayLike | None = None,
    tol: float = 1e-8,
    max_iter: int = 100_000,
    time_limit: float | None = None,
    memory_limit: float = DEFAULT_LIMIT,
    accelerate: bool = True,
    polish: bool = True,
    threads: int | None = None,
    callback: Callable[[Progress], bool | None] | None = None,
    history: bool = False,
    verbose: bool = False,
) -> Result:
    """Minimise f(x) + g(x) subject to Cx + d = 0 and Gx ≤ h.

    Arguments from pandas or xarray are matched by their labels, and others by position.

    Parameters
    ----------
    f : smooth term or None
        Such as `LeastSquares`, `Quadratic`, `Logistic` or `Smooth`. None is zero.
    g : penalty or None
        Such as `L1`, `Box`, `Composed` or `Prox`, or a sum of those. None is zero.
    C : array_like, sparse matrix or Affine, shape (m, n), optional
        A vector is one row.
    d : float or array_like, shape (m,), optional
        By default zero. For Cx = c, pass ``d=-c``.
    G : array_like or sparse matrix, shape (k, n), optional
    h : float or array_like, shape (k,), optional
        By default zero. An infinite entry leaves its row out.
    nonlinear : Nonlinear, Orthonormal, SciPy's NonlinearConstraint or a list of those, optional
        Rows lower ≤ c(x) ≤ upper. They need `x0` and a convex g, and the answer is local.
    method : {"exact", "paper"}, default "exact"
        "paper" is the law as printed, whose limit is not the optimum.
    step : float, optional
        A fixed μ on the unscaled problem. By default the step is found and adapted.
    K, L : float or array_like, optional
        The gains of the controller v⁺ = Kv + L(Cx + d). By default both are zero.
    poles : complex or pair of complex, optional
        The controller's poles, in place of its gains.
    x0, multipliers0, v0 : array_like, optional
        Where x, λ and v start. λ and v cover the rows of C, then of G, then of `nonlinear`.
    tol : float, default 1e-8
        "solved" means that each row holds to `tol` and the objective to 100·`tol`, relatively.
        Zero runs `max_iter` iterations.
    max_iter : int, default 100000
    time_limit : float, optional
        In seconds.
    memory_limit : float, default 4 GiB
        The most bytes for any one factor or workspace.
    accelerate : bool, default True
        Whether to use Anderson acceleration.
    polish : bool, default True
        Whether to use methods other than the FL iteration: active-set, Newton, interior-point.
    threads : int, optional
        For large products; by default the cores that are available. It never changes the answer.
    callback : callable, optional
        Receives a `Progress` after each iteration, and returns True to stop.
    history, verbose : bool, default False
        Record the progress in the result, or print it.

    Returns
    -------
    Result
        Check its `status`. An end that you did not ask for also gives a `ConvergenceWarning`.

    Examples
    --------
    The point of the unit box that is nearest to (1, 0.8, −1) and sums to one:

    >>> f = fl.LeastSquares(np.eye(3), [1, 0.8, -1])
    >>> result = fl.solve(f, fl.Box(0, 1), C=[1, 1, 1], d=-1)
    >>> result.status, result.x
    ('solved', array([0.6, 0.4, 0. ]))
    """
    options = dict(locals())
    del options["f"], options["g"], options["C"], options["d"], options["G"], options["h"]
    return _solve(f, g, C, d, G, h, options)


def lasso(
    A: MatrixLike,
    b: ArrayLike,
    delta: float,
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
    **options: Unpack[SolveOptions],
) -> Result:
    """Minimise ½‖Ax − b‖² + δ‖x‖₁ + ½·l2·‖x‖² subject to Cx + d = 0, Gx ≤ h and the bounds.

    Arguments from pandas or xarray are matched by their labels, and others by position.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator, shape (N, n)
        It is read in place, and may be memory-mapped, a Dask array or an `hstack`.
    b : array_like, shape (N,)
    delta : float
        δ. The loss is a sum, so this is N times the `alpha` of scikit-learn.
    C : array_like, sparse matrix or Affine, shape (m, n), optional
        A vector is one row.
    d : float or array_like, shape (m,), optional
        By default zero. For Cx = c, pass ``d=-c``.
    G : array_like or sparse matrix, shape (k, n), optional
    h : float or array_like, shape (k,), optional
        By default zero. An infinite entry leaves its row out.
    weights : array_like, shape (n,), optional
        A factor of δ for each column. Zero leaves it unpenalised, and infinity holds it at zero.
    l2 : float or array_like, default 0
    lower, upper : float or array_like, optional
        Bounds on x.
    sample_weight : array_like, shape (N,), optional
        A factor of each squared error.
    intercept : bool, default False
        Whether to fit a constant that is neither penalised nor constrained.
    standardize : bool, default False
        Give each column the penalty that it would have if it were scaled to unit variance. x, the
        constraints and the bounds keep their units, and A is not copied.
    **options
        As for `solve`: `tol`, `max_iter`, `time_limit`, `threads`, `verbose` and others.

    Returns
    -------
    Result
        With `x`, `intercept`, `objective`, `multipliers` and `status`.

    Examples
    --------
    >>> result = fl.lasso(np.eye(3), [4, 1, -2], 1.0, C=[1, 1, 1])
    >>> result.status, result.x, result.multipliers
    ('solved', array([ 2.,  0., -2.]), array([1.]))
    """
    f = LeastSquares(A, b, sample_weight=sample_weight, intercept=intercept)
    delta = scalar("delta", delta, 0.0)
    g = lasso_penalty(f, delta, weights, l2, lower, upper)
    return _solve(f, g, C, d, G, h, options, flag("standardize", standardize))


def basis_pursuit(
    C: RowsLike | Affine,
    d: ArrayLike | None = None,
    *,
    G: RowsLike | None = None,
    h: ArrayLike | None = None,
    **options: Unpack[SolveOptions],
) -> Result:
    """Minimise ‖x‖₁ subject to Cx + d = 0 and Gx ≤ h.

    Parameters
    ----------
    C : array_like, sparse matrix or Affine, shape (m, n)
        A vector is one row.
    d : float or array_like, shape (m,), optional
        By default zero. For Cx = c, pass ``d=-c``.
    G : array_like or sparse matrix, shape (k, n), optional
    h : float or array_like, shape (k,), optional
        By default zero. An infinite entry leaves its row out.
    **options
        As for `solve`.

    Returns
    -------
    Result

    Examples
    --------
    >>> fl.basis_pursuit([1, 2], -1).x
    array([0. , 0.5])
    """
    return _solve(None, L1(1.0), C, d, G, h, options)


def lasso_penalty(
    f: SmoothFunction,
    delta: float,
    weights: ArrayLike | None,
    l2: ArrayLike,
    lower: ArrayLike | None,
    upper: ArrayLike | None,
) -> ElasticNet:
    """The penalty of `lasso`, with errors that name its arguments."""
    if weights is None and lower is None and upper is None and type(l2) is float:
        return ElasticNet(delta, l2)
    given: dict[str, Any] = {
        "l1": 1.0 if weights is None else weights,
        "l2": l2,
        "lower": lower,
        "upper": upper,
    }
    axes, labelled = f.axes.copy(), tuple(key for key in given if is_labelled(given[key]))
    for key, value in given.items():
        if value is not None:
            name, least = ("weights", 0.0) if key == "l1" else (key, -np.inf)
            checked = parameter(name, align(axes, name, value, "variables"), least, infinite=True)
            if not isinstance(checked, float) and checked.size != f.size:
                raise ValueError(f"{name} has {checked.size} entries, but {f.sized_by}")
            given[key] = checked
    if np.any(held := given["l1"] == np.inf):  # so at δ = 0 too
        held_at_zero("weights", given["l1"], *checked_bounds(given["lower"], given["upper"]))
        given["l1"][~held] *= delta
    else:
        given["l1"] *= delta
    g = ElasticNet(**given)
    if labelled:
        g.follow(axes["variables"], labelled)
    return g


def _solve(
    f: Any,
    g: Any,
    C: Any,
    d: Any,
    G: Any,
    h: Any,
    given: Mapping[str, object],
    standardize: bool = False,
) -> Result:
    shape = None if standardize else shape_of(f, g, C, G)
    if shape and (result := solve_in_spare(shape, f, g, C, d, G, h, given)):
        return result
    options = checked_options(given, takes_nonlinear=True)
    monitor = Monitor(options)
    problem = checked_problem(f, g, C, d, options.x0, G, h, options.memory_limit)
    if axes := problem.constraint.axes:
        options.put_in_order(axes)
    with Team(options.threads):
        if standardize:
            problem = standardized(problem)
        if shape and suits_spare(problem, options, given):
            result = solve_and_keep(shape, problem, options, given)
        else:
            result = new_route(problem, options).solve(monitor)
    warn_unless_asked(result, options, stacklevel=3)
    return result
