"""The face of g at a point: the set on which x can move while g stays smooth.

It generalises the free variables of an active-set method. A variable is either fixed or belongs to
a cluster, whose members move together up to a sign. Consecutive clusters may form a group that
shares one more condition, such as a constant sum.

For given steps, the Jacobian of the prox times those steps is K = (∇²g + 1/steps)⁻¹ on the face and
zero across it. `reduce` and `expand` apply Sᵀ and S, where K = SSᵀ.
"""

import math

import numpy as np

from flcmo_fast.linalg.vectors import dot, fill
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Record, Vector

# The kinds of group, each about the group's unit `direction`.
EQUATION = 0  # x cannot move along it
RAY = 1  # g has no curvature along it
OPERATOR = 2  # no direction: the term applies the root itself, in `face_root`
# What a term's faces can be, at any point; a sparse factor reserves its entries by this. The
# variables move alone, or in groups of the first two kinds above, or tied to their neighbours; or
# in any way, which is OPERATOR too.
ALONE, CHAIN = 3, 4


class Face(Record):
    count: int  # of clusters
    size: int  # of the variables in them
    groups: int
    dimension: int  # of the face, which rises whenever a variable or a tie is released
    operators: int  # how many groups are of the kind OPERATOR
    members: Indices  # the variables, cluster by cluster
    signs: Vector  # of each member
    starts: Indices  # of each cluster in `members`, and then `size`
    slope: Vector  # a gradient of g along the face; its part across the face is arbitrary
    curvature: Vector  # of g, along each cluster
    direction: Vector  # each cluster's entry in the direction of its group
    first: Indices  # group k has the clusters first[k] ≤ c < stop[k]
    stop: Indices
    kind: Indices
    # `set_steps` writes the rest. On a group S = diag(scale)·(I − hhᵀ), with h = `householder`. The
    # reflection maps the column `pivot` to the group's direction, and that column is multiplied by
    # `pivot_scale`, which is zero for an EQUATION.
    scale: Vector
    householder: Vector
    pivot: Indices
    pivot_scale: Vector


def new_face(n: int) -> Face:
    members, starts, first, stop, kind, pivot = np.zeros((6, n + 1), np.int64)
    signs, slope, curvature, direction, scale, householder, pivot_scale = np.zeros((7, n))
    return Face(
        members=members,
        signs=signs,
        starts=starts,
        slope=slope,
        curvature=curvature,
        direction=direction,
        first=first,
        stop=stop,
        kind=kind,
        scale=scale,
        householder=householder,
        pivot=pivot,
        pivot_scale=pivot_scale,
    )


@entry
def clear(face: Face) -> None:
    """Fix every variable."""
    face.count = face.size = face.groups = face.dimension = face.operators = 0
    fill(face.slope, 0.0)


@kernel
def join(face: Face, i: int, sign: float, slope: float) -> None:
    """Add a variable to the last cluster."""
    face.members[face.size], face.signs[face.size], face.slope[i] = i, sign, slope
    face.size += 1
    face.starts[face.count] = face.size


@kernel
def new_cluster(face: Face, curvature: float, direction: float) -> None:
    face.curvature[face.count], face.direction[face.count] = curvature, direction
    face.count += 1
    face.dimension += 1


@kernel
def free(face: Face, i: int, slope: float, curvature: float, direction: float) -> None:
    """Let a variable move alone."""
    new_cluster(face, curvature, direction)
    join(face, i, 1.0, slope)


@kernel
def new_group(face: Face, first: int, kind: int) -> None:
    """Group the clusters from `first` on. Only the direction of a RAY must have length one."""
    if first < face.count:
        k = face.groups
        face.first[k], face.stop[k], face.kind[k] = first, face.count, kind
        face.groups += 1
        face.dimension -= kind == EQUATION
        face.operators += kind == OPERATOR


@entry
def set_steps(face: Face, steps: Vector) -> None:
    """Compute the factor S of K = SSᵀ for these steps."""
    members, starts, scale, householder = face.members, face.starts, face.scale, face.householder
    for c in range(face.count):
        rate = 0.0
        for k in range(starts[c], starts[c + 1]):
            rate += 1.0 / steps[members[k]]
        scale[c], householder[c] = 1.0 / math.sqrt(rate + face.curvature[c]), rate
    for k in range(face.groups):
        first, stop = face.first[k], face.stop[k]
        pivot, squares, flat = first, 0.0, 0.0
        for c in range(first, stop):
            part = scale[c] * face.direction[c]
            squares, flat = squares + part * part, flat + part * part * householder[c]
            householder[c] = part
            pivot = c if abs(part) > abs(householder[pivot]) else pivot
        face.pivot[k] = pivot
        if face.kind[k] == OPERATOR:  # its prox takes one step for all variables
            fill(scale[first:stop], scale[pivot])
            fill(householder[first:stop], 0.0)
            face.pivot_scale[k] = 1.0
            continue
        face.pivot_scale[k] = 1.0 / math.sqrt(flat) if face.kind[k] == RAY else 0.0
        norm, top = math.sqrt(squares), abs(householder[pivot])
        householder[pivot] += math.copysign(norm, householder[pivot])  # Householder's vector
        for c in range(first, stop):
            householder[c] /= math.sqrt(norm) * math.sqrt(norm + top)


@kernel
def _reflect(face: Face, k: int, w: Vector) -> None:
    householder = face.householder[face.first[k] : face.stop[k]]
    part = w[face.first[k] : face.stop[k]]
    along = dot(householder, part)
    for c in range(part.size):
        part[c] -= along * householder[c]


@entry
def reduce(face: Face, v: Vector, w: Vector) -> None:
    """w = Sᵀv, without the factors of the OPERATOR groups, which `face_root` applies."""
    members, signs, starts, scale = face.members, face.signs, face.starts, face.scale
    for c in range(face.count):
        total = 0.0
        for k in range(starts[c], starts[c + 1]):
            total += signs[k] * v[members[k]]
        w[c] = scale[c] * total
    for k in range(face.groups):
        _reflect(face, k, w)
        w[face.pivot[k]] *= face.pivot_scale[k]


@entry
def expand(face: Face, w: Vector, v: Vector) -> None:
    """v = Sw, without the factors of the OPERATOR groups. It overwrites w."""
    members, signs, starts, scale = face.members, face.signs, face.starts, face.scale
    for k in range(face.groups):
        w[face.pivot[k]] *= face.pivot_scale[k]
        _reflect(face, k, w)
    fill(v, 0.0)
    for c in range(face.count):
        move = scale[c] * w[c]
        for k in range(starts[c], starts[c + 1]):
            v[members[k]] = signs[k] * move
