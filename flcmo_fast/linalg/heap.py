"""The best few of many, by a heap."""

from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Vector

NEGATIVE_SUBSCRIPTS = False


@entry
def keep_best(merits: Vector, picks: Indices, count: int, most: int) -> int:
    """Move the best `most` of the first `count` picks to the front, in order; return how many."""
    size = min(count, most)
    for a in range(size // 2 - 1, -1, -1):
        _sift(merits, picks, a, size, merits[a], picks[a])
    for a in range(size, count if size else 0):
        if merits[a] > merits[0]:
            _sift(merits, picks, 0, size, merits[a], picks[a])
    for last in range(size - 1, 0, -1):
        merit, pick = merits[last], picks[last]
        merits[last], picks[last] = merits[0], picks[0]
        _sift(merits, picks, 0, last, merit, pick)
    return size


@kernel
def _sift(merits: Vector, picks: Indices, hole: int, size: int, merit: float, pick: int) -> None:
    """Sink an entry into a heap that has its least merit on top."""
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += child + 1 < size and merits[child + 1] < merits[child]
        if not merits[child] < merit:
            break
        merits[hole], picks[hole], hole = merits[child], picks[child], child
    merits[hole], picks[hole] = merit, pick
