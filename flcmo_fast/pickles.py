"""Versioned pickles. They hold a public name and constructor arguments, never internals."""

import importlib
import inspect
import sys
from typing import Any, Self

FORMAT = 1


class Stored:
    """Pickles as a call of its constructor, whose arguments it keeps under their own names."""

    def _arguments(self) -> dict[str, Any]:
        names = inspect.signature(type(self)).parameters
        return {name: _plain(getattr(self, name)) for name in names}

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(type(self), self._arguments())

    @classmethod
    def _restore(cls, arguments: dict[str, Any]) -> Any:
        return cls(**arguments)

    def _twin(self) -> Self:
        """A shallow copy that skips the constructor's checks."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin


def _plain(value: Any) -> Any:
    """A checked matrix is stored as the array that it wraps."""
    return getattr(value, "source", value)


def reduced(cls: type, arguments: dict[str, Any]) -> tuple[Any, ...]:
    """What `__reduce__` returns. Only a class that is not public is named by its own module."""
    for prefix in ("", "estimators.", "network."):
        package = sys.modules.get(f"flcmo_fast.{prefix}"[:-1])
        if getattr(package, cls.__name__, None) is cls:
            return restore, (FORMAT, prefix + cls.__name__, arguments)
    return restore, (FORMAT, cls, arguments)


def restore(version: int, kind: Any, arguments: dict[str, Any]) -> Any:
    """Every pickle names this function, so it keeps its module and its name."""
    if version > FORMAT:
        raise ValueError(
            f"this pickle has format {version}, but flcmo_fast reads up to {FORMAT}; upgrade it"
        )
    if isinstance(kind, str):
        package, _, name = f"flcmo_fast.{kind}".rpartition(".")
        kind = getattr(importlib.import_module(package), name)
    return kind._restore(arguments)
