"""The columns of X, which users pick by name or by position."""

import difflib
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flcmo_fast.model.checks import parameter
from flcmo_fast.runtime.record import Indices, Vector


def is_keyed(value: Any) -> bool:
    """Whether it is a dict or a pandas Series."""
    return hasattr(value, "items")


class Features:
    def __init__(self, fitted: Any) -> None:
        self.count: int = fitted.n_features_in_
        self.names = getattr(fitted, "feature_names_in_", None)
        self._places = {} if self.names is None else {key: j for j, key in enumerate(self.names)}

    def label(self, column: int) -> str:
        return str(column) if self.names is None else repr(self.names[column])

    def holds(self, key: Any) -> bool:
        """False for a name that X, which has names, lacks."""
        return self.names is None or not isinstance(key, str) or key in self._places

    def place(self, argument: str, key: Any) -> int:
        if isinstance(key, numbers.Integral) and not isinstance(key, bool):
            if not -self.count <= int(key) < self.count:
                raise ValueError(f"{argument} has column {key}, but X has {self.count} columns")
            return int(key) % self.count
        if not isinstance(key, str):
            raise TypeError(f"{argument} must pick columns by name or position, not by {key!r}")
        if self.names is None:
            raise ValueError(
                f"{argument} names the column {key!r}, but X has no column names; pass a "
                'DataFrame, and in a Pipeline call set_output(transform="pandas")'
            )
        if key not in self._places:
            close = difflib.get_close_matches(key, self._places, 1)
            hint = f"; did you mean {close[0]!r}?" if close else ""
            raise ValueError(f"{argument} names {key!r}, which is no column of X{hint}")
        return self._places[key]

    def places(self, argument: str, keys: Any) -> Indices:
        keys = keys if np.iterable(keys) and not isinstance(keys, str) else [keys]
        return np.array([self.place(argument, key) for key in keys], np.int64)

    def mask(self, argument: str, selection: Any) -> NDArray[np.bool_]:
        """From None, one column, several, or a boolean for each."""
        mask = np.zeros(self.count, bool)
        if selection is None:
            return mask
        if np.ndim(selection) == 1 and np.asarray(selection).dtype == bool:
            return np.not_equal(self.values(argument, np.asarray(selection), 0.0), 0.0)
        mask[self.places(argument, selection)] = True
        return mask

    def values(
        self, argument: str, value: Any, default: float, least: float = -np.inf
    ) -> float | Vector:
        """From None, a number, a vector, or a mapping from some columns to their numbers."""
        if value is None:
            return default
        infinite = bool(np.isinf(default))
        if is_keyed(value):
            given, value = dict(value.items()), np.full(self.count, default)
            entries = parameter(argument, list(given.values()), infinite=infinite)
            value[self.places(argument, given)] = entries
        values = parameter(argument, value, least, infinite)
        if not isinstance(values, float) and values.size != self.count:
            raise ValueError(
                f"{argument} has {values.size} entries, but X has {self.count} columns"
            )
        return values
