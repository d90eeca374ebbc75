"""Users' functions as records: `@njit` ones are called directly, others through Python.

Either kind gets a copy of its argument, and what it returns is copied too.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from flcmo_fast.linalg.vectors import copy
from flcmo_fast.model.checks import real_array
from flcmo_fast.runtime.host import is_compiled, require_vector_result
from flcmo_fast.runtime.jit import foreign
from flcmo_fast.runtime.lowering import call_python
from flcmo_fast.runtime.record import PythonFunction, Record, Vector, virtual

_serial = itertools.count()


class UserMap(Record):
    @virtual
    def apply(self, x: Vector, step: float, out: Vector) -> None:
        """out = function(x), or function(x, step) for a prox."""


class _Interpreted(UserMap):
    buffer: Vector  # x and the step going in, the result coming out
    call: PythonFunction

    def apply(self, x: Vector, step: float, out: Vector) -> None:
        buffer = self.buffer
        copy(x, buffer)
        buffer[x.size] = step
        call_python(self.call)
        copy(buffer[: x.size], out)


def user_value(function: Callable[..., Any], x: Vector) -> float:
    value = real_array("the result of value", function(x.copy()))
    if value.size != 1:
        raise ValueError(f"value must return one number, but it returned shape {value.shape}")
    return float(value.item())


def user_cost(function: Callable[..., Any]) -> float:
    """Unknown, so high: the loop then returns to Python often enough for the clock and Ctrl-C."""
    return 2e5 if is_compiled(function) else 5e6


def user_map(name: str, function: Callable[..., Any], n: int, stepped: bool) -> UserMap:
    if is_compiled(function):
        return _compiled(name, function, stepped)()
    buffer = np.empty(n + 1)

    def call() -> None:
        x = buffer[:n].copy()
        result = function(x, float(buffer[n])) if stepped else function(x)
        result = real_array(f"the result of {name}", result)
        if result.size != n or result.ndim > 1:
            raise ValueError(f"{name} must return shape {(n,)}, but it returned {result.shape}")
        buffer[:n] = result

    return _Interpreted(buffer=buffer, call=call)


@functools.cache
def _compiled(name: str, function: Any, stepped: bool) -> Any:
    """A record class for the function. It is compiled once in a process, and never cached."""
    require_vector_result(name, function, stepped)
    wrong_size = f"{name} must return an entry for each variable, but it returned another number"

    def apply(self: UserMap, x: Vector, step: float, out: Vector) -> None:
        argument = np.empty(x.size)
        copy(x, argument)
        result = function(argument, step) if stepped else function(argument)
        if len(result) != out.size:
            raise ValueError(wrong_size)
        for i in range(out.size):
            out[i] = result[i]

    namespace = {"__module__": __name__, "apply": foreign(apply)}
    metaclass: Any = type(UserMap)
    return metaclass(f"_Compiled{next(_serial)}", (UserMap,), namespace)
