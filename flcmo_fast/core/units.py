"""Equilibration: a unit for each variable, which scales the residuals and the methods' steps.

If the user rescales a variable, its unit must rescale with it. Where f has curvature the unit is
1/√∇²fⱼⱼ, as in Jacobi scaling. The other units make the entries of C as alike as possible, by least
squares on their logarithms (Curtis and Reid 1972).

That leaves one free factor for each connected component of the graph of variables and rows. It is
chosen to make the slopes (∇f(0), the weights of g) and the distances (d, the bounds) most alike,
and is found anew after each update of the data.
"""

import math

from flcmo_fast.core.context import Scales
from flcmo_fast.core.interfaces import LEAST, LOWER, MOST, UPPER, ProxTerm
from flcmo_fast.core.settings import (
    EVEN_SPREAD,
    FLAT,
    NEGLIGIBLE_COLUMN,
    TRUST_BOUND,
    TRUST_CURVATURE,
    TRUST_DATA,
)
from flcmo_fast.linalg.potentials import Graph, add_edge, fit_potentials, label_components
from flcmo_fast.linalg.rows import Rows
from flcmo_fast.linalg.vectors import fill
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Matrix, Vector, on_demand

SLOPE, DISTANCE, GROUND = -3, -2, -1  # the graph's nodes after those of the variables and the rows


class Units(Scales):
    """The arrays from `g` on are needed only if the units are `fitted` or `weighted`."""

    rows: Rows  # without the slacks
    diagonal: Vector  # of ∇²f
    even: bool  # whether the units of x are too much alike to be worth a factor of their own
    fitted: bool  # whether any unit comes from `relative_sizes`
    weighted: bool  # whether the weights of g may cap the units: see `_set_units`
    wide_range: bool  # whether curvatures differ so much that some may count as none
    disconnected: bool  # whether the variables lie in several components
    g: ProxTerm
    d: Vector
    gradient_at_zero: Vector
    outline: Matrix  # of g
    graph: Graph
    relative_sizes: Vector  # of each node, up to its component's factor
    components: Indices  # of each node

    def refresh(self) -> None:
        self.stale = False
        if (self.weighted or self.disconnected) and self.follow_data():
            set_row_norms(self)

    @on_demand
    def follow_data(self) -> bool:
        """Set the units of x; True if one has changed."""
        self.g.outline(self.outline, 0)
        if self.disconnected:
            self.fit_components()
        return _set_units(self)

    @on_demand
    def fit_components(self) -> None:
        """Fit the factor of each component.

        Each number in the data is an edge from its component to the typical slope, to the typical
        distance or, for a curvature, to the ground node, whose size is one.
        """
        graph, outline = self.graph, self.outline
        sizes, components = self.relative_sizes, self.components
        n, m, graph.count = self.diagonal.size, self.d.size, 0
        slope, distance = sizes.size + SLOPE, sizes.size + DISTANCE
        for j in range(self.units.size):
            node = j if j < n else n + m + j - self.units.size  # a slack is measured as its row is
            component, size = components[node], sizes[node]
            slope_size = abs(self.gradient_at_zero[j]) + _weight(outline, j)
            add_edge(graph, component, slope, slope_size * size, TRUST_DATA)
            for bound in (outline[LOWER, j], -outline[UPPER, j]):
                trust = TRUST_DATA if bound > 0.0 else TRUST_BOUND
                add_edge(graph, distance, component, bound / size, trust)
            if j < n and self.diagonal[j] > FLAT:
                ratio = math.sqrt(self.diagonal[j]) * size
                add_edge(graph, component, components[GROUND], ratio, TRUST_CURVATURE)
        for i in range(m):
            add_edge(graph, distance, components[n + i], self.d[i] / sizes[n + i], TRUST_DATA)
        fit_potentials(graph, 1e-4)


@kernel
def _weight(outline: Matrix, j: int) -> float:
    return 0.5 * (outline[MOST, j] - outline[LEAST, j])


@kernel
def _size(log: float) -> float:
    return math.exp(min(max(log, -300.0), 300.0))


@kernel
def _set_units(scales: Units) -> bool:
    """Set the units of x to 1/√curvature, or to the fitted sizes; True if one has changed.

    A variable with a short column and a large ℓ1 weight stays at zero unless C needs it. With the
    unit 1/√∇²fⱼⱼ it would still dominate the norms of its rows. So its curvature is raised to at
    least (t·weightⱼ)²/gain, where gain = max ∇fₖ(0)²/∇²fₖₖ and t = min(1, max |∇fₖ(0)|/weightₖ).
    """
    diagonal, slopes, outline = scales.diagonal, scales.gradient_at_zero, scales.outline
    gain = top = 0.0
    for j in range(diagonal.size if scales.weighted else 0):
        gain = max(gain, slopes[j] * slopes[j] / diagonal[j] if diagonal[j] > FLAT else 0.0)
        top = max(top, abs(slopes[j]) / _weight(outline, j) if _weight(outline, j) else 0.0)
    changed, share = False, min(top, 1.0) ** 2 / gain if gain > 0.0 else 0.0
    for j in range(diagonal.size):
        curvature = max(diagonal[j], share * _weight(outline, j) ** 2)
        unit = 1.0 / math.sqrt(curvature)
        if scales.fitted and (scales.wide_range or diagonal[j] <= FLAT):
            t, components = scales.graph.t, scales.components
            fitted = scales.relative_sizes[j] * _size(t[components[j]] - t[GROUND])
            unit = fitted if curvature <= FLAT else min(unit, fitted / NEGLIGIBLE_COLUMN)
        changed, scales.units[j] = changed or unit != scales.units[j], unit
    return changed


@entry
def set_row_norms(scales: Units) -> None:
    """Set the norms of the rows of C·diag(units), the units of the slacks, and `even`.

    A slack's unit is its row's norm, or for a zero row the least among the other slacks.
    """
    units, norms, n = scales.units, scales.row_norms, scales.diagonal.size
    scales.rows.weigh(units[:n], norms, norms[:0])
    first, least = norms.size - (units.size - n), math.inf
    for i in range(first, norms.size):
        least = norms[i] if 0.0 < norms[i] < least else least
    for i in range(first, norms.size):
        norms[i] = norms[i] if norms[i] > 0.0 else least if least < math.inf else 1.0
        units[n + i - first] = norms[i]
    least, most = math.inf, 0.0
    for j in range(n):
        least, most = min(least, units[j]), max(most, units[j])
    scales.even = most * most <= EVEN_SPREAD * least * least


@entry
def fit_relative_sizes(scales: Units, rows: Indices, columns: Indices, entries: Vector) -> None:
    """Set `relative_sizes`, `components` and `disconnected` from ∇²f and these entries of C."""
    graph, relative_sizes = scales.graph, scales.relative_sizes
    components, diagonal = scales.components, scales.diagonal
    n, ground = diagonal.size, relative_sizes.size + GROUND
    for k in range(entries.size):
        add_edge(graph, columns[k], n + rows[k], entries[k], 1.0)
    row_edges = graph.count
    for j in range(n):
        if diagonal[j] > FLAT:
            add_edge(graph, j, ground, math.sqrt(diagonal[j]), TRUST_CURVATURE)
    label_components(graph, row_edges if scales.wide_range else graph.count, components)
    fit_potentials(graph, 0.05)
    for i in range(relative_sizes.size):
        relative_sizes[i] = _size(graph.t[i] - graph.t[ground])
        scales.disconnected = scales.disconnected or (i < n and components[i] != components[0])
    fill(graph.t, 0.0)
    # The fit equalises geometric means. Now scale the columns without curvature towards the mean
    # squared norm of all columns, with the rows normalised.
    weights, weighted, scales.weighted = graph.image[:n], scales.weighted, False
    for _ in range(3):
        _set_units(scales)
        scales.rows.weigh(scales.units[:n], scales.row_norms, weights)
        total = used = 0.0
        for j in range(n):
            total, used = total + weights[j], used + (weights[j] > 0.0)
        for j in range(n):
            if diagonal[j] <= FLAT and weights[j] > 0.0:
                relative_sizes[j] *= math.sqrt(min(max(total / (used * weights[j]), 0.1), 10.0))
    scales.weighted = weighted
