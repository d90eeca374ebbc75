"""Users' functions as records: `@njit` ones are called directly, others through Python.

Either kind gets a copy of its argument, and what it returns is copied too.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from flcmo_fast.linalg.vectors import copy
from flcmo_fast.model.checks import real_array
from flcmo_fast.runtime.host import is_compiled, result_dimensions
from flcmo_fast.runtime.jit import foreign
from flcmo_fast.runtime.lowering import call_python
from flcmo_fast.runtime.record import PythonFunction, Record, Vector, virtual

_serial = itertools.count()


class UserMap(Record):
    @virtual
    def apply(self, x: Vector, step: float, out: Vector) -> None:
        """out = function(x), or function(x, step) for a prox."""


class _Compiled(UserMap):
    width: int  # the last axis of the result


class _Interpreted(UserMap):
    buffer: Vector  # x and the step going in, the result coming out
    call: PythonFunction

    def apply(self, x: Vector, step: float, out: Vector) -> None:
        buffer = self.buffer
        copy(x, buffer)
        buffer[x.size] = step
        call_python(self.call)
        copy(buffer[: out.size], out)


def user_value(function: Callable[..., Any], x: Vector) -> float:
    value = real_array("the result of value", function(x.copy()))
    if value.size != 1:
        raise ValueError(f"value must return one number, but it returned shape {value.shape}")
    return float(value.item())


def user_cost(function: Callable[..., Any]) -> float:
    """Unknown, so high: the loop then returns to Python often enough for the clock and Ctrl-C."""
    return 2e5 if is_compiled(function) else 5e6


def user_map(
    name: str,
    function: Callable[..., Any],
    n: int,
    stepped: bool = False,
    shape: tuple[int, ...] | None = None,
) -> UserMap:
    """The result has that shape, by default that of x. A leading axis of one may be left out."""
    if is_compiled(function):
        return _compiled(name, function, stepped, shape is None)(width=(shape or (n,))[-1])
    wanted = (n,) if shape is None else shape
    shapes = (wanted, wanted[1:]) if wanted[0] == 1 else (wanted,)

    def write(x: Vector, step: float, out: Vector) -> None:
        result = real_array(f"the result of {name}", function(x, step) if stepped else function(x))
        if result.shape not in shapes and not result.size == out.size == 1:
            raise ValueError(f"{name} must return shape {wanted}, but it returned {result.shape}")
        out[:] = result.ravel()

    return interpreted_map(write, n, math.prod(wanted))


def interpreted_map(write: Callable[[Vector, float, Vector], None], n: int, size: int) -> UserMap:
    """`write(x, step, out)` fills an `out` of that size."""
    buffer = np.empty(max(n + 1, size))
    x, out = buffer[:n], buffer[:size]
    return _Interpreted(buffer=buffer, call=lambda: write(x.copy(), float(buffer[n]), out))


def foreign_map(apply: Callable[..., None], base: type[UserMap]) -> Any:
    """A record class around a user's function. It is compiled once in a process, never cached."""
    metaclass: Any = type(UserMap)
    namespace = {"__module__": __name__, "apply": foreign(apply)}
    return metaclass(f"_Compiled{next(_serial)}", (base,), namespace)


@functools.cache
def _compiled(name: str, function: Any, stepped: bool, like_x: bool) -> Any:
    dimensions = result_dimensions(name, function, stepped, like_x)
    is_number, is_table = dimensions == 0, dimensions == 2
    wrong_size = (
        f"{name} must return an entry for each variable, but it returned another number"
        if like_x
        else f"{name} returned another shape than the problem needs"
    )

    def apply(self: _Compiled, x: Vector, step: float, out: Vector) -> None:
        argument = np.empty(x.size)
        copy(x, argument)
        result = function(argument, step) if stepped else function(argument)
        if is_number:
            if out.size != 1:
                raise ValueError(wrong_size)
            out[0] = result
        elif is_table:
            if result.size != out.size or result.shape[1] != self.width:
                raise ValueError(wrong_size)
            for i in range(result.shape[0]):
                for j in range(self.width):
                    out[i * self.width + j] = result[i, j]
        else:
            if len(result) != out.size or out.size != self.width:
                raise ValueError(wrong_size)
            for i in range(out.size):
                out[i] = result[i]

    return foreign_map(apply, _Compiled)
