"""Versioned pickles. They hold a public name and constructor arguments, never internals.

Format 2 adds the attributes that a user has set, as pickle's ordinary state, so that they may
refer back to their owner; and it stores a user's subclass as a call of our own constructor.
"""

import copy
import dis
import functools
import importlib
import inspect
import sys
from collections.abc import Callable
from typing import Any, Self

FORMAT = 2


class Stored:
    """Pickles as a call of its constructor, whose arguments it keeps under their own names."""

    def _arguments(self) -> dict[str, Any]:
        names = inspect.signature(public_base(type(self))).parameters
        return {name: _plain(getattr(self, name)) for name in names}

    def _fill(self, arguments: dict[str, Any]) -> None:
        """Make this blank object what `_arguments` described."""
        public_base(type(self)).__init__(self, **arguments)  # type: ignore[misc]

    def __reduce__(self) -> tuple[Any, ...]:
        state: Any = self.__getstate__()
        own = own_attributes(public_base(type(self)))

        def extras(values: Any) -> Any:
            if not isinstance(values, dict):
                return values
            return {name: value for name, value in values.items() if name not in own}

        # A class with __slots__ has two dictionaries.
        state = tuple(map(extras, state)) if isinstance(state, tuple) else extras(state)
        return *reduced(self, self._arguments()), state

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        parts = self.__reduce__()
        copy.deepcopy(parts[1], memo)  # if an argument refers back, this makes the copy already
        return memo[id(self)] if id(self) in memo else copy._reconstruct(self, memo, *parts)  # type: ignore[attr-defined]

    def _twin(self) -> Self:
        """A shallow copy that skips the constructor's checks."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin


class ProcessCache(dict[str, Any]):
    """Holds what belongs to this process, such as records, and reaches another one empty."""

    def __reduce__(self) -> tuple[Any, ...]:
        return ProcessCache, ()


def _plain(value: Any) -> Any:
    """A checked matrix is stored as the array that it wraps."""
    return value.source if type(value).__module__.startswith("flcmo_fast.model.matrices") else value


def _public_name(kind: type) -> str | None:
    for prefix in ("", "estimators.", "network."):
        package = sys.modules.get(f"flcmo_fast.{prefix}"[:-1])
        if getattr(package, kind.__name__, None) is kind:
            return prefix + kind.__name__
    return None


def public_base(kind: type) -> type:
    """The public class that it is or derives from; itself if there is none."""
    return next((base for base in kind.__mro__ if _public_name(base)), kind)


@functools.cache
def own_attributes(kind: type) -> frozenset[str]:
    """The names that our classes declare or that their methods assign; the rest are the user's."""
    names: set[str] = set()
    for base in (base for base in kind.__mro__ if base.__module__.startswith("flcmo_fast")):
        names.update(vars(base), inspect.get_annotations(base))
        for method in filter(inspect.isfunction, vars(base).values()):
            steps = dis.get_instructions(method)
            names.update(step.argval for step in steps if step.opname == "STORE_ATTR")
    return frozenset(names)


def reduced(thing: Any, arguments: dict[str, Any]) -> tuple[Any, ...]:
    """What `__reduce__` returns. Only a class that is not public is named by its own module."""
    if name := _public_name(type(thing)):
        return restore, (FORMAT, name, arguments)
    # A subclass may pass its own methods, which cannot be stored before it exists.
    methods = {k: v.__name__ for k, v in arguments.items() if getattr(v, "__self__", 0) is thing}
    return restore, (FORMAT, type(thing), arguments | dict.fromkeys(methods), methods)


def restore(
    version: int, kind: Any, arguments: dict[str, Any], methods: dict[str, str] | None = None
) -> Any:
    """Every pickle names this function, so it keeps its module and its name."""
    if version > FORMAT:
        raise ValueError(
            f"this pickle has format {version}, but flcmo_fast reads up to {FORMAT}; upgrade it"
        )
    if isinstance(kind, str):
        package, _, name = f"flcmo_fast.{kind}".rpartition(".")
        kind = getattr(importlib.import_module(package), name)
    if version == 1 and isinstance(arguments.get("status"), str):
        arguments["status"] = restore(1, "Status", {"value": arguments["status"]})
    if not isinstance(kind, type):  # a function such as `hstack`
        return kind(**arguments)
    if not issubclass(kind, Stored) or (version == 1 and kind._fill is Stored._fill):
        return kind(**arguments)  # format 1 holds the arguments of a subclass's own constructor
    thing = object.__new__(kind)
    if methods:
        arguments = arguments | {key: getattr(thing, name) for key, name in methods.items()}
    try:
        thing._fill(arguments)
    except (AttributeError, _Incomplete):
        _defer(thing, lambda: kind._fill(thing, arguments))
    return thing


class _Incomplete(RuntimeError):
    """An argument is itself still being loaded."""


def _defer(thing: Any, fill: Callable[[], None]) -> None:
    """Fill it at first use. In a cycle, a user's operator or function may lack its data yet."""
    kind = type(thing)

    def wake(self: Any, name: str) -> Any:
        if name not in ("__class__", "__dict__", "__setstate__"):  # which the loading itself reads
            object.__setattr__(self, "__class__", kind)
            try:
                fill()
            except (AttributeError, _Incomplete) as error:
                object.__setattr__(self, "__class__", waiting)
                raise _Incomplete(f"cannot restore a {kind.__name__}: {error}") from error
        return object.__getattribute__(self, name)

    waiting = type(kind.__name__, (kind,), {"__getattribute__": wake, "__slots__": ()})
    object.__setattr__(thing, "__class__", waiting)
