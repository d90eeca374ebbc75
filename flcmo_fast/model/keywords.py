"""The options of `solve` as a type, for the functions that pass them on."""

from collections.abc import Callable
from typing import TypedDict

from numpy.typing import ArrayLike

from flcmo_fast.model.monitor import Progress
from flcmo_fast.model.types import Method, NonlinearLike


class SolveOptions(TypedDict, total=False):
    nonlinear: NonlinearLike | None
    method: Method
    step: float | None
    K: ArrayLike | None
    L: ArrayLike | None
    poles: ArrayLike | None
    x0: ArrayLike | None
    multipliers0: ArrayLike | None
    v0: ArrayLike | None
    tol: float
    max_iter: int
    time_limit: float | None
    memory_limit: float
    accelerate: bool
    polish: bool
    threads: int | None
    callback: Callable[[Progress], bool | None] | None
    history: bool
    verbose: bool
