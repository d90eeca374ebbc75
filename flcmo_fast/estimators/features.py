"""The columns of X, which users pick by name or by position."""

import collections
import difflib
import numbers
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flcmo_fast.model.checks import parameter, warn
from flcmo_fast.model.labels import Labels, are_default, are_integers, labels_of, listed
from flcmo_fast.runtime.record import Indices, Vector

Columns: TypeAlias = str | int | Iterable[str | int] | ArrayLike  # one, several, or a mask
PerColumn: TypeAlias = ArrayLike | Mapping[Any, float]


def column_labels(X: object) -> list[Hashable] | None:
    found = labels_of(X)
    return None if len(found) != 2 or found[1] is None else list(found[1])


def entries(value: Any) -> tuple[Labels | None, list[Any]]:
    """The keys and values of a dict or a labelled vector; the keys are None for anything else."""
    if isinstance(value, Mapping):
        return list(value), list(value.values())
    found = labels_of(value)
    if len(found) == 2 and 1 in value.shape:  # a frame of one row or one column
        found = found[:1] if value.shape[1] == 1 else found[1:]
    if len(found) != 1 or found[0] is None:
        return None, []
    return list(found[0]), np.asarray(value, dtype=object).ravel().tolist()


def _is_integer(key: object) -> TypeGuard[int]:
    return isinstance(key, numbers.Integral) and not isinstance(key, bool)


class Features:
    """An integer is a position, but in a pandas index it is a name wherever X has that name."""

    def __init__(self, count: int, names: Labels | None) -> None:
        self.count, self.names = count, names
        self._places = {key: j for j, key in enumerate(names or ())}

    def label(self, column: int) -> str:
        return str(column) if self.names is None else listed([self.names[column]])

    def lacks(self, key: Hashable, named: bool) -> bool:
        """True for a name that X, which has names, does not have."""
        is_name = named or not _is_integer(key)
        return self.names is not None and is_name and key not in self._places

    def are_names(self, argument: str, labels: Labels, instead: str) -> bool:
        """Whether a pandas index names columns. Integers may be only some table's row numbers."""
        if not are_integers(labels):
            return True
        if self.names is None:
            return False
        if all(key in self._places for key in labels):
            if are_default(labels) and list(self.names[: len(labels)]) != list(labels):
                warn(
                    f"{argument} is labelled 0, 1, 2, …, and X has columns of those names in "
                    "other places, so it is matched by name. To match it by position, pass "
                    ".to_numpy(); to keep this, pass .reindex(X.columns)"
                )
            return True
        positions = range(-self.count, self.count)
        if are_integers(self.names) and not all(key in positions for key in labels):
            return True
        if not are_default(labels):
            warn(
                f"{argument} is labelled {listed(labels)}, which are not the names of X's columns "
                f"({listed(self.names)}), so {instead}. Label it with the names, or pass "
                ".to_numpy() to take its entries in their order"
            )
        return False

    def keys_are_names(self, argument: str, value: object, keys: Labels) -> bool:
        """The same for what `entries` found in the value. A dict's integers are positions."""
        instead = "those numbers are read as the positions of columns"
        return not isinstance(value, Mapping) and self.are_names(argument, keys, instead)

    def place(self, argument: str, key: Hashable, named: bool = False) -> int:
        if _is_integer(key) and not (named and self.names):
            if not -self.count <= int(key) < self.count:
                raise ValueError(f"{argument} has column {key}, but X has {self.count} columns")
            return int(key) % self.count
        if isinstance(key, Hashable) and not isinstance(key, bool) and key in self._places:
            if len(self._places) < self.count and list(self.names or ()).count(key) > 1:
                raise ValueError(f"{argument} names {key!r}, but X has two columns of that name")
            return self._places[key]
        if not isinstance(key, str) and not named:
            raise TypeError(f"{argument} must pick columns by name or position, not by {key!r}")
        if self.names is None:
            raise ValueError(
                f"{argument} names the column {key!r}, but X has no column names; pass a "
                'DataFrame, and in a Pipeline call set_output(transform="pandas")'
            )
        close = difflib.get_close_matches(str(key), [*map(str, self._places)], 1)
        hint = f"; did you mean {close[0]!r}?" if close and isinstance(key, str) else ""
        raise ValueError(f"{argument} names {key!r}, which is no column of X{hint}")

    def places(self, argument: str, keys: Any) -> Indices:
        """Of one column or several."""
        is_index = hasattr(keys, "get_indexer")  # such as X.columns[:2]
        keys = list(keys) if np.iterable(keys) and not isinstance(keys, str) else [keys]
        named = is_index and all(key in self._places for key in keys)
        return np.array([self.place(argument, key, named) for key in keys], np.int64)

    def distinct_places(self, argument: str, keys: Labels, named: bool) -> Indices:
        """Of the columns that some entries are for."""
        if named and list(keys) == self.names:
            return np.arange(self.count)
        places = [self.place(argument, key, named) for key in keys]
        if twice := [j for j, count in collections.Counter(places).items() if count > 1]:
            raise ValueError(f"{argument} names a column twice: {self.label(twice[0])}")
        return np.array(places, np.int64)

    def mask(self, argument: str, selection: Any) -> NDArray[np.bool_]:
        """From None, one column, several, or True or False for each."""
        mask = np.zeros(self.count, bool)
        if selection is None:
            return mask
        keys, values = entries(selection)
        if keys is None:
            values = list(selection) if np.ndim(selection) == 1 else []
        named = isinstance(selection, Mapping) or any(
            key in self._places and not _is_integer(key) for key in keys or ()
        )
        if not self._is_mask(argument, values, named):
            mask[self.places(argument, selection)] = True
        elif isinstance(selection, Mapping):
            mask[self.distinct_places(argument, list(selection), False)] = values
        elif keys and self.names and self.are_names(argument, keys, "it is read in its order"):
            mask[self.distinct_places(argument, keys, True)] = values
        else:
            mask[:] = self.values(argument, values, 0.0)
        return mask

    def _is_mask(self, argument: str, values: list[Any], named: bool) -> bool:
        """Zeros and ones are positions only if no name stands beside them and none repeats."""
        if not values or not all(isinstance(v, numbers.Real | np.bool_) for v in values):
            return False
        if not set(values) <= {0, 1}:
            return False
        if named or not any(map(_is_integer, values)):
            return True
        repeats = len(set(values)) < len(values)
        if repeats and len(values) != self.count:
            warn(
                f"{argument} looks like a mask, but it has {len(values)} entries and X has "
                f"{self.count} columns, so its zeros and ones are read as positions. Give True or "
                "False for each column, or list each position once"
            )
        return repeats and len(values) == self.count

    def values(
        self, argument: str, value: PerColumn | None, default: float, least: float = -np.inf
    ) -> float | Vector:
        """From None, a number, a vector, or a mapping from some columns to their numbers."""
        if value is None:
            return default
        keys, given = entries(value)
        if keys is not None:
            places = self.distinct_places(
                argument, keys, self.keys_are_names(argument, value, keys)
            )
            value = np.full(self.count, default)
            value[places] = parameter(argument, given, infinite=True)
        values = parameter(argument, value, least, infinite=True)
        if not isinstance(values, float) and values.size != self.count:
            raise ValueError(
                f"{argument} has {values.size} entries, but X has {self.count} columns"
            )
        return values
