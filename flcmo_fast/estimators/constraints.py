"""From an estimator's `constraints`, `groups`, `unconstrained` and `inequalities` to rows."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from flcmo_fast.estimators.features import Columns, Features, entries
from flcmo_fast.model.affine.affine import Affine, as_constraint
from flcmo_fast.model.affine.constraint import Constraint, checked_rows
from flcmo_fast.model.checks import group_numbers, parameter, warn
from flcmo_fast.model.labels import Axes, align, listed
from flcmo_fast.model.types import Array, RowsLike, Sparse
from flcmo_fast.runtime.record import Indices, Matrix, Vector

Rows: TypeAlias = tuple[RowsLike, ArrayLike | None]
Equations: TypeAlias = Literal["zero_sum"] | Affine | Rows
Groups: TypeAlias = ArrayLike | Mapping[Any, Columns]


class Inequalities(NamedTuple):
    """Gw ≤ h."""

    G: Matrix | Sparse
    h: float | Vector


def checked_constraint(
    features: Features,
    constraints: Equations | None,
    groups: Groups | None,
    unconstrained: Columns | None,
) -> Constraint | None:
    inside = (~features.mask("unconstrained", unconstrained)).nonzero()[0]
    if isinstance(constraints, str) and constraints == "zero_sum":
        if inside.size == 0:
            return None
        if groups is None:
            return widened(as_constraint(Affine.zero_sum(inside.size)), inside, features.count)
        numbered, _ = group_numbers("groups", _labels(features, groups, inside))
        return widened(as_constraint(Affine.groups(numbered)), inside, features.count)
    if groups is not None:
        raise ValueError('groups says which columns sum to zero; it needs constraints="zero_sum"')
    if constraints is None:
        return None
    if not isinstance(constraints, Affine):
        kinds = '"zero_sum", None, an Affine or a pair (C, d)'
        given = as_constraint(*_pair("constraints", constraints, kinds))
    else:
        given = as_constraint(constraints)
    # An Affine has always been usable on the plain array that a Pipeline hands on.
    axes = {} if isinstance(constraints, Affine) and features.names is None else given.axes
    places = _places(features, "constraints", "C", given.shape, axes, inside)
    if (kept := np.isin(places, inside).nonzero()[0]).size < places.size:
        given, places = given.restricted(kept), places[kept]
    return widened(given, places, features.count)


def checked_inequalities(
    features: Features, inequalities: Rows | None, unconstrained: Columns | None
) -> Inequalities | None:
    """G may omit the columns that are `unconstrained`; those that it has, it constrains."""
    if inequalities is None:
        return None
    G, h = _pair("inequalities", inequalities, "None or a pair (G, h)")
    axes: Axes = {}
    G = checked_rows("G", align(axes, "G", G, "inequalities", "variables"))
    h = 0.0 if h is None else parameter("h", align(axes, "h", h, "inequalities"), infinite=True)
    inside = (~features.mask("unconstrained", unconstrained)).nonzero()[0]
    places = _places(features, "inequalities", "G", G.shape, axes, inside)
    return Inequalities(spread(G, places, features.count), h) if G.shape[0] else None


def warn_of_covariates(
    features: Features, unpenalized: NDArray[np.bool_], unconstrained: Columns | None
) -> None:
    """A column without a penalty is usually a covariate, which has no place in the zero sum."""
    inside = ~features.mask("unconstrained", unconstrained)
    if (both := np.flatnonzero(unpenalized & inside).tolist()) and (inside & ~unpenalized).any():
        names = listed([j if features.names is None else features.names[j] for j in both])
        warn(
            f"the zero sum includes the unpenalized columns ({names}), so the other coefficients "
            "need not sum to zero. If they are covariates, list them in unconstrained too. To keep "
            "them in the sum without this warning, give them penalty_weights of zero instead"
        )


def _pair(argument: str, value: Any, kinds: str) -> tuple[Any, Any]:
    # A list of two rows would pass for a pair, and mean something else.
    pair = isinstance(value, tuple | list) and len(value) == 2
    if not pair or (isinstance(value, list) and np.ndim(value[0]) != 2):
        kind = ValueError if isinstance(value, str) else TypeError
        raise kind(f"{argument} must be {kinds}, not {value!r}")
    return value[0], value[1]


def _places(
    features: Features,
    argument: str,
    matrix: str,
    shape: tuple[int, ...],
    axes: Axes,
    inside: Indices,
) -> Indices:
    """The column of X that each column of the matrix stands for."""
    labels = list(axes["variables"].labels) if "variables" in axes else []
    usable = features.names is not None or all(isinstance(key, str) for key in labels)
    if labels and usable and features.are_names(argument, labels, f"{matrix} is read in its order"):
        return features.distinct_places(argument, labels, named=True)
    if shape[1] not in (features.count, inside.size):
        rest = f", {inside.size} of them constrained" if inside.size < features.count else ""
        raise ValueError(
            f"{argument} has a {matrix} of shape {shape}, but X has {features.count} columns{rest}"
        )
    return np.arange(features.count) if shape[1] == features.count else inside


def spread(rows: Matrix | Sparse, places: Indices, n: int) -> Matrix | Sparse:
    """The matrix with its columns at those places among n, and zeros elsewhere."""
    if np.array_equal(places, np.arange(n)):
        return rows
    ones = np.ones(places.size), (np.arange(places.size), places)
    return rows @ sp.csr_array(ones, shape=(places.size, n))


def widened(constraint: Constraint, places: Indices, n: int) -> Constraint:
    """`spread` for a constraint. One that stays as it is keeps its factor."""
    C = spread(constraint.C, places, n)
    return constraint if C is constraint.C else as_constraint(C, constraint.d)


def unbalanced(constraint: Constraint | None, used: Indices, values: Vector) -> NDArray[np.bool_]:
    """Which nonzeros lie in rows that should sum to zero, but whose terms all have one sign.

    In a solution these are within the tolerance of zero, but would count as selected columns.
    """
    if constraint is None or used.size == 0:
        return np.zeros(used.size, bool)
    if constraint.dense and constraint.shape[0] == 1:  # the usual zero sum, without the tables
        row = constraint.C[0, used] * values
        return (row != 0.0) & (constraint.d[0] == 0.0 and not row.min() < 0.0 < row.max())
    terms = constraint.restricted(used).C * values
    one_sided = abs(terms.sum(axis=1)) == abs(terms).sum(axis=1)
    return (one_sided & (constraint.d == 0.0)).astype(float) @ abs(terms) > 0.0


def _labels(features: Features, groups: Groups, inside: Indices) -> Array:
    """The group of each constrained column."""
    keys, values = entries(groups)
    if keys is None:
        array = np.asarray(groups, dtype=object)
        if array.shape not in ((features.count,), inside.shape):
            raise ValueError(
                f"groups must have a label for each of X's {features.count} columns, "
                f"but it has shape {array.shape}"
            )
        return array[inside] if array.size == features.count else array
    found: dict[int, object] = {}
    lists = [np.iterable(value) and not isinstance(value, str) for value in values]
    named = not any(lists) and features.keys_are_names("groups", groups, keys)
    for key, value, is_list in zip(keys, values, lists, strict=True):
        if is_list:
            label, columns = key, features.places("groups", value).tolist()
        elif features.lacks(key, named):  # a taxonomy may list more than X has
            continue
        else:
            label, columns = value, [features.place("groups", key, named)]
        for column in columns:
            if column in found and found[column] != label:
                raise ValueError(
                    f"groups puts column {features.label(column)} in both "
                    f"{found[column]!r} and {label!r}"
                )
            found[column] = label
    if missing := [column for column in inside if column not in found]:
        raise ValueError(
            f"groups leaves out {len(missing)} of X's columns, first {features.label(missing[0])}; "
            "give each a group, or list it in unconstrained"
        )
    return np.array([found[column] for column in inside], dtype=object)
