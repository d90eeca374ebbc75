"""Gram matrices of dense rows."""

from flcmo_fast.linalg.dense import cross_products
from flcmo_fast.runtime.record import Matrix
from flcmo_fast.runtime.threads import spread


def fill_gram(rows: Matrix, out: Matrix, start: int, stop: int) -> None:
    """out[i, j] = rows[i]·rows[j] for start ≤ i < stop and j ≤ i."""
    count = stop - start

    def task(first: int, last: int) -> None:  # the long rows first, for an even load
        cross_products(rows, out, stop - last, stop - first)

    spread(task, count, count * (start + stop) * rows.shape[1] / 8, least_pieces=4)
