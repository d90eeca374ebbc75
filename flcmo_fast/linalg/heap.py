"""The best few of many, by a heap."""

from flcmo_fast.linalg.vectors import largest_size
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Vector

NEGATIVE_SUBSCRIPTS = False

_BISECTIONS = 6


@kernel
def find_best(scores: Vector, picks: Indices, most: int) -> int:
    """List the places of the highest positive scores, best first; return how many. It spoils them.

    A few vectorised counts bisect for a cut that leaves the heap little more than `most` of them.
    """
    cut, ceiling, count = 0.0, largest_size(scores), _count_above(scores, 0.0)
    for _ in range(_BISECTIONS):
        if count <= 2 * most:
            break
        middle = 0.25 * cut + 0.75 * ceiling
        above = _count_above(scores, middle)
        if above >= most:
            cut, count = middle, above
        else:
            ceiling = middle
    j = 0
    for a in range(count):
        while not scores[j] > cut:
            j += 1
        scores[a], picks[a], j = scores[j], j, j + 1
    return keep_best(scores, picks, count, most)


@kernel
def _count_above(scores: Vector, cut: float) -> int:
    count = 0
    for j in range(scores.size):
        count += scores[j] > cut
    return count


@entry
def keep_best(scores: Vector, picks: Indices, count: int, most: int) -> int:
    """Move the best `most` of the first `count` picks to the front, in order; return how many."""
    size = min(count, most)
    for a in range(size // 2 - 1, -1, -1):
        _sift(scores, picks, a, size, scores[a], picks[a])
    for a in range(size, count if size else 0):
        if scores[a] > scores[0]:
            _sift(scores, picks, 0, size, scores[a], picks[a])
    for last in range(size - 1, 0, -1):
        score, pick = scores[last], picks[last]
        scores[last], picks[last] = scores[0], picks[0]
        _sift(scores, picks, 0, last, score, pick)
    return size


@kernel
def _sift(scores: Vector, picks: Indices, hole: int, size: int, score: float, pick: int) -> None:
    """Sink an entry into a heap that has its least score on top."""
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += child + 1 < size and scores[child + 1] < scores[child]
        if not scores[child] < score:
            break
        scores[hole], picks[hole], hole = scores[child], picks[child], child
    scores[hole], picks[hole] = score, pick
