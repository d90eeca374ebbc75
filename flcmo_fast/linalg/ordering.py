"""An approximate minimum degree order (Amestoy, Davis and Duff 1996), which can be paused.

An eliminated node becomes an element: the list of its neighbours, which now form a clique. A
variable lists its elements, then the variables that it still meets directly. So the graph never
grows. Variables with the same list are merged, and are eliminated together.
"""

import math

import numpy as np

from flcmo_fast.linalg.rows import SparseRows
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Record

NEGATIVE_SUBSCRIPTS = False
_LONG = 8  # rows with more entries are sorted by hash, so that equal ones can form a panel
# A dense row has over 4√n entries. The authors' code has 10√n, but rows between the two take longer
# to order than several factors do.
_DENSE, _LEAST_DENSE = 4.0, 16.0
_NONE = -1
_ABSORBED = 0  # the mark of an element that another has absorbed


class QuotientGraph(Record):
    """Each array but `pool` has an entry for each node."""

    pool: Indices  # the lists: those of variables by number, then those of elements by age
    start: Indices
    length: Indices
    elements: Indices  # how many entries of a variable's list are elements; −1 for an element
    weight: Indices  # the nodes that a variable stands for; negated while next to the pivot
    degree: Indices  # a bound for a variable, the total weight of its list for an element
    hidden: Indices  # about how many dense rows a variable meets; they add to its degree
    mark: Indices  # stamp + the weight that an element has outside the pivot's list
    head: Indices  # the first of the linked list of variables with each degree
    bucket: Indices  # the same for the pivot's neighbours with each hash
    after: Indices  # the next node in either of those lists
    before: Indices  # the previous node in a degree list, or else the node's hash
    member: Indices  # a ring through the nodes that a variable stands for
    order: Indices
    used: int  # of the pool
    placed: int  # in the order
    left: int  # nodes to eliminate
    least: int  # no variable has a lower degree
    stamp: int
    fill: float  # entries of the factor so far, outside the dense rows


def new_quotient_graph(size: int, entries: int) -> QuotientGraph:
    table = np.empty((12, size), np.int64)
    start, length, elements, weight, degree, mark, head, bucket, after, before, member, order = (
        table
    )
    return QuotientGraph(
        pool=np.empty(entries + entries // 2 + 2 * size, np.int64),
        start=start,
        length=length,
        elements=elements,
        weight=weight,
        degree=degree,
        hidden=np.zeros(size, np.int64),
        mark=mark,
        head=head,
        bucket=bucket,
        after=after,
        before=before,
        member=member,
        order=order,
    )


@kernel
def _enter(head: Indices, after: Indices, before: Indices, i: int, degree: int) -> None:
    first = head[degree]
    after[i], before[i], head[degree] = first, _NONE, i
    if first != _NONE:
        before[first] = i


@kernel
def _leave(head: Indices, after: Indices, before: Indices, i: int, degree: int) -> None:
    if after[i] != _NONE:
        before[after[i]] = before[i]
    if before[i] != _NONE:
        after[before[i]] = after[i]
    else:
        head[degree] = after[i]


@kernel
def _key(graph: QuotientGraph, i: int) -> int:
    """The degree under which a variable is filed."""
    return graph.degree[i] + graph.hidden[i]


@kernel
def _read(graph: QuotientGraph, matrix: SparseRows) -> None:
    """Build the graph. Dense rows are left out and ordered last: they would cost quadratic time."""
    pool, weight, indices, pointers = graph.pool, graph.weight, matrix.indices, matrix.pointers
    n, used = weight.size, 0
    dense, graph.left, graph.stamp = max(_DENSE * math.sqrt(n), _LEAST_DENSE), n, 2
    for i in range(n - 1, -1, -1):
        graph.head[i] = graph.bucket[i] = _NONE
        graph.elements[i], graph.mark[i], graph.member[i], weight[i] = 0, 1, i, 1
        if pointers[i + 1] - pointers[i] > dense:
            graph.left -= 1
            graph.order[graph.left], weight[i] = i, 0
    for i in range(n):
        if weight[i] > 0:
            graph.start[i], code = used, 0
            for at in range(pointers[i], pointers[i + 1]):
                pool[used], code = indices[at], code + indices[at]
                used += weight[indices[at]] * (indices[at] != i)
                graph.hidden[i] += 1 - weight[indices[at]]
            graph.length[i] = graph.degree[i] = used - graph.start[i]
            # Long rows with the same entries are filed side by side, and so may form a panel.
            code = code % n if pointers[i + 1] - pointers[i] > _LONG else i
            graph.after[i], graph.bucket[code] = graph.bucket[code], i
    for code in range(n - 1, -1, -1):
        following, graph.bucket[code] = graph.bucket[code], _NONE
        while following != _NONE:
            i, following = following, graph.after[following]
            _enter(graph.head, graph.after, graph.before, i, _key(graph, i))
    graph.used = used


@kernel
def _compact(graph: QuotientGraph) -> None:
    pool, n, used = graph.pool, graph.order.size, 0
    for k in range(n + graph.placed):
        i = k if k < n else graph.order[k - n]
        if graph.weight[i] > 0 if k < n else graph.elements[i] < 0 and graph.mark[i] != _ABSORBED:
            for a in range(graph.length[i]):
                pool[used + a] = pool[graph.start[i] + a]
            graph.start[i] = used
            used += graph.length[i]
    graph.used = used


@kernel
def _form_element(graph: QuotientGraph, pivot: int) -> int:
    """List the pivot's neighbours at the end of the pool, and return the new end."""
    pool, start, length, weight = graph.pool, graph.start, graph.length, graph.weight
    head, after, before = graph.head, graph.after, graph.before
    own, count, end = start[pivot], graph.elements[pivot], graph.used
    for k in range(count + 1):
        first, stop = own + count, own + length[pivot]
        if k < count:
            element = pool[own + k]
            first, stop = start[element], start[element] + length[element]
            graph.mark[element] = _ABSORBED
        for at in range(first, stop):
            i = pool[at]
            if weight[i] > 0:
                weight[i], pool[end], end = -weight[i], i, end + 1
                _leave(head, after, before, i, _key(graph, i))
    start[pivot], graph.elements[pivot] = graph.used, -1
    return end


@kernel
def _absorb(graph: QuotientGraph, keeper: int, i: int) -> None:
    member, weight = graph.member, graph.weight
    member[keeper], member[i] = member[i], member[keeper]
    weight[keeper] += weight[i]
    weight[i] = 0


@kernel
def _update_lists(graph: QuotientGraph, pivot: int, clique: Indices) -> int:
    """Prune each neighbour's list, and bound its degree outside the clique. Returns the work."""
    pool, start, length, elements = graph.pool, graph.start, graph.length, graph.elements
    weight, degree, mark, stamp, work = graph.weight, graph.degree, graph.mark, graph.stamp, 0
    for k in range(clique.size):
        i = clique[k]
        for at in range(start[i], start[i] + elements[i]):
            e = pool[at]
            if mark[e] != _ABSORBED:
                mark[e] = (mark[e] if mark[e] >= stamp else stamp + degree[e]) + weight[i]
    for k in range(clique.size):
        i = clique[k]
        first = end = start[i]
        outside = code = 0
        for at in range(first, first + elements[i]):
            e = pool[at]
            if mark[e] > stamp:
                outside, code = outside + mark[e] - stamp, code + e
                pool[end], end = e, end + 1
            else:
                mark[e] = _ABSORBED  # it lies inside the clique
        middle = end
        for at in range(first + elements[i], first + length[i]):
            j = pool[at]
            if weight[j] > 0:
                outside, code = outside + weight[j], code + j
                pool[end], end = j, end + 1
        work += 2 * length[i]
        if outside == 0 and graph.hidden[i] <= graph.hidden[pivot]:
            _absorb(graph, pivot, i)
            continue
        pool[end] = pool[middle]  # there is room: the pivot or one of its elements has left
        pool[middle] = pivot
        elements[i], length[i] = middle + 1 - first, end + 1 - first
        degree[i], code = min(degree[i], outside), code % weight.size
        graph.after[i], graph.before[i] = graph.bucket[code], code
        graph.bucket[code] = i
    graph.stamp += weight.size + 1
    return work


@kernel
def _merge_indistinguishable(graph: QuotientGraph, clique: Indices) -> None:
    pool, start, length, weight = graph.pool, graph.start, graph.length, graph.weight
    mark, after, before, bucket = graph.mark, graph.after, graph.before, graph.bucket
    for k in range(clique.size):
        if weight[clique[k]] == 0:
            continue
        i = bucket[before[clique[k]]]
        bucket[before[clique[k]]] = _NONE
        while i != _NONE and after[i] != _NONE:
            stamp, last, j = graph.stamp, i, after[i]
            graph.stamp += 1
            for at in range(start[i], start[i] + length[i]):
                mark[pool[at]] = stamp
            while j != _NONE:
                at, stop = start[j], start[j] + length[j]
                while at < stop and mark[pool[at]] == stamp:
                    at += 1
                if at == stop and length[j] == length[i] and graph.hidden[j] == graph.hidden[i]:
                    _absorb(graph, i, j)
                    after[last] = after[j]
                else:
                    last = j
                j = after[j]
            i = after[i]


@kernel
def _close_element(graph: QuotientGraph, pivot: int, clique: Indices) -> None:
    """Place the pivot in the order, and file its neighbours under their new degrees."""
    weight, degree, count, total = graph.weight, graph.degree, 0, 0
    head, after, before, width = graph.head, graph.after, graph.before, -weight[pivot]
    for k in range(clique.size):
        if weight[clique[k]] != 0:
            total -= weight[clique[k]]
            clique[count], count = clique[k], count + 1
    graph.left -= width
    for k in range(count):
        i = clique[k]
        weight[i] = -weight[i]
        degree[i] = min(degree[i] + total, graph.left) - weight[i]
        graph.hidden[i] = max(graph.hidden[i], graph.hidden[pivot])
        graph.least = min(graph.least, _key(graph, i))
        _enter(head, after, before, i, _key(graph, i))
    graph.fill += width * (total + 0.5 * (width - 1))
    graph.used += count
    weight[pivot], degree[pivot], graph.length[pivot] = 0, total, count
    for k in range(graph.placed, graph.placed + width):
        graph.order[k], pivot = pivot, graph.member[pivot]
    graph.placed += width


@entry
def order_nodes(graph: QuotientGraph, matrix: SparseRows, most: float, work: int) -> bool:
    """Go on for that much work; True at the end, or once the factor must pass `most` entries.

    The matrix has a symmetric pattern without duplicates. Its diagonal is ignored.
    """
    if graph.stamp == 0:
        _read(graph, matrix)
    while graph.left > 0 and work > 0:
        while graph.head[graph.least] == _NONE:
            graph.least += 1
        pivot = graph.head[graph.least]
        _leave(graph.head, graph.after, graph.before, pivot, graph.least)
        if graph.used + graph.left > graph.pool.size:
            _compact(graph)
        graph.weight[pivot] = -graph.weight[pivot]
        clique = graph.pool[graph.used : _form_element(graph, pivot)]
        work -= _update_lists(graph, pivot, clique) + 8 * clique.size + 8
        _merge_indistinguishable(graph, clique)
        _close_element(graph, pivot, clique)
        if graph.fill + 0.5 * graph.degree[pivot] * (graph.degree[pivot] - 1) > most:
            graph.fill = math.inf
            return True
    return graph.left == 0
