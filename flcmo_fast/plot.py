"""Pictures of paths, model selection and convergence. Each draws on `ax`, or a new figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from flcmo_fast.model.checks import count

try:
    from matplotlib.axes import Axes
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError("flcmo_fast.plot needs matplotlib: pip install 'flcmo_fast[plot]'") from error

__all__ = ["coefficient_path", "convergence", "cross_validation", "stability"]

_MUTED = "0.75"
_CURVES = {"optimality": "optimality", "feasibility": "feasibility", "y": "‖Cx + d‖", "v": "‖v‖"}


def coefficient_path(
    path: Any, names: Sequence[str] | None = None, *, top: int = 10, ax: Axes | None = None
) -> Axes:
    """The coefficients from `lasso_path` or an estimator's `path`; the first `top` are named."""
    _require(path, "coefs", "path must come from lasso_path or from an estimator's path method")
    label = "δ" if hasattr(path, "deltas") else "alpha"
    grid, coefs = path.deltas if label == "δ" else path.alphas, sp.csr_array(path.coefs)
    names = _names(getattr(path, "feature_names", None) if names is None else names, coefs.shape[1])
    used, order = np.unique(coefs.nonzero()[1]), np.argsort(-grid)
    grid, lines = grid[order], coefs[:, used].toarray()[order]
    entries, top = (lines != 0.0).argmax(axis=0), count("top", top)
    ranks = np.lexsort((-np.abs(lines[entries, np.arange(used.size)]), entries))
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


def cross_validation(estimator: Any, *, ax: Axes | None = None) -> Axes:
    """The mean test error of a `ConstrainedLassoCV`, its standard error, and both choices."""
    _require(estimator, "alpha_1se_", "estimator must be a fitted ConstrainedLassoCV")
    ax, alphas, (means, errors) = _axes(ax), estimator.alphas_, estimator._curve()
    (line,) = ax.plot(alphas, means, marker=".", markersize=3, label="mean over the folds")
    band: dict[str, Any] = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
    ax.fill_between(alphas, means - errors, means + errors, label="± one standard error", **band)
    for rule, alpha, style in (
        ("least error", estimator.alpha_min_, "--"),
        ("one-standard-error rule", estimator.alpha_1se_, ":"),
    ):
        ax.axvline(alpha, color="0.2", linestyle=style, label=f"{rule}: {alpha:.3g}")
    _penalty_axis(ax, alphas, "alpha")
    ax.set_ylabel("mean squared error on the test rows")
    _legend_above(ax, 2)
    return ax


def stability(
    selector: Any, names: Sequence[str] | None = None, *, top: int = 20, ax: Axes | None = None
) -> Axes:
    """The `top` frequencies of a `StabilitySelection`, and any other that it selects."""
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


def convergence(result: Any, *, ax: Axes | None = None) -> Axes:
    """The certificate's errors, ‖Cx + d‖ and ‖v‖ by iteration. Exact zeros are left out."""
    _require(result, "history", "result must come from a solve with history=True")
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


def _require(value: Any, attribute: str, message: str) -> None:
    if getattr(value, attribute, None) is None:
        raise ValueError(message)


def _names(names: Any, n: int) -> list[str]:
    if names is not None and len(names) != n:
        raise ValueError(f"names has {len(names)} entries, but there are {n} columns")
    return [f"x{j}" for j in range(n)] if names is None else [str(name) for name in names]


def _axes(ax: Axes | None, height: float = 4.2) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # picks a backend, which a caller with its own axes has done

    return plt.subplots(figsize=(7.0, height), layout="constrained")[1]


def _penalty_axis(ax: Axes, grid: Any, label: str) -> None:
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
