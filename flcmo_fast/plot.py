"""Pictures of paths, model selection and convergence. Each draws on `ax`, or a new figure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import scipy.sparse as sp

from flcmo_fast.api.path import LassoPath
from flcmo_fast.model.checks import count
from flcmo_fast.model.result import Result
from flcmo_fast.runtime.record import Vector

try:
    from matplotlib.axes import Axes
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError("flcmo_fast.plot needs matplotlib: pip install 'flcmo_fast[plot]'") from error

if TYPE_CHECKING:  # the plots of a solve need no scikit-learn
    from sklearn.utils import Bunch

    from flcmo_fast.estimators.cross_validation import ConstrainedLassoCV
    from flcmo_fast.estimators.logistic_cv import ConstrainedLogisticRegressionCV
    from flcmo_fast.estimators.stability import StabilitySelection

__all__ = ["coefficient_path", "convergence", "cross_validation", "stability"]

_MUTED = "0.75"
_CURVES = {"optimality": "optimality", "feasibility": "feasibility", "y": "‖Cx + d‖", "v": "‖v‖"}


def coefficient_path(
    path: "LassoPath | Bunch",
    names: Sequence[str] | None = None,
    *,
    top: int = 10,
    pick: Literal["first", "largest"] = "first",
    ax: Axes | None = None,
) -> Axes:
    """Draw each coefficient against the weight of the penalty.

    Parameters
    ----------
    path : LassoPath or Bunch
        From `lasso_path`, `solve_path` or an estimator's `path`.
    names : sequence of str, optional
        Of the columns; by default those of the DataFrame that was fitted.
    top : int, default 10
        How many columns are coloured and named.
    pick : {"first", "largest"}, default "first"
        Which those are: the first to enter, or those that grow largest along the path.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from flcmo_fast import plot
    >>> ax = plot.coefficient_path(fl.lasso_path(np.eye(3), [4, 1, -2], C=[1, 1, 1]))
    """
    _require(
        path, "coefs", "path must come from lasso_path, solve_path or an estimator's path method"
    )
    if not isinstance(pick, str) or pick not in ("first", "largest"):
        raise ValueError(f'pick must be "first" or "largest", not {pick!r}')
    label = "δ" if hasattr(path, "deltas") else "alpha"
    grid, coefs = getattr(path, "deltas" if label == "δ" else "alphas"), sp.csr_array(path.coefs)
    names = _names(getattr(path, "feature_names", None) if names is None else names, coefs.shape[1])
    used, order = np.unique(coefs.nonzero()[1]), np.argsort(-grid)
    grid, lines = grid[order], coefs[:, used].toarray()[order]
    entries, top = (lines != 0.0).argmax(axis=0), count("top", top)
    ranks = np.lexsort((-np.abs(lines[entries, np.arange(used.size)]), entries))
    if pick == "largest":
        ranks = np.argsort(-np.abs(lines).max(axis=0), kind="stable")
    ax, marker = _axes(ax), "o" if grid.size == 1 else None
    if ranks.size > top:
        ax.plot(grid, lines[:, ranks[top:]], color=_MUTED, linewidth=0.7, marker=marker)
    for k in ranks[:top]:
        ax.plot(grid, lines[:, k], label=names[used[k]], marker=marker)
    _penalty_axis(ax, grid, label)
    ax.set_ylabel("coefficient")
    if ranks[:top].size:
        ax.legend(loc="center left", bbox_to_anchor=(1.0, 0.5), frameon=False, fontsize="small")
    return ax


def cross_validation(
    estimator: "ConstrainedLassoCV | ConstrainedLogisticRegressionCV", *, ax: Axes | None = None
) -> Axes:
    """Draw the mean test error, its standard error, and the `alpha` that each rule chooses.

    Parameters
    ----------
    estimator : ConstrainedLassoCV or ConstrainedLogisticRegressionCV
        Fitted.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from flcmo_fast import plot
    >>> from flcmo_fast.estimators import ConstrainedLassoCV
    >>> X = np.random.default_rng(0).normal(size=(40, 6))
    >>> y = X[:, 0] - X[:, 1] + np.sin(np.arange(40))
    >>> ax = plot.cross_validation(ConstrainedLassoCV(alphas=10).fit(X, y))
    """
    kinds = "ConstrainedLassoCV or ConstrainedLogisticRegressionCV"
    _require(estimator, "alpha_1se_", f"estimator must be a fitted {kinds}")
    from flcmo_fast.estimators.choosing import error_curve

    squared = hasattr(estimator, "mse_path_")
    means, errors = error_curve(estimator.mse_path_ if squared else estimator.log_loss_path_)
    ax, alphas = _axes(ax), estimator.alphas_
    (line,) = ax.plot(alphas, means, marker=".", markersize=3, label="mean over the folds")
    band: dict[str, Any] = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
    ax.fill_between(alphas, means - errors, means + errors, label="± one standard error", **band)
    for rule, alpha, style in (
        ("best alpha", estimator.alpha_min_, "--"),
        ("one-standard-error alpha", estimator.alpha_1se_, ":"),
    ):
        ax.axvline(alpha, color="0.2", linestyle=style, label=f"{rule} = {alpha:.3g}")
    _penalty_axis(ax, alphas, "alpha")
    ax.set_ylabel(f"mean {'squared error' if squared else 'log loss'} on the test rows")
    _legend_above(ax, 2)
    return ax


def stability(
    selector: "StabilitySelection",
    names: Sequence[str] | None = None,
    *,
    top: int = 20,
    ax: Axes | None = None,
) -> Axes:
    """Draw how often the columns were picked.

    Parameters
    ----------
    selector : StabilitySelection
        Fitted.
    names : sequence of str, optional
        Of the columns; by default those of the DataFrame that was fitted.
    top : int, default 20
        How many columns are shown, if fewer than that are selected.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from flcmo_fast import plot
    >>> from flcmo_fast.estimators import StabilitySelection
    >>> X = np.random.default_rng(0).normal(size=(40, 6))
    >>> y = X[:, 0] - X[:, 1] + np.sin(np.arange(40))
    >>> ax = plot.stability(StabilitySelection(n_picked=2, n_subsamples=5).fit(X, y))
    """
    _require(selector, "frequencies_", "selector must be a fitted StabilitySelection")
    frequencies, selected = selector.frequencies_, selector.get_support()
    known = getattr(selector, "feature_names_in_", None)
    names = _names(known if names is None else names, frequencies.size)
    shown = np.argsort(-frequencies, kind="stable")[: max(count("top", top, 1), selected.sum())]
    ax = _axes(ax, height=max(2.5, 1.0 + 0.2 * shown.size))
    places, colours = np.arange(shown.size), ["C0" if selected[j] else _MUTED for j in shown]
    ax.barh(places, frequencies[shown], color=colours, tick_label=[names[j] for j in shown])
    threshold = selector.threshold
    ax.axvline(threshold, color="0.2", linestyle="--", label=f"threshold: {threshold:g}")
    ax.set(xlim=(0.0, 1.0), ylim=(shown.size - 0.4, -0.6), xlabel="share of the subsamples")
    _legend_above(ax, 1)
    return ax


def convergence(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw feasibility, optimality, ‖Cx + d‖ and ‖v‖ by iteration. Exact zeros are left out.

    Parameters
    ----------
    result : Result
        Of a solve with ``history=True``.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from flcmo_fast import plot
    >>> ax = plot.convergence(fl.lasso(np.eye(3), [4, 1, -2], 1.0, [1, 1, 1], history=True))
    """
    _require(result, "history", "result must come from a solve with history=True")
    assert result.history is not None
    ax, iterations = _axes(ax), result.history["iteration"]
    for key, label in _CURVES.items():
        values = result.history[key]
        if (visible := np.isfinite(values) & (values > 0.0)).any():
            marker = "." if visible.sum() <= 60 else None
            ax.plot(iterations, np.where(visible, values, np.nan), marker=marker, label=label)
    ax.set(yscale="log", xlabel="iteration", ylabel="error")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    _legend_above(ax, 4)
    return ax


def _require(value: object, attribute: str, message: str) -> None:
    if getattr(value, attribute, None) is None:
        raise ValueError(message)


def _names(names: Sequence[str] | None, n: int) -> list[str]:
    if names is not None and len(names) != n:
        raise ValueError(f"names has {len(names)} entries, but there are {n} columns")
    return [f"x{j}" for j in range(n)] if names is None else [str(name) for name in names]


def _axes(ax: Axes | None, height: float = 4.2) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # picks a backend, which a caller with its own axes has done

    return plt.subplots(figsize=(7.0, height), layout="constrained")[1]


def _penalty_axis(ax: Axes, grid: Vector, label: str) -> None:
    """Falling from left to right, as the path is computed."""
    if grid.min() > 0.0:
        ax.set_xscale("log")
    elif grid.max() > 0.0:
        ax.set_xscale("symlog", linthresh=grid[grid > 0.0].min())
    ax.xaxis.set_inverted(True)
    ax.set_xlabel(label)


def _legend_above(ax: Axes, columns: int) -> None:
    if ax.get_legend_handles_labels()[0]:
        place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0)}
        ax.legend(ncols=columns, frameon=False, fontsize="small", **place)
