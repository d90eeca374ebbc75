"""The Newton system of `face_system.py`, by a dense factor of I + TTᵀ or of I + TᵀT.

A free slack enters one row only, with an entry t. It is eliminated from T, which divides that row
by √(1 + t²).
"""

import math

from flcmo_fast.core.face import set_steps
from flcmo_fast.core.face_system import FaceSystem, add_column, from_face, scale_rows, to_face
from flcmo_fast.core.settings import LARGEST_CONDITION
from flcmo_fast.linalg.dense import add_rows
from flcmo_fast.linalg.ridge import Ridge, factor_ridge, ridge_work, solve_ridge
from flcmo_fast.linalg.vectors import add_multiple, copy, dot, fill, scale
from flcmo_fast.runtime.interrupt import poll
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Vector


class DenseSystem(FaceSystem):
    ridge: Ridge
    slack_entries: Vector  # t of each row, or zero if it has no free slack
    reduced: Vector
    solution: Vector
    scaled_residual: Vector

    def factor_work(self) -> float:
        return ridge_work(self.face.count, self.roots.size)

    def largest_condition(self) -> float:
        return LARGEST_CONDITION

    def factor(self, steps: Vector) -> bool:
        return factor_dense(self, steps)

    def solve(self, e: Vector, r: Vector, move: Vector, change: Vector) -> None:
        solve_dense(self, e, r, move, change)


@kernel
def count_columns(system: DenseSystem) -> int:
    """How many clusters T holds: all but the free slacks, which come last."""
    face, count = system.face, system.face.count
    while count > (face.stop[face.groups - 1] if face.groups else 0):
        k = face.starts[count - 1]
        if system.C.width - face.members[k] > system.slacks or k + 1 < face.starts[count]:
            break
        count -= 1
    return count


@kernel
def factor_dense(system: DenseSystem, steps: Vector) -> bool:
    face, ridge, count = system.face, system.ridge, count_columns(system)
    if count > len(ridge.table):
        return False
    set_steps(face, steps)
    fill(system.slack_entries, 0.0)
    for c in range(count, face.count):
        i = face.members[face.starts[c]] - system.C.width
        system.slack_entries[i] = -face.signs[face.starts[c]] * face.scale[c] * system.roots[i]
    ridge.count = count
    _fill_table(system)
    system.work += factor_ridge(ridge)
    return True


@kernel
def solve_dense(system: DenseSystem, e: Vector, r: Vector, move: Vector, change: Vector) -> None:
    face, ridge, slack_entries = system.face, system.ridge, system.slack_entries
    a, w, scaled_residual = system.reduced, system.solution, system.scaled_residual
    to_face(system, e, a)
    copy(r, scaled_residual)
    for c in range(ridge.count, face.count):
        i = face.members[face.starts[c]] - system.C.width
        scaled_residual[i] = (r[i] - slack_entries[i] * a[c]) / math.hypot(1.0, slack_entries[i])
    solve_ridge(ridge, w, change, a, scaled_residual)
    if ridge.count < face.count:
        fill(scaled_residual, 0.0)
        add_rows(ridge.table, w[: ridge.count], scaled_residual, 0)
    for c in range(ridge.count, face.count):
        i = face.members[face.starts[c]] - system.C.width
        t, length = slack_entries[i], math.hypot(1.0, slack_entries[i])
        w[c] = -(a[c] / length + (t / length) * (r[i] + length * scaled_residual[i])) / length
        change[i] /= length
    system.squared_decrement = dot(w[: face.count], w) + dot(change, change)
    from_face(system, w, move)


@kernel
def _fill_table(system: DenseSystem) -> None:
    face, T, count = system.face, system.ridge.table, system.ridge.count
    for c in range(count):
        fill(T[c], 0.0)
        for k in range(face.starts[c], face.starts[c + 1]):
            add_column(system, face.members[k], face.signs[k] * face.scale[c], T[c])
        scale_rows(system, T[c])
        poll(system.ridge.interrupt, 10.0 * T.shape[1])
    along, w = system.scaled_residual, system.reduced
    for k in range(face.groups):
        first, stop = face.first[k], face.stop[k]
        fill(along, 0.0)
        for c in range(first, stop):
            add_multiple(T[c], face.householder[c], along)
        for c in range(first, stop):
            add_multiple(along, -face.householder[c], T[c])
        scale(T[face.pivot[k]], face.pivot_scale[k])
    for i in range(along.size):
        if face.operators or system.slack_entries[i] != 0.0:
            row_scale = 1.0 / math.hypot(1.0, system.slack_entries[i])
            for c in range(count):
                w[c] = row_scale * T[c, i]
            if face.operators:
                system.g.face_root(face, w)
            for c in range(count):
                T[c, i] = w[c]
