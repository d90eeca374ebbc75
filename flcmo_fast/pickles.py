"""Versioned pickles. They hold a public name and constructor arguments, never internals."""

import importlib
import inspect
from typing import Any, Self

FORMAT = 1


class Stored:
    """Pickles as a call of its constructor, whose arguments it keeps under their own names."""

    def _arguments(self) -> dict[str, Any]:
        names = inspect.signature(type(self)).parameters
        return {name: _plain(getattr(self, name)) for name in names}

    def __reduce__(self) -> tuple[Any, ...]:
        cls = type(self)
        public = getattr(importlib.import_module("flcmo_fast"), cls.__name__, None) is cls
        return restore, (FORMAT, cls.__name__ if public else cls, self._arguments())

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


def restore(version: int, kind: Any, arguments: dict[str, Any]) -> Any:
    """Every pickle names this function, so it keeps its module and its name."""
    if version > FORMAT:
        raise ValueError(
            f"this pickle has format {version}, but flcmo_fast reads up to {FORMAT}; upgrade it"
        )
    if isinstance(kind, str):
        kind = getattr(importlib.import_module("flcmo_fast"), kind)
    return kind._restore(arguments)
