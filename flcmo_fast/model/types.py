"""The types of what users pass."""

from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from scipy.sparse import sparray, spmatrix

    Sparse: TypeAlias = sparray | spmatrix
else:

    class Sparse:
        """In annotations, any of SciPy's sparse arrays and matrices. It spares their import."""


Array: TypeAlias = NDArray[Any]  # of any dtype
Method: TypeAlias = Literal["exact", "paper"]


class Operator(Protocol):
    """A matrix known by its products, such as SciPy's `LinearOperator`."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def matvec(self, x: Array, /) -> ArrayLike: ...

    def rmatvec(self, x: Array, /) -> ArrayLike: ...


RowsLike: TypeAlias = ArrayLike | Sparse  # C and G, whose entries are needed
MatrixLike: TypeAlias = RowsLike | Operator  # A and W; DataFrames and Dask arrays are ArrayLike
# A `Nonlinear`, an `Orthonormal`, SciPy's `NonlinearConstraint`, or a list of those.
NonlinearLike: TypeAlias = Any
