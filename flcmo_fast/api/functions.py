"""The functions that solve a problem in one call."""

from collections.abc import Callable
from typing import Any

import numpy as np

from flcmo_fast.api.dispatch import solve_once, warn_unless_asked
from flcmo_fast.model.checks import parameter, scalar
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
from flcmo_fast.runtime.memory import DEFAULT_LIMIT
from flcmo_fast.runtime.threads import Team


def solve(
    f: SmoothFunction | None,
    g: Penalty | None,
    C: Any = None,
    d: Any = None,
    *,
    G: Any = None,
    h: Any = None,
    method: str = "exact",
    step: float | None = None,
    K: Any = None,
    L: Any = None,
    poles: Any = None,
    x0: Any = None,
    v0: Any = None,
    tol: float = 1e-8,
    max_iter: int = 100_000,
    time_limit: float | None = None,
    memory_limit: float = DEFAULT_LIMIT,
    accelerate: bool = True,
    polish: bool = True,
    threads: int | None = None,
    callback: Callable[[Progress], Any] | None = None,
    history: bool = False,
    verbose: bool = False,
) -> Result:
    """Minimise f(x) + g(x) subject to Cx + d = 0 and Gx ≤ h.

    Args:
        f, g: the smooth and the proximable term; None is the zero function.
        C, d: a dense or sparse matrix or an `Affine`, and a vector; d=None is zeros.
        G, h: likewise; an infinite entry of h leaves its row out.
        method: "exact", or "paper" for the printed law, whose limit is not the optimum.
        step: a fixed μ on the unscaled problem; by default it is found and adapted.
        K, L, poles: the controller v⁺ = Kv + Ly, by its gains or by a pair of poles.
        x0, v0: where x and v start.
        tol: the relative error that the certificate allows; 0 runs `max_iter` iterations.
        max_iter, time_limit: the most iterations and seconds.
        memory_limit: the most bytes for any one factor or workspace; by default 4 GiB.
        accelerate, polish: whether to use Anderson acceleration and Newton steps.
        threads: for the large products; by default all cores. The answer does not depend on it.
        callback: receives a `Progress` after each iteration, and returns True to stop.
        history, verbose: record the progress in the result, or print it.
    """
    options = dict(locals())
    del options["f"], options["g"], options["C"], options["d"], options["G"], options["h"]
    return _solve(f, g, C, d, G, h, options)


def lasso(
    A: Any,
    b: Any,
    delta: float,
    C: Any = None,
    d: Any = None,
    *,
    G: Any = None,
    h: Any = None,
    weights: Any = None,
    l2: Any = 0.0,
    lower: Any = None,
    upper: Any = None,
    sample_weight: Any = None,
    intercept: bool = False,
    **options: Any,
) -> Result:
    """Minimise ½‖Ax − b‖² + δ‖x‖₁ + ½·l2·‖x‖² subject to Cx + d = 0, Gx ≤ h and the bounds.

    A is dense, sparse, memory-mapped or a `LinearOperator`, and is read in place. `weights`
    multiply δ for each column and `sample_weight` each squared error. The intercept is neither
    penalised nor constrained. The other options are those of `solve`.
    """
    f = LeastSquares(A, b, sample_weight=sample_weight, intercept=intercept)
    delta = scalar("delta", delta, 0.0)
    return _solve(f, lasso_penalty(f, delta, weights, l2, lower, upper), C, d, G, h, options)


def basis_pursuit(C: Any, d: Any = None, *, G: Any = None, h: Any = None, **options: Any) -> Result:
    """Minimise ‖x‖₁ subject to Cx + d = 0 and Gx ≤ h. The options are those of `solve`."""
    return _solve(None, L1(1.0), C, d, G, h, options)


def lasso_penalty(
    f: SmoothFunction, delta: float, weights: Any, l2: Any, lower: Any, upper: Any
) -> ElasticNet:
    """The penalty of `lasso`, with errors that name its arguments."""
    if weights is None and lower is None and upper is None and type(l2) is float:
        return ElasticNet(delta, l2)
    given = {"l1": 1.0 if weights is None else weights, "l2": l2, "lower": lower, "upper": upper}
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


def _solve(f: Any, g: Any, C: Any, d: Any, G: Any, h: Any, given: dict[str, Any]) -> Result:
    options = checked_options(given)
    monitor = Monitor(options)
    problem = checked_problem(f, g, C, d, options.x0, G, h, options.memory_limit)
    if axes := problem.constraint.axes:
        options.put_in_order(axes)
    with Team(options.threads):
        result = solve_once(problem, options, monitor)
    warn_unless_asked(result, options, stacklevel=3)
    return result
