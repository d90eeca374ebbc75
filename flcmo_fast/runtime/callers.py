"""Python functions that call built kernels. The dispatcher in C follows a plan packed here."""

import ctypes
import pickle
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from flcmo_fast.runtime.built import Library
from flcmo_fast.runtime.kinds import BOOL, FLOAT, INT, OBJECT, ArrayKind, Kind, Signature
from flcmo_fast.runtime.sources import words_symbol

# `plan` and `parameter` of the dispatcher, and the start of Numba's record of an exception.
_PLAN, _PARAMETER = struct.Struct("Pq32s"), struct.Struct("Pqqqq")
_EXCEPTION = struct.Struct("PiPPi")
_CODES: dict[Kind, str] = {FLOAT: "d", INT: "q", BOOL: "?", OBJECT: "O"}


def new_caller(
    library: Library,
    symbol: str,
    kinds: Signature,
    like: Sequence[Any] | None = None,
    otherwise: Callable[..., Any] | None = None,
) -> Callable[..., Any]:
    """It takes arguments of exactly the types of `like`, and hands any others to `otherwise`.

    Without `like` it checks nothing.
    """
    result = library.results[symbol].encode()
    plan = _PLAN.pack(library.address(words_symbol(symbol)), len(kinds), result)
    types = [type(value) for value in like or ()]
    for k, kind in enumerate(kinds):
        checked = id(types[k]) if like and kind != OBJECT else 0
        if isinstance(kind, ArrayKind):
            dtype = like[k].dtype if like else np.dtype(kind.dtype)
            plan += _PARAMETER.pack(checked, ord("A"), ord(dtype.char), dtype.itemsize, kind.ndim)
        else:
            plan += _PARAMETER.pack(checked, ord(_CODES.get(kind, "R")), 0, 0, 0)
    return library.dispatcher.bind((plan, otherwise, types))  # which keeps the types alive


def raise_compiled(address: int) -> None:
    """The dispatcher calls this with Numba's record of what compiled code has raised."""
    pickled, size, _, _, dynamic = _EXCEPTION.unpack(ctypes.string_at(address, _EXCEPTION.size))
    if dynamic:  # its arguments were computed, by a user's `@njit` function
        from flcmo_fast.runtime.compiler.exceptions import raise_again

        raise_again(address)
    kind, arguments, _ = pickle.loads(ctypes.string_at(pickled, size))
    raise kind(*arguments or ())
