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
    SAMPLED_ENTRIES,
    TRUST_BOUND,
    TRUST_CURVATURE,
    TRUST_DATA,
)
from flcmo_fast.linalg.potentials import Graph, add_edge, fit_potentials, label_components
from flcmo_fast.linalg.rows import Rows
from flcmo_fast.linalg.vectors import fill, within
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Matrix, Vector, on_demand

SLOPE, DISTANCE, GROUND = -3, -2, -1  # the graph's nodes after those of the variables and the rows
# The diagonal of ∇²f has entries that are about equal, that differ, of which some are zero or
# negligible, or that are all zero.
EVEN, UNEVEN, SOME_FLAT, ALL_FLAT = range(4)


class Units(Scales):
    """The fields from `g` on serve a diagonal that is not EVEN, and from `graph` on a flat one."""

    rows: Rows  # without the slacks
    entries: Vector  # of those rows, one row after the other
    columns: Indices  # this and the next are as in `SparseRows`, and empty if the rows are dense
    pointers: Indices
    diagonal: Vector  # of ∇²f
    squares: Vector  # of the lengths
    spread: int  # the kind of that diagonal
    room: int  # the last kind for which the fields have been allocated
    weighable: bool  # whether g is separable and there are rows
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
    def fit_sizes(self) -> None:
        """Set `relative_sizes`, `components` and `disconnected` from ∇²f and the rows."""
        _add_entries(self)
        _fit_relative_sizes(self)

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


@entry
def load_units(scales: Units) -> bool:
    """Set the units and the norms of the rows. False if they first need room for their `spread`."""
    spread = scales.spread = _take_curvatures(scales)
    if spread > scales.room:
        return False
    scales.fitted, scales.disconnected, scales.weighted = spread > UNEVEN, False, False
    if scales.fitted:
        scales.fit_sizes()
    scales.weighted = scales.weighable and spread != EVEN and spread != ALL_FLAT
    if spread != EVEN:
        scales.follow_data()
    set_row_norms(scales)
    return True


@kernel
def _take_curvatures(scales: Units) -> int:
    """Set the lengths, `wide_range` and, for an EVEN diagonal, the units. Returns its kind."""
    diagonal, least, most, flat = scales.diagonal, math.inf, 0.0, 0
    for j in range(min(scales.squares.size, scales.lengths.size)):
        scales.lengths[j] = math.sqrt(scales.squares[j])
    for curvature in diagonal:
        flat += not curvature > FLAT
        least, most = min(least, curvature) if curvature > FLAT else least, max(most, curvature)
    scales.wide_range = least < NEGLIGIBLE_COLUMN**4 * most
    if flat or scales.wide_range:
        return ALL_FLAT if flat == diagonal.size else SOME_FLAT
    if most > EVEN_SPREAD * least:
        return UNEVEN
    fill(scales.units[: diagonal.size], 1.0 / math.sqrt(most))
    return EVEN


@kernel
def _span(scales: Units, i: int) -> tuple[int, int]:
    """Of row i, among the entries."""
    if scales.pointers.size:
        return scales.pointers[i], scales.pointers[i + 1]
    return i * scales.diagonal.size, (i + 1) * scales.diagonal.size


@kernel
def is_zero_row(scales: Units, i: int) -> bool:
    first, end = _span(scales, i)
    return first == end or (
        scales.entries[first] == 0.0 and within(scales.entries[first:end], 0.0, 0.0)
    )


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


@kernel
def weigh_slacks(rows: Rows, units: Vector, n: int, norms: Vector) -> None:
    """From the first n units, set the norms of the rows of C·diag(units) and the slacks' units.

    A slack's unit is its row's norm, or for a zero row the least among the other slacks.
    """
    rows.weigh(units[:n], norms, norms[:0])
    first, least = norms.size - (units.size - n), math.inf
    for i in range(first, norms.size):
        least = norms[i] if 0.0 < norms[i] < least else least
    for i in range(first, norms.size):
        norms[i] = norms[i] if norms[i] > 0.0 else least if least < math.inf else 1.0
        units[n + i - first] = norms[i]


@kernel
def are_even(units: Vector) -> bool:
    least, most = math.inf, 0.0
    for j in range(units.size):
        least, most = min(least, units[j]), max(most, units[j])
    return most * most <= EVEN_SPREAD * least * least


@entry
def set_row_norms(scales: Units) -> None:
    """Set them, the units of the slacks, and `even`."""
    weigh_slacks(scales.rows, scales.units, scales.diagonal.size, scales.row_norms)
    scales.even = are_even(scales.units[: scales.diagonal.size])


@kernel
def _add_entries(scales: Units) -> None:
    """Begin the graph with an edge for each nonzero of C, or for a seeded sample if they are many.

    An entry's chance is that of its row plus that of its column.
    """
    graph, entries, columns = scales.graph, scales.entries, scales.columns
    n, m, chances = scales.diagonal.size, scales.row_norms.size, scales.relative_sizes
    fill(chances, 0.0)
    total, seed, graph.count = 0, 0, 0
    for i in range(m):
        first, end = _span(scales, i)
        count = 0
        for at in range(first, end):
            chances[columns[at] if columns.size else at - first] += entries[at] != 0.0
            count += entries[at] != 0.0
        chances[n + i], total = count, total + count
    room = 2 * SAMPLED_ENTRIES * (m + n)  # twice what a sample is expected to hold
    for k in range(n + m):
        chances[k] = 2.0**32 * (SAMPLED_ENTRIES / chances[k] if total >= room else 1.0)
    for i in range(m):
        first, end = _span(scales, i)
        for at in range(first, end):
            j = columns[at] if columns.size else at - first
            if entries[at] != 0.0:
                seed = (1664525 * seed + 1013904223) & 0xFFFFFFFF  # a linear congruential generator
                if seed < chances[j] + chances[n + i] and graph.count < room:
                    add_edge(graph, j, n + i, entries[at], 1.0)


@kernel
def _fit_relative_sizes(scales: Units) -> None:
    graph, relative_sizes = scales.graph, scales.relative_sizes
    components, diagonal = scales.components, scales.diagonal
    n, ground = diagonal.size, relative_sizes.size + GROUND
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
    weights = graph.image[:n]
    for _ in range(3):
        _set_units(scales)
        scales.rows.weigh(scales.units[:n], scales.row_norms, weights)
        total = used = 0.0
        for j in range(n):
            total, used = total + weights[j], used + (weights[j] > 0.0)
        for j in range(n):
            if diagonal[j] <= FLAT and weights[j] > 0.0:
                relative_sizes[j] *= math.sqrt(min(max(total / (used * weights[j]), 0.1), 10.0))
