"""A face of g (`core/face.py`) as matrices: the moves along it, and the curvature of g.

A move is basis·a, with equations·a = 0. Each cluster has one coordinate of a. Each RAY has one
more, its length τ, since min over τ of c‖a − τ·direction‖² is its curvature without a dense block.
"""

from typing import Any, NamedTuple

import numpy as np

from flcmo_fast.api.derivatives.lifted import LiftedPoint
from flcmo_fast.api.derivatives.storage import Entries, Storage
from flcmo_fast.core.face import EQUATION, OPERATOR, RAY, Face, set_steps
from flcmo_fast.runtime.memory import fits, require
from flcmo_fast.runtime.record import Indices, Mask, Vector

_ROUNDING = 1e-10  # of an eigenvalue of the root of a prox's Jacobian, which lies in [0, 1]
_SMALL = 300  # variables and rows, up to which dense matrices are the quicker


class Tangent(NamedTuple):
    moving: Indices  # the entries of y that can move, in rising order
    binding: Indices  # the rows that count. The others have a z that moves freely, and is left out.
    basis: Any  # with a row for each that is moving
    curvature: Any
    equations: Any
    storage: Storage


def tangent_space(point: LiftedPoint) -> Tangent:
    face, rows = point.face, point.problem.constraint
    (m, n), count, members = rows.shape, face.count, face.members[: face.size]
    clusters = np.arange(count).repeat(np.diff(face.starts[: count + 1]))  # of each member
    curvature, idle = face.curvature[:count].copy(), _idle(face, n)
    moving = np.sort(members[~idle[clusters]])
    binding = np.delete(np.arange(m), members[idle[clusters]] - n + rows.equations)

    kept, moves, plain = ~idle, [], ~idle
    for k in (face.kind[: face.groups] == OPERATOR).nonzero()[0]:
        own = slice(face.first[k], face.stop[k])
        entries, kept[own], curvature[own] = _eigenvectors(point, own)
        moves.append(entries)
        plain[own] = False
    chosen = plain[clusters]
    moves.append((face.signs[: face.size][chosen], members[chosen], clusters[chosen]))

    place, first_ray = kept.cumsum() - 1, int(kept.sum())  # of each cluster in a
    (on_ray, ray, rays), (bound, equation, equations) = _groups(face, RAY), _groups(face, EQUATION)
    rates, along, length = curvature[on_ray], face.direction[on_ray], first_ray + ray
    bends = [
        (curvature[kept], place[kept], place[kept]),
        (-rates * along, place[on_ray], length),
        (-rates * along, length, place[on_ray]),
        (rates * along**2, length, length),
    ]
    order, width = moving.size + binding.size, first_ray + rays
    storage = Storage(order <= max(_SMALL, 3 * (~plain & ~idle).sum()) and fits(8 * order**2))
    moves = [(values, moving.searchsorted(i), place[c]) for values, i, c in moves]
    return Tangent(
        moving,
        binding,
        storage.from_entries(moves, moving.size, width),
        storage.from_entries(bends, width, width),
        storage.from_entries([(face.direction[bound], equation, place[bound])], equations, width),
        storage,
    )


def _idle(face: Face, n: int) -> Mask:
    """The clusters that are one z on which g is linear, such as the slack of a row with room."""
    starts, groups = face.starts[: face.count + 1], face.groups
    idle = (np.diff(starts) == 1) & (face.members[starts[:-1]] >= n)
    idle[_spans(face.first[:groups], face.stop[:groups])] = False
    return idle & (face.curvature[: face.count] == 0.0)


def _spans(first: Indices, stop: Indices) -> Indices:
    """The ranges first[k] ≤ c < stop[k], one after the other."""
    sizes = stop - first
    return (stop - sizes.cumsum()).repeat(sizes) + np.arange(sizes.sum())


def _groups(face: Face, kind: int) -> tuple[Indices, Indices, int]:
    """The clusters in groups of that kind, the number of each one's group, and their count."""
    first, stop = face.first[: face.groups], face.stop[: face.groups]
    chosen = (face.kind[: face.groups] == kind) & (stop > first)
    first, stop = first[chosen], stop[chosen]
    return _spans(first, stop), np.arange(first.size).repeat(stop - first), first.size


def _eigenvectors(point: LiftedPoint, own: slice) -> tuple[Entries, Mask, Vector]:
    """The moves of an OPERATOR group, the clusters that stand for them, and their curvatures.

    The Jacobian of the prox is (I + step·∇²g)⁻¹ along the face, and zero across it.
    """
    face, size = point.face, own.stop - own.start
    require(8 * size * size, "the Jacobian of the prox")
    set_steps(face, point.steps)
    table = np.empty((size, size))
    for j in range(size):
        w = np.zeros(face.count)
        w[own.start + j] = 1.0
        point.record.face_root(face, w)
        table[j] = w[own]
    roots, vectors = np.linalg.eigh(table)
    along, flat = roots > _ROUNDING, roots > 1.0 - _ROUNDING
    curvatures = (np.where(along & ~flat, roots, 1.0) ** -2.0 - 1.0) / face.scale[own] ** 2
    variables, clusters = face.members[face.starts[own]], own.start + along.nonzero()[0]
    entries = vectors[:, along].ravel(), variables.repeat(clusters.size), np.tile(clusters, size)
    return entries, along, curvatures
