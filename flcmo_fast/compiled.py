"""Solve from Numba code or from C, with no Python object, no allocation and no GIL.

Pass a handle to an `@njit` function and call its methods there, or pass its `address` to C code
that includes `flcmo_fast.h`. The methods work from Python too. Their arrays are contiguous
float64 vectors. Each returns one of the status codes below, and a refused call changes nothing.
"""

from __future__ import annotations

import ctypes
import inspect
import operator
from pathlib import Path
from typing import Any, NoReturn

from flcmo_fast.api.handles.abi import (
    BAD_SIZE,
    BAD_VALUE,
    BUSY,
    FAILED,
    GET_MULTIPLIERS,
    GET_V,
    OK,
    PROX,
    RESET,
    SET_A,
    SET_B,
    SET_BOUNDS,
    SET_C,
    SET_D,
    SET_G,
    SET_H,
    SET_Q,
    SET_W,
    SET_WEIGHT,
    SOLVE,
    STEP,
    UNSUPPORTED,
    Head,
)
from flcmo_fast.api.handles.prox_calls import new_prox_handle
from flcmo_fast.core.codes import (
    DIVERGED,
    FIXED_POINT,
    INACCURATE,
    INFEASIBLE,
    LOCALLY_INFEASIBLE,
    MAX_ITER,
    RUNNING,
    SOLVED,
    UNBOUNDED,
)
from flcmo_fast.model.checks import count
from flcmo_fast.model.problem import checked_penalty, sized
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.runtime.handle import call, writable
from flcmo_fast.runtime.record import Vector

__all__ = [
    "BAD_SIZE",
    "BAD_VALUE",
    "BUSY",
    "DIVERGED",
    "FAILED",
    "FIXED_POINT",
    "INACCURATE",
    "LOCALLY_INFEASIBLE",
    "INFEASIBLE",
    "MAX_ITER",
    "OK",
    "RUNNING",
    "SOLVED",
    "UNBOUNDED",
    "UNSUPPORTED",
    "CompiledProx",
    "CompiledSolver",
    "get_include",
]


def get_include() -> str:
    """The folder that holds `flcmo_fast.h`."""
    return str(Path(__file__).parent / "include")


class _Binding:
    """Numba asks an argument for `_numba_type_`. Only then is it imported and taught the class."""

    def __init__(self, cls: type) -> None:
        self._class: Any = cls

    def __get__(self, handle: Any, cls: type) -> Any:
        if handle is None:  # a tool that lists the members of the class
            return self
        from flcmo_fast.runtime.binding import bind

        self._class._numba_type_ = bind(self._class)
        return self._class._numba_type_


def _bound(cls: Any) -> Any:
    """The fields that the class annotates are those of its `Head`."""
    cls._numba_type_ = _Binding(cls)
    for name in inspect.get_annotations(cls):
        setattr(cls, name, property(operator.attrgetter(f"_head.{name}")))
    return cls


class _Handle:
    def __init__(self, head: Head) -> None:
        self._head, self._address = head, ctypes.addressof(head)

    @property
    def address(self) -> int:
        """The `flcmo_handle *` for C code. It is valid while this object lives."""
        return self._address

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            f"a {type(self).__name__} belongs to its process and cannot be copied or pickled; "
            "send what it was made from, and make another"
        )


@_bound
class CompiledSolver(_Handle):
    """What `Solver.compiled` returns: a solver of its own, which shares only the factor.

    Attributes
    ----------
    n, m : int
        The variables, and the rows of C and G together.
    iterations, feasibility, optimality, intercept
        Of the last solve.

    Examples
    --------
    >>> handle = fl.Solver(fl.Quadratic(np.eye(2)), None, C=[1, 1]).compiled()
    >>> x = np.empty(2)
    >>> handle.set_d(np.array([-1.0])) == fl.compiled.OK
    True
    >>> handle.solve(x) == fl.compiled.SOLVED, x
    (True, array([0.5, 0.5]))
    """

    n: int  # variables
    m: int  # rows of C and G together
    iterations: int  # of the last solve, as are the next three
    feasibility: float
    optimality: float
    intercept: float

    def __init__(self, head: Head) -> None:
        if not isinstance(head, Head):
            raise TypeError("a CompiledSolver is made by Solver.compiled()")
        super().__init__(head)

    def solve(self, x: Vector) -> int:
        """Solve from the present state, and write the answer to x."""
        return call(self, SOLVE, writable(x), None, 0.0)

    def step(self, x: Vector) -> int:
        """Do one iteration, and write the iterate to x. RUNNING until there is a verdict."""
        return call(self, STEP, writable(x), None, 0.0)

    def reset(self) -> int:
        """Go back to the state that the handle began with. The data stay."""
        return call(self, RESET, None, None, 0.0)

    def set_d(self, d: Vector) -> int:
        """The d of Cx + d = 0."""
        return call(self, SET_D, d, None, 0.0)

    def set_h(self, h: Vector) -> int:
        """Any entry may be infinite."""
        return call(self, SET_H, h, None, 0.0)

    def set_q(self, q: Vector) -> int:
        """The linear term of a `Quadratic`."""
        return call(self, SET_Q, q, None, 0.0)

    def set_b(self, b: Vector) -> int:
        """The target of `LeastSquares` or `Huber`."""
        return call(self, SET_B, b, None, 0.0)

    def set_weight(self, weight: Vector) -> int:
        """The ℓ1 weight of each variable, where g is `L1`, `ElasticNet`, `Box` or None."""
        return call(self, SET_WEIGHT, weight, None, 0.0)

    def set_bounds(self, lower: Vector, upper: Vector) -> int:
        """The bounds of each variable, for the same penalties."""
        return call(self, SET_BOUNDS, lower, upper, 0.0)

    def set_W(self, values: Vector) -> int:
        """The W of a `Quadratic`: a dense one by rows, a sparse one as its canonical CSR data."""
        return call(self, SET_W, values, None, 0.0)

    def set_A(self, values: Vector) -> int:
        """The A of a loss, in the same order."""
        return call(self, SET_A, values, None, 0.0)

    def set_C(self, values: Vector) -> int:
        """The C of Cx + d = 0, in the same order."""
        return call(self, SET_C, values, None, 0.0)

    def set_G(self, values: Vector) -> int:
        """The G of Gx ≤ h, in the same order."""
        return call(self, SET_G, values, None, 0.0)

    def get_multipliers(self, out: Vector) -> int:
        """Write λ to `out`: for the rows of C, then for those of G."""
        return call(self, GET_MULTIPLIERS, writable(out), None, 0.0)

    def get_v(self, out: Vector) -> int:
        """Write the controller's v to `out`."""
        return call(self, GET_V, writable(out), None, 0.0)


@_bound
class CompiledProx(_Handle):
    """The prox of a penalty, for Numba or C code.

    Parameters
    ----------
    g : penalty or None
    n : int
        The number of variables.

    Examples
    --------
    >>> x = np.array([4.0, 0.5])
    >>> fl.compiled.CompiledProx(fl.L1(1.0), 2).prox(x, 1.0, x) == fl.compiled.OK, x
    (True, array([3., 0.]))
    """

    n: int

    def __init__(self, g: Penalty | None, n: int) -> None:
        n = count("n", n, 1)
        super().__init__(new_prox_handle(sized(checked_penalty(g), n), n))

    def prox(self, v: Vector, step: float, out: Vector) -> int:
        """Write the x that minimises g(x) + ‖x − v‖²/(2·step) to `out`, which may be v."""
        return call(self, PROX, v, writable(out), step)
