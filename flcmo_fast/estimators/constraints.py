"""From an estimator's `constraints`, `groups` and `unconstrained` to an `Affine`."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from flcmo_fast.estimators.features import Features, is_keyed
from flcmo_fast.model.affine.affine import Affine, as_constraint
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.checks import labels
from flcmo_fast.runtime.record import Indices, Vector


def checked_constraint(
    features: Features, constraints: Any, groups: Any, unconstrained: Any
) -> Constraint | None:
    inside = (~features.mask("unconstrained", unconstrained)).nonzero()[0]
    if isinstance(constraints, str) and constraints == "zero_sum":
        if inside.size == 0:
            return None
        if groups is None:
            return widened(as_constraint(Affine.zero_sum(inside.size)), inside, features.count)
        numbered, _ = labels("groups", _labels(features, groups, inside))
        return widened(as_constraint(Affine.groups(numbered)), inside, features.count)
    if groups is not None:
        raise ValueError('groups says which columns sum to zero; it needs constraints="zero_sum"')
    if constraints is None:
        return None
    given = _given(features, constraints)
    if given.shape[1] == features.count and inside.size < features.count:
        return widened(given.restricted(inside), inside, features.count)
    if given.shape[1] != inside.size:
        rest = f", {inside.size} of them constrained" if inside.size < features.count else ""
        raise ValueError(
            f"constraints has a C of shape {given.shape}, but X has {features.count} columns{rest}"
        )
    return widened(given, inside, features.count)


def _given(features: Features, constraints: Any) -> Constraint:
    if isinstance(constraints, Affine):
        return as_constraint(constraints)
    # A list of two rows would pass for a pair, and mean something else.
    pair = isinstance(constraints, tuple | list) and len(constraints) == 2
    if not pair or (isinstance(constraints, list) and np.ndim(constraints[0]) != 2):
        kind = ValueError if isinstance(constraints, str) else TypeError
        raise kind(
            f'constraints must be "zero_sum", None, an Affine or a pair (C, d), not {constraints!r}'
        )
    C, d = constraints
    affine = as_constraint(C, d)
    keys = list(getattr(C, "columns", C.keys() if is_keyed(C) and not sp.issparse(C) else ()))
    if keys and all(isinstance(key, str) for key in keys):
        if len(set(keys)) < len(keys):
            raise ValueError("constraints has a C that names a column twice")
        return widened(affine, features.places("constraints", keys), features.count)
    return affine


def widened(affine: Constraint, places: Indices, n: int) -> Constraint:
    """The constraint with its columns at those places among n, and zeros elsewhere."""
    if np.array_equal(places, np.arange(n)):
        return affine
    entries = np.ones(places.size), (np.arange(places.size), places)
    return as_constraint(affine.C @ sp.csr_array(entries, shape=(places.size, n)), affine.d)


def unbalanced(constraint: Constraint | None, coef: Vector) -> Indices:
    """The nonzeros of rows that should sum to zero, but whose terms all have one sign.

    In a solution these are specks within the tolerance, which would pass for selected columns.
    """
    used = coef.nonzero()[0]
    if constraint is None or used.size == 0:
        return used[:0]
    terms = constraint.restricted(used).C * coef[used]
    one_sided = abs(terms.sum(axis=1)) == abs(terms).sum(axis=1)
    return used[(one_sided & (constraint.d == 0.0)).astype(float) @ abs(terms) > 0.0]


def _labels(features: Features, groups: Any, inside: Indices) -> Any:
    """The group of each constrained column."""
    if not is_keyed(groups):
        array = np.asarray(groups, dtype=object)
        if array.shape not in ((features.count,), inside.shape):
            raise ValueError(
                f"groups must have a label for each of X's {features.count} columns, "
                f"but it has shape {array.shape}"
            )
        return array[inside] if array.size == features.count else array
    found: dict[int, Any] = {}
    for key, value in groups.items():
        if np.iterable(value) and not isinstance(value, str):
            label, columns = key, features.places("groups", value).tolist()
        else:  # a taxonomy may list more than X has
            label, columns = value, [features.place("groups", key)] if features.holds(key) else []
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
