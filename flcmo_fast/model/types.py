"""The types of what users pass."""

from typing import Any, Literal, Protocol, TypeAlias

from numpy.typing import ArrayLike, NDArray
from scipy.sparse import sparray, spmatrix

Array: TypeAlias = NDArray[Any]  # of any dtype
Method: TypeAlias = Literal["exact", "paper"]
Sparse: TypeAlias = sparray | spmatrix


class Operator(Protocol):
    """A matrix known by its products, such as SciPy's `LinearOperator`."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def matvec(self, x: Array, /) -> ArrayLike: ...

    def rmatvec(self, x: Array, /) -> ArrayLike: ...


RowsLike: TypeAlias = ArrayLike | Sparse  # C and G, whose entries are needed
MatrixLike: TypeAlias = RowsLike | Operator  # A and W; DataFrames and Dask arrays are ArrayLike
