"""Products of a few vectors with any listed lines of a matrix. Other threads can share the work."""

from flcmo_fast.linalg.vectors import fill
from flcmo_fast.model.matrices.lines import Lines
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.record import Indices, Matrix, Record, Vector
from flcmo_fast.runtime.sharing import PIECES, Job, complete

NEGATIVE_SUBSCRIPTS = False
SHARED_FROM = 100_000  # entries of a product, from which other threads take a share


class Products(Job):
    A: Lines
    lines: Indices
    count: int  # of them
    vectors: Matrix
    products: Matrix
    height: int  # how many vectors there are

    def work(self, piece: int) -> None:
        start, stop = piece * self.count // PIECES, (piece + 1) * self.count // PIECES
        self.A.products(self.lines, self.vectors[: self.height], self.products, start, stop)


class Panel(Record):
    places: Indices  # each variable's line of A
    line_cost: float  # entries in a line
    vectors: Matrix
    products: Matrix  # a row for each vector
    task: Products  # on those two tables
    job: Job  # the same record


@entry
def combine_lines(panel: Panel, listed: Indices, x: Vector, out: Vector) -> None:
    """out = Σ xₖ·line[listed[k]]. It overwrites the first row of the products."""
    lines, values, places, count = panel.task.lines, panel.products[0], panel.places, 0
    for k in range(listed.size):
        lines[count], values[count] = places[listed[k]], x[k]
        count += x[k] != 0.0
    fill(out, 0.0)
    panel.task.A.combine(lines, values[:count], out)


@entry
def multiply_lines(panel: Panel, listed: Indices, height: int) -> None:
    """products[t, k] = vectors[t]·line[listed[k]] for t < height."""
    task, lines, places = panel.task, panel.task.lines, panel.places
    for k in range(listed.size):
        lines[k] = places[listed[k]]
    task.count, task.height = listed.size, height
    if listed.size * panel.line_cost * (height + 3) < 4 * SHARED_FROM:
        task.A.products(lines, panel.vectors[:height], panel.products, 0, listed.size)
    else:
        complete(panel.job)
