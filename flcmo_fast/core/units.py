"""The units of the variables, in which the judge compares equations and the stages take steps.

They must follow every change of units by the user. Where f curves the unit is 1/√∇²fⱼⱼ. Elsewhere
it is the one in which the entries of C are most alike. That leaves a factor open for each part of
the problem that no row ties to the rest: it is the one that makes the slopes and the distances in
the data most alike, and it is found anew after each update.
"""

import math

from flcmo_fast.core.context import Scales
from flcmo_fast.core.interfaces import LEAST, LOWER, MOST, UPPER, ProxTerm
from flcmo_fast.core.settings import (
    EVEN_SPREAD,
    FLAT,
    SLIGHT_CURVATURE,
    TRUST_CURVATURE,
    TRUST_DATA,
    TRUST_WALL,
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
    fitted: bool  # whether any comes from `shape`
    weighted: bool  # whether the weights of g can bound them
    wild: bool  # whether curvatures differ so much that some may count as none
    parted: bool  # whether the data set the factors of some parts
    g: ProxTerm
    d: Vector
    gradient_at_zero: Vector
    outline: Matrix  # of g
    graph: Graph
    shape: Vector  # the size of each node, but for its part's factor
    parts: Indices  # of each node

    def refresh(self) -> None:
        self.stale = False
        if (self.weighted or self.parted) and self.follow_data():
            set_row_norms(self)

    @on_demand
    def follow_data(self) -> bool:
        """Set the units of x; True if one has changed."""
        self.g.outline(self.outline, 0)
        if self.parted:
            self.fit_parts()
        return _set_units(self)

    @on_demand
    def fit_parts(self) -> None:
        """Each number in the data ties its node to the typical slope or the typical distance."""
        graph, outline, shape, parts = self.graph, self.outline, self.shape, self.parts
        n, m, graph.count = self.diagonal.size, self.d.size, 0
        slope, distance = shape.size + SLOPE, shape.size + DISTANCE
        for j in range(self.units.size):
            node = j if j < n else n + m + j - self.units.size  # a slack is measured as its row is
            part, size = parts[node], shape[node]
            steepness = abs(self.gradient_at_zero[j]) + _weight(outline, j)
            add_edge(graph, part, slope, steepness * size, TRUST_DATA)
            for bound in (outline[LOWER, j], -outline[UPPER, j]):
                trust = TRUST_DATA if bound > 0.0 else TRUST_WALL
                add_edge(graph, distance, part, bound / size, trust)
            if j < n and self.diagonal[j] > FLAT:
                ratio = math.sqrt(self.diagonal[j]) * size
                add_edge(graph, part, parts[GROUND], ratio, TRUST_CURVATURE)
        for i in range(m):
            add_edge(graph, distance, parts[n + i], self.d[i] / shape[n + i], TRUST_DATA)
        fit_potentials(graph, 1e-4)


@kernel
def _weight(outline: Matrix, j: int) -> float:
    return 0.5 * (outline[MOST, j] - outline[LEAST, j])


@kernel
def _size(log: float) -> float:
    return math.exp(min(max(log, -300.0), 300.0))


@kernel
def _set_units(scales: Units) -> bool:
    """A column too short to earn its ℓ1 weight moves only to balance C, no farther than others.

    In the unit of its own curvature it would own the rows of C, and yet rest at zero. So it gets
    the curvature at which its weight is worth as much as the best column's gain.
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
        if scales.fitted and (scales.wild or diagonal[j] <= FLAT):
            t, parts = scales.graph.t, scales.parts
            fitted = scales.shape[j] * _size(t[parts[j]] - t[GROUND])
            unit = fitted if curvature <= FLAT else min(unit, fitted / SLIGHT_CURVATURE)
        changed, scales.units[j] = changed or unit != scales.units[j], unit
    return changed


@entry
def set_row_norms(scales: Units) -> None:
    """And the slacks' units: their rows' norms, or for a zero row the least of the others."""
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
def fit_shape(scales: Units, rows: Indices, columns: Indices, entries: Vector) -> None:
    """Set `shape`, `parts` and `parted` from the curvatures and these entries of C."""
    graph, shape, parts, diagonal = scales.graph, scales.shape, scales.parts, scales.diagonal
    n, ground = diagonal.size, shape.size + GROUND
    for k in range(entries.size):
        add_edge(graph, columns[k], n + rows[k], entries[k], 1.0)
    ties = graph.count
    for j in range(n):
        if diagonal[j] > FLAT:
            add_edge(graph, j, ground, math.sqrt(diagonal[j]), TRUST_CURVATURE)
    label_components(graph, ties if scales.wild else graph.count, parts)
    fit_potentials(graph, 0.05)
    for i in range(shape.size):
        shape[i] = _size(graph.t[i] - graph.t[ground])
        scales.parted = scales.parted or (i < n and parts[i] != parts[0])
    fill(graph.t, 0.0)
    # The fit has equalled geometric means. The flat columns should weigh as much as the others.
    weights, weighted, scales.weighted = graph.image[:n], scales.weighted, False
    for _ in range(3):
        _set_units(scales)
        scales.rows.weigh(scales.units[:n], scales.row_norms, weights)
        total = used = 0.0
        for j in range(n):
            total, used = total + weights[j], used + (weights[j] > 0.0)
        for j in range(n):
            if diagonal[j] <= FLAT and weights[j] > 0.0:
                shape[j] *= math.sqrt(min(max(total / (used * weights[j]), 0.1), 10.0))
    scales.weighted = weighted
