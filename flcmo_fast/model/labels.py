"""Labelled input, from pandas or xarray: where two arguments label the same things, labels decide.

The first labelled argument fixes the order, and later ones are put in it. Neither library is
imported; their objects are known by their attributes.
"""

import collections
import numbers
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias, cast

import numpy as np

from flcmo_fast.model.checks import real_array, warn
from flcmo_fast.model.describe import Described
from flcmo_fast.runtime.record import Indices

_SHOWN = 5  # labels in a message
_PLAIN = frozenset({np.ndarray, float, int, list, tuple, type(None)})

# The label of a place that no argument has named yet, as beside a labelled slice of `Blocks`.
BLANK = ...

Labels: TypeAlias = Sequence[Hashable]
# What an axis runs over. "samples" are the rows of A; "problems" are the rows of a batch.
Things: TypeAlias = Literal[
    "variables", "samples", "equations", "inequalities", "groups", "problems"
]

# What the data of an update have an entry for.
DATA: dict[str, Things] = {"d": "equations", "h": "inequalities", "q": "variables", "b": "samples"}


class Axis(NamedTuple):
    owner: str  # the argument that the labels come from
    labels: Labels
    default: bool = False  # whether they are 0, 1, 2, …, as pandas numbers what has no labels


Axes: TypeAlias = dict[Things, Axis]
PlainAxes: TypeAlias = dict[Things, tuple[str, Labels, bool]]


def labels_of(value: Any) -> Sequence[Labels | None]:
    """The labels along each dimension; none at all for an unlabelled value."""
    if hasattr(type(value), "indexes") and hasattr(type(value), "dims"):  # xarray
        return [value.indexes.get(dimension) for dimension in value.dims]
    if hasattr(type(value), "stack_labels"):  # from `hstack`
        return value.stack_labels
    if hasattr(value, "iloc"):  # pandas
        return () if hasattr(value, "__dask_graph__") else value.axes
    # Tables that label no rows: Arrow's, and Polars'.
    columns = getattr(value, "column_names", None) or getattr(value, "columns", None)
    named = isinstance(columns, list) and all(isinstance(name, str) for name in columns)
    return (None, columns) if named else ()


def is_labelled(value: object) -> bool:
    return type(value) not in _PLAIN and any(labels is not None for labels in labels_of(value))


def are_integers(labels: Labels) -> bool:
    kind = getattr(getattr(labels, "dtype", None), "kind", "O")
    return kind in "iu" or (kind == "O" and all(isinstance(k, numbers.Integral) for k in labels))


def are_default(labels: Labels) -> bool:
    return are_integers(labels) and np.array_equal(np.asarray(labels), np.arange(len(labels)))


def align(axes: Axes, name: str, value: Any, *things: Things | None, strict: bool = True) -> Any:
    """The value in the order that `axes` has for those things; `axes` learns what it lacks.

    `things` says what each dimension runs over. A vector may come as a row or a column, and a
    matrix as a vector: one row, or one column if only its rows matter.
    See `match` for `strict`.
    """
    if type(value) in _PLAIN or not (found := labels_of(value)):
        return value
    if len(found) == 2 and len(things) == 1 and 1 in value.shape:
        things = (things[0], None) if value.shape[1] == 1 else (None, things[0])
    elif len(found) == 1 and things[-1] is None:
        things = things[:1]
    if len(found) > len(things):
        return value  # the check of its shape will refuse it
    for dimension in range(-1, -len(found) - 1, -1):  # a square matrix keeps its columns' order
        labels, kind = found[dimension], things[dimension]
        if labels is not None and kind is not None:
            owner = name if len(found) == 1 else f"the {('rows', 'columns')[dimension]} of {name}"
            order = match(axes, kind, Axis(owner, labels, are_default(labels)), strict)
            if order is not None and hasattr(value, "stack_labels"):  # its blocks keep their dtypes
                value = value[:, order] if dimension == -1 else value[order]
            elif order is not None:
                value = np.asarray(value).take(order, dimension)
    return value


def match(axes: Axes, things: Things, given: Axis, strict: bool = True) -> Indices | None:
    """Where `given` has each of the known labels; None if it is to be read as it stands.

    Integers that are not the other side's labels are taken for the row numbers of some table,
    and say nothing. If `strict`, two sets of integers must match unless one is the default.
    """
    known = axes.setdefault(things, given)
    if known.labels is given.labels or _equal(known.labels, given.labels):
        return None
    if has_blanks(known.labels):
        if given.default or len(given.labels) != len(known.labels):
            return None
        known = axes[things] = known._replace(labels=_filled(known.labels, given.labels))
    integers = are_integers(known.labels), are_integers(given.labels)
    # A table from a CSV file has 7 in its index but "7" among its columns.
    as_text = integers[0] != integers[1] and not (known.default or given.default)
    wanted, held = _keys(known.labels, as_text), _keys(given.labels, as_text)
    if wanted == held:
        return None
    places = {label: place for place, label in enumerate(held)}
    if len(wanted) == len(held) == len(places) and places.keys() == set(wanted):
        if known.default or given.default:
            plain, other = (known, given) if known.default else (given, known)
            warn(
                f"the labels of {plain.owner} are 0, 1, 2, …, and those of {other.owner} are the "
                "same numbers in another order, so they are matched by label. To match them by "
                "position, pass .to_numpy(); to keep this, give both one order with .reindex()"
            )
        return np.array([places[label] for label in wanted], np.int64)
    if not (known.default or given.default):
        if not any(integers) or (strict and all(integers)):
            raise ValueError(_mismatch(known, given))
        if len(wanted) == len(held):
            warn(
                f"{_mismatch(known, given)}. The integers are taken for row numbers, so the two "
                "are matched by position. Give both the same labels, or pass .to_numpy()"
            )
    if (known.default or not integers[1]) and integers[0] and len(wanted) == len(held):
        axes[things] = given  # real names take the place of row numbers
    return None


def has_blanks(labels: Labels) -> bool:
    return isinstance(labels, list) and any(label is BLANK for label in labels)


def joined_axis(owner: str, size: int, parts: Iterable[tuple[int, Axis | None]]) -> Axis | None:
    """An axis of that size, from the start and the labels of some of its slices.

    None if they name no place. Row numbers name none, unless their slice is the whole axis.
    """
    named = [(start, axis) for start, axis in parts if axis is not None]
    if len(named) == 1 and len(named[0][1].labels) == size:
        return named[0][1]
    named = [(start, axis) for start, axis in named if not axis.default]
    if not named:
        return None
    labels: list[Hashable] = [BLANK] * size
    for start, axis in named:
        labels[start : start + len(axis.labels)] = axis.labels
    return Axis(owner, labels)


def _filled(labels: Labels, others: Labels) -> list[Hashable]:
    """The blanks take those of the other labels that are left over, in their order.

    If the counts differ, each takes the other label at its place, and the caller's match says why.
    """
    taken = collections.Counter(label for label in labels if label is not BLANK)
    if taken and are_integers([*taken]) and not are_integers(others):
        others = range(len(labels))  # so that the rules for row numbers apply
    blanks, left = len(labels) - taken.total(), []
    for label in others:
        taken[label] -= 1
        if taken[label] < 0:
            left.append(label)
    pairs = list(zip(labels, others, strict=True))
    if len(left) != blanks or all(own is BLANK or own == other for own, other in pairs):
        return [other if own is BLANK else own for own, other in pairs]
    spare = iter(left)
    return [next(spare) if label is BLANK else label for label in labels]


def _mismatch(known: Axis, given: Axis) -> str:
    faults = []
    for one, other in ((given, known), (known, given)):
        others, counts = set(other.labels), collections.Counter(one.labels)
        if alone := [label for label in counts if label not in others]:
            faults.append(f"{listed(alone)} only in {one.owner}")
        if repeated := [label for label, count in counts.items() if count > 1]:
            faults.append(f"{listed(repeated)} more than once in {one.owner}")
    return f"the labels of {given.owner} do not match those of {known.owner}: {'; '.join(faults)}"


def listed(labels: Labels) -> str:
    shown = ", ".join(repr(str(k)) if isinstance(k, str) else str(k) for k in labels[:_SHOWN])
    return shown + (f" and {len(labels) - _SHOWN} more" if len(labels) > _SHOWN else "")


def _equal(first: Any, second: Any) -> bool:
    """The quick test of two pandas indexes."""
    return hasattr(first, "equals") and hasattr(second, "equals") and first.equals(second)


def _keys(labels: Labels, as_text: bool) -> list[Hashable]:
    """With None for NaN, which equals nothing."""
    if as_text:
        return [str(label) for label in labels]
    return [None if isinstance(label, float) and label != label else label for label in labels]


def per_group(name: str, value: Any, labels: Any) -> tuple[Any, Axis]:
    """A value for each group, in the sorted order of the groups' labels; and that order."""
    groups = Axis("the groups", cast(Labels, np.unique(np.asarray(labels))))
    _warn_of_categories(name, value, labels, groups.labels)
    return align({"groups": groups}, name, value, "groups"), groups


def _warn_of_categories(name: str, value: Any, labels: Any, groups: Labels) -> None:
    """A plain vector may have been meant to follow the categories of a categorical."""
    categories = getattr(getattr(labels, "dtype", None), "categories", None)
    if not isinstance(categories, Iterable) or (values := real_array(name, value)).size < 2:
        return
    own = [axis for axis in labels_of(value) if axis is not None and len(axis) == values.size]
    if any(not are_default(axis) or list(axis) == list(groups) for axis in own):
        return  # its labels decide
    places = {group: place for place, group in enumerate(groups)}
    stated = [category for category in categories if category in places]
    order, values = [places[category] for category in stated], values.ravel()
    if values.size == len(order) and (values[order] != values).any():
        warn(
            f"{name} has no labels, so it follows the sorted order of the groups "
            f"({listed(groups)}), and not that of their categories ({listed(stated)}). "
            "Pass a Series whose index names the groups"
        )


def plain_axes(axes: Axes) -> PlainAxes:
    """For a pickle, which holds no class of ours but the public ones."""
    return {things: (owner, list(labels), flag) for things, (owner, labels, flag) in axes.items()}


def restored_axes(stored: PlainAxes) -> Axes:
    return {things: Axis(*axis) for things, axis in stored.items()}


class Labelled(Described):
    """Remembers the labels of its arguments, in a pickle too."""

    axes: Axes = {}  # never changed in place once the object is built
    _labelled: tuple[str, ...] = ()  # the arguments that follow their labels into another order

    def follow(self, variables: Axis, arguments: tuple[str, ...]) -> None:
        """Note, while it is built, that those arguments came with these labels."""
        self.axes, self._labelled = {"variables": variables}, arguments

    @property
    def _labels(self) -> tuple[PlainAxes, tuple[str, ...]]:
        return plain_axes(self.axes), self._labelled

    @_labels.setter
    def _labels(self, stored: tuple[PlainAxes, tuple[str, ...]]) -> None:
        self.axes, self._labelled = restored_axes(stored[0]), stored[1]

    def __reduce__(self) -> tuple[Any, ...]:
        *call, state = super().__reduce__()
        if self.axes:  # the loader assigns the second of two dictionaries with setattr
            attributes, slots = state if isinstance(state, tuple) else (state, {})
            state = attributes, slots | {"_labels": self._labels}
        return *call, state
