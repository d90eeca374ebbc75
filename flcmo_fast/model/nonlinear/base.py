"""What a term of `nonlinear=` provides."""

from abc import ABC, abstractmethod

from flcmo_fast.core.nonlinear.rows import Bounds, RowBlock
from flcmo_fast.model.describe import Described, describe
from flcmo_fast.runtime.record import Indices, Vector


class Stated(ABC):
    """A term made ready for one solver."""

    name: str
    lower: Vector  # of each row
    upper: Vector
    keys: Indices  # the Jacobian's pattern: row·n + column for each entry, ascending
    cost: float  # of the values and the Jacobian, in entries read
    differenced = False  # whether the Jacobian is taken by differences

    @abstractmethod
    def record(self, bounds: Bounds) -> RowBlock:
        """For the present pattern, which first takes in any entry that the last record missed."""

    def wrong_entry(self, x: Vector, bounds: Bounds) -> str | None:
        """A sentence on the entry of the Jacobian that is the farthest from its difference."""
        return None


class NonlinearTerm(Described, ABC):
    """Immutable, so that solvers and threads can share it."""

    def __repr__(self) -> str:
        return describe(self)

    @abstractmethod
    def stated(self, name: str, x: Vector) -> Stated:
        """Check the term at the start x. `name` is how errors speak of it."""
