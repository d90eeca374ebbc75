"""Fit the logarithms t of unknown sizes to estimates of their ratios.

Each edge of a graph gives one ratio, and t minimises Σ weights·(t[high] − t[low] − log ratio)².
Edges that fit badly lose weight, by iteratively reweighted least squares.
"""

import math

import numpy as np

from flcmo_fast.linalg.vectors import copy, dot, fill
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Indices, Record, Vector

NEGATIVE_SUBSCRIPTS = False
# Each conjugate gradient step spreads information across one edge. Ratios that compound over a
# longer path reflect growth or decay along a chain, not a difference of units, so they are not
# fitted.
_MOST_STEPS = 30
# An edge whose logarithm is off by more loses weight: its ratio may come from a rounding error.
_OUTLIER = 2.0


class Graph(Record):
    low: Indices  # of each edge
    high: Indices
    log_ratios: Vector
    confidence: Vector  # each edge's weight before outliers are reweighted
    weights: Vector
    count: int  # of the edges
    t: Vector  # of each node
    inverse_degrees: Vector
    residual: Vector
    direction: Vector
    image: Vector


def new_graph(nodes: int, edges: int) -> Graph:
    ends, by_edge = np.empty((2, edges), np.int64), np.empty((3, edges))
    by_node = np.zeros((5, nodes))
    return Graph(
        low=ends[0],
        high=ends[1],
        log_ratios=by_edge[0],
        confidence=by_edge[1],
        weights=by_edge[2],
        t=by_node[0],
        inverse_degrees=by_node[1],
        residual=by_node[2],
        direction=by_node[3],
        image=by_node[4],
    )


@kernel
def add_edge(graph: Graph, low: int, high: int, ratio: float, confidence: float) -> None:
    """Record that size[high]/size[low] ≈ |ratio|. A ratio of zero or infinity is ignored."""
    if low != high and 0.0 < abs(ratio) < math.inf:
        k, graph.count = graph.count, graph.count + 1
        graph.low[k], graph.high[k] = low, high
        graph.log_ratios[k], graph.confidence[k] = math.log(abs(ratio)), confidence


@kernel
def fit_potentials(graph: Graph, tolerance: float) -> None:
    """Set t, to within about that tolerance."""
    t, weights = graph.t, graph.weights
    fill(t, 0.0)
    copy(graph.confidence[: graph.count], weights)
    for _ in range(3):
        _conjugate_gradients(graph, tolerance)
        worst = 0.0
        for k in range(graph.count):
            error = abs(t[graph.high[k]] - t[graph.low[k]] - graph.log_ratios[k]) / _OUTLIER
            weights[k], worst = graph.confidence[k] / max(error * error, 1.0), max(worst, error)
        if worst <= 1.0:
            break


@kernel
def _conjugate_gradients(graph: Graph, tolerance: float) -> None:
    """Conjugate gradients on the graph's Laplacian, scaled by its diagonal."""
    low, high, weights, t = graph.low, graph.high, graph.weights, graph.t
    inverse, residual, direction = graph.inverse_degrees, graph.residual, graph.direction
    image, last = graph.image, math.inf
    for vector in (inverse, residual, direction):
        fill(vector, 0.0)
    for k in range(graph.count):
        flow = weights[k] * (graph.log_ratios[k] - t[high[k]] + t[low[k]])
        residual[high[k]], residual[low[k]] = residual[high[k]] + flow, residual[low[k]] - flow
        inverse[high[k]], inverse[low[k]] = (
            inverse[high[k]] + weights[k],
            inverse[low[k]] + weights[k],
        )
    for i in range(t.size):
        inverse[i] = 1.0 / inverse[i] if inverse[i] > 0.0 else 0.0
    for _ in range(_MOST_STEPS):
        square, far = 0.0, 0
        for i in range(t.size):
            square += inverse[i] * residual[i] * residual[i]
            far += abs(inverse[i] * residual[i]) > tolerance
        if far == 0:
            break
        for i in range(t.size):
            direction[i], image[i] = inverse[i] * residual[i] + square / last * direction[i], 0.0
        for k in range(graph.count):
            a, b = high[k], low[k]
            flow = weights[k] * (direction[a] - direction[b])
            image[a] += flow
            image[b] -= flow
        length, last = square / dot(direction, image), square
        for i in range(t.size):
            t[i] += length * direction[i]
            residual[i] -= length * image[i]


@kernel
def label_components(graph: Graph, count: int, labels: Indices) -> None:
    """Label each node with the last of those that the first `count` edges connect it to."""
    for i in range(labels.size):
        labels[i] = i
    for k in range(count):
        a, b = graph.low[k], graph.high[k]
        while labels[a] != labels[b]:  # Rem's union, which splices the two paths as it goes
            if labels[a] > labels[b]:
                a, b = b, a
            above, labels[a] = labels[a], labels[b]
            a = above
    for i in range(labels.size - 1, -1, -1):
        labels[i] = labels[labels[i]]
