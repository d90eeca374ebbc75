"""Write a new f into the records of the last: a dense quadratic, or plain least squares."""

import numpy as np

from flcmo_fast.linalg.dense import cross_products, mirror
from flcmo_fast.linalg.vectors import LARGEST, within
from flcmo_fast.model.matrices.dense import DenseMatrix
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.link import LossTerm, take_target
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.prepare.setup import Setup
from flcmo_fast.runtime.lowering import entries_of
from flcmo_fast.runtime.objects import Known, Object, read_matrix, read_vector
from flcmo_fast.runtime.record import Matrix, Record, Vector, virtual

NEGATIVE_SUBSCRIPTS = False


class Cost(Record):
    table: Matrix  # W, or A as it is stored
    W: Matrix  # ∇²f, of which the lower triangle counts
    vector: Vector  # q or b
    target_norm: float

    @virtual
    def read(self, known: Known, table: Object, vector: Object) -> bool:
        """False if they are unsound. The term has checked all of them but a large A."""
        return read_matrix(known, table, self.table) and read_vector(known, vector, self.vector)


class _SquaresCost(Cost):
    loss: LossTerm
    by_rows: bool
    columns: Matrix  # `table` itself, unless that is by rows

    def read(self, known: Known, table: Object, vector: Object) -> bool:
        A, columns = self.table, self.columns
        if not (read_matrix(known, table, A) and read_vector(known, vector, self.vector)):
            return False
        for j in range(len(columns) if self.by_rows else 0):
            for i in range(len(A)):
                columns[j, i] = A[i, j]
        cross_products(columns, self.W, 0, len(columns))
        mirror(self.W)
        take_target(self.loss, self.vector, True)
        self.target_norm = self.loss.target_norm
        return within(entries_of(self.W), -LARGEST, LARGEST)


def arrays_of(f: object) -> tuple[Matrix, Vector, bool] | None:
    """What `Cost.read` takes, and whether the table is A by rows; None for any other f."""
    if type(f) is Quadratic and not f.axes:
        return None if f.table is None or f.split()[0] is not f else (f.table, f.q, False)
    if type(f) is not LeastSquares or f.axes or f.intercept or f.sample_weight is not None:
        return None
    if type(A := f.A) is not DenseMatrix or A.source.dtype != np.float64:
        return None
    return A.source if A.by_rows else A.source.T, f.b, A.by_rows


def on_copy(f: Quadratic | LeastSquares) -> Quadratic | LeastSquares:
    """The same function, on a table that may be overwritten."""
    if isinstance(f, Quadratic):
        return f.on_copy()
    return f.on_columns(f.A.source.copy(order="K"))  # type: ignore[return-value]


def new_cost(setup: Setup) -> Cost | None:
    """None if the solve does not work on ∇²f."""
    arrays, W, loss = arrays_of(setup.f), setup.model.hessian, setup.model.loss
    if arrays is None or W is None:
        return None
    table, vector, by_rows = arrays
    if loss is None:
        return Cost(table=table, W=W, vector=setup.model.record.gradient_at_zero)
    columns = np.empty(table.shape[::-1]) if by_rows else table
    return _SquaresCost(
        table=table, W=W, vector=vector.copy(), loss=loss, by_rows=by_rows, columns=columns
    )
