import io

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import flcmo_fast as fl
from flcmo_fast import plot
from flcmo_fast.estimators import ConstrainedLasso, ConstrainedLassoCV, StabilitySelection
from tests.estimators.problems import frame, regression

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # of empty legends or log axes
X, y = regression()


@pytest.fixture
def ax():
    """Axes that must render once the test has drawn on them."""
    axes = Figure(figsize=(5, 3), dpi=40).subplots()
    yield axes
    axes.figure.savefig(io.BytesIO(), format="png")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_path_has_a_line_for_each_used_column_and_names_the_first_to_enter(ax):
    path = ConstrainedLasso().path(frame(X), y, alphas=20)
    coefs = path.coefs.toarray()
    assert plot.coefficient_path(path, top=np.count_nonzero(coefs[1]), ax=ax) is ax
    assert len(ax.lines) == coefs.any(axis=0).sum()
    assert sorted(legend(ax)) == list(frame(X).columns[coefs[1] != 0])
    line = ax.lines[-1]
    assert_array_equal(line.get_ydata(), coefs[:, frame(X).columns.get_loc(line.get_label())])
    assert ax.get_xscale() == "log" and ax.xaxis_inverted()


def test_the_largest_coefficients_can_be_the_ones_named(ax):
    # The long first column enters first, and has the smallest coefficient.
    path = fl.lasso_path(np.diag([100.0, 1, 1]), [1, -3, 5], deltas=[50, 2, 0])
    assert legend(plot.coefficient_path(path, top=2, pick="largest", ax=ax)) == ["x2", "x1"]
    with pytest.raises(ValueError, match='pick must be "first" or "largest", not .big.'):
        plot.coefficient_path(path, pick="big")


def test_a_lasso_path_is_drawn_in_order_and_may_reach_zero(ax):
    plot.coefficient_path(fl.lasso_path(X, y, deltas=[5.0, 0.0, 50.0]), ax=ax)
    assert_array_equal(ax.lines[0].get_xdata(), [50.0, 5.0, 0.0])
    assert (ax.get_xlabel(), ax.get_xscale()) == ("δ", "symlog")


def test_a_path_of_zeros_draws_empty_axes(ax):
    assert not plot.coefficient_path(fl.lasso_path(X, y, deltas=[1e9]), ax=ax).lines


def test_cross_validation_marks_both_choices(ax):
    model = ConstrainedLassoCV(alphas=15).fit(X, y)
    curve, least, cautious = plot.cross_validation(model, ax=ax).lines
    assert_allclose(curve.get_ydata(), model.mse_path_.mean(axis=1))
    assert (least.get_xdata()[0], cautious.get_xdata()[0]) == (model.alpha_min_, model.alpha_1se_)


def test_stability_shows_every_selected_column_in_falling_order(ax):
    selector = StabilitySelection(n_picked=4, n_subsamples=6, random_state=0).fit(frame(X), y)
    plot.stability(selector, top=1, ax=ax)
    shown = {label.get_text() for label in ax.get_yticklabels()}
    assert len(shown) > 1 and shown == set(selector.get_feature_names_out())
    widths = [bar.get_width() for bar in ax.patches]
    assert widths == sorted(selector.frequencies_, reverse=True)[: len(shown)]


def test_convergence_draws_the_history_on_a_new_figure():
    matplotlib.use("agg")
    result = fl.lasso(X, y, 5.0, np.ones(12), history=True, polish=False)
    ax = plot.convergence(result)
    assert_array_equal(ax.lines[0].get_ydata(), result.history["optimality"])
    assert ax.get_yscale() == "log" and "‖v‖" not in legend(ax)
    matplotlib.pyplot.close(ax.figure)


def test_the_wrong_input_says_what_is_needed():
    with pytest.raises(ValueError, match="history=True"):
        plot.convergence(fl.lasso(X, y, 5.0))
    with pytest.raises(ValueError, match="fitted ConstrainedLassoCV"):
        plot.cross_validation(ConstrainedLassoCV())
    with pytest.raises(ValueError, match="fitted StabilitySelection"):
        plot.stability(StabilitySelection())
    with pytest.raises(ValueError, match="names has 1 entries, but there are 12"):
        plot.coefficient_path(fl.lasso_path(X, y, n_deltas=2), ["a"])
