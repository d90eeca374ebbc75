"""The best few of many, by a heap."""

from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Vector

NEGATIVE_SUBSCRIPTS = False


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
