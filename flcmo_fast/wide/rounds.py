"""The working set's rounds among the candidates, as a stage of the driver.

A round prices the working set, frees its worst violators, and takes a Newton step on the face.
When the working set has no violator left it is drawn anew from the candidates, and when they have
none the columns in use are proposed. The factor lasts from one solve to the next.
"""

import math

from flcmo_fast.core.context import NEVER, RESUMED, Method
from flcmo_fast.core.settings import VANISHING_SHARE
from flcmo_fast.linalg.vectors import EPSILON, copy, dot, larger
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Vector
from flcmo_fast.wide.candidates import (
    add_column,
    column_product,
    keep_best,
    predict,
    pull_back,
    renew_members,
    residual,
)
from flcmo_fast.wide.curvature import LossState, search, take_bends
from flcmo_fast.wide.face import Face, descend, grow, stiffen
from flcmo_fast.wide.settings import (
    BOOST_FALL,
    FIRST_ROOM,
    LARGEST_BATCH,
    MOST_STALLS,
    ROUGH,
    ROUNDS_PER_ROW,
    STIFFNESS,
)
from flcmo_fast.wide.support import Support, present

NEGATIVE_SUBSCRIPTS = False


class Rounds(Method):
    face: Face
    support: Support
    loss: LossState
    row_sizes: Vector  # |C||x| + |d|
    precision: float  # the relative error at which it proposes
    last: int  # the count of rounds at which it stops
    loaded: bool  # whether the working set and the factor are those of x
    priced: bool  # whether the working set's slopes are those of x and λ
    scanned: bool  # whether the candidates were priced after the last one was freed
    aged: bool  # whether the curvature has changed since the factor was begun
    moved: bool  # whether the last step has yet to be checked against the loss
    first_new: int  # the place in the factor of the variables that this round has freed
    batch: int  # how many it may free
    error: float  # of the last round, if the face has been the same since
    stalls: int
    scanned_at: float  # the boost at which the candidates were last priced
    level: float  # the mean weight of the last solve, or a bound on the pulls at zero

    def advance(self, stop: float) -> bool:
        context, face = self.context, self.face
        if self.entry != RESUMED:
            _begin(self)
        last = min(self.last, ROUNDS_PER_ROW * max(len(face.L), FIRST_ROOM))
        while context.work < stop and self.ready:
            if face.count >= len(face.L):
                self.ready = False
            elif face.factored < face.count:
                grow(face)
            elif self.stalls > MOST_STALLS or (self.first_new >= 0 and context.iterations >= last):
                self.due = NEVER
                break
            elif self.first_new >= 0:
                _step(self)
            elif _choose(self):
                self.ready = present(self.support, context)
                return self.ready
            context.work, face.work = context.work + face.work, 0.0
        return False


@kernel
def _begin(rounds: Rounds) -> None:
    pool, level = rounds.face.pool, 0.0
    for weight in pool.g.weight:
        level += weight / pool.x.size
    fall = BOOST_FALL * rounds.level / level if level > 0.0 else 1.0
    pool.boost, rounds.level = max(min(fall, 1.0 / EPSILON), 1.0), level
    rounds.scanned, rounds.scanned_at, rounds.error = False, math.inf, math.inf
    rounds.stalls, rounds.first_new = 0, -1


@entry
def _choose(rounds: Rounds) -> bool:
    """Price, and free the worst violators. True if there is nothing left to gain."""
    face, pool = rounds.face, rounds.face.pool
    if not rounds.priced:
        _price(rounds)
    if not rounds.loaded:
        _renew_factor(rounds)
        return False
    error, unsolved = _errors(rounds)
    before = face.count
    if pool.boost > 1.0:
        _lower_boost(rounds, unsolved)
        rounds.first_new = before
        return False
    _free_violators(rounds, unsolved)
    if (
        face.count == before
        and not rounds.scanned
        and (error < ROUGH or rounds.stalls or not before)
    ):
        renew_members(pool, rounds.loss.slopes, face.multipliers, face.count)
        face.work, rounds.scanned = face.work + pool.x.size * pool.cost, error < ROUGH
        _free_violators(rounds, unsolved)
    if face.count > before:
        rounds.scanned, rounds.stalls, rounds.error = False, 0, math.inf
    else:
        rate, proposed = error / rounds.error, rounds.error == 0.0
        rounds.error = error
        rounds.stalls += not rate < 0.5
        stuck = rounds.stalls > 2 and error < ROUGH
        if rounds.scanned and not proposed and (error <= rounds.precision or stuck):
            rounds.error = 0.0
            return True
        # A new factor costs about as much as this many rounds, and then few more are needed.
        worth = 2.0 + face.count / 16.0
        slow = rounds.aged and not error * rate**worth < rounds.precision
        if slow or (rounds.stalls == 1 and not rate < 0.5 and face.misfit.size):  # ρ may not suit
            _renew_factor(rounds)
            return False
    rounds.first_new = before
    return False


@entry
def _lower_boost(rounds: Rounds, unsolved: float) -> None:
    """Come down to the penalty in steps, as on a path: far fewer columns then enter in vain."""
    face, pool = rounds.face, rounds.face.pool
    if pool.boost < BOOST_FALL * rounds.scanned_at:
        renew_members(pool, rounds.loss.slopes, face.multipliers, face.count)
        face.work, rounds.scanned_at = face.work + pool.x.size * pool.cost, pool.boost
    before = face.count
    _free_violators(rounds, unsolved)
    if face.count - before < rounds.batch:
        pool.boost = max(BOOST_FALL * pool.boost, 1.0)


@entry
def _price(rounds: Rounds) -> None:
    """Set the predictions, Cx + d, and the slopes of the loss and of the working set."""
    face, pool = rounds.face, rounds.face.pool
    members, values, x, C = pool.members[: pool.size], pool.merits, pool.x, pool.C
    for a in range(members.size):
        values[a] = x[members[a]]
    predict(pool, members, values, rounds.loss.predictions)
    rounds.loss.link.derive(rounds.loss.predictions, rounds.loss.slopes)
    if rounds.moved:
        _check_step(rounds)
    pull_back(pool, members, rounds.loss.slopes)
    products = pool.panel.products[0]
    misfit, sizes, d = face.misfit, rounds.row_sizes, rounds.context.d
    for i in range(d.size):
        misfit[i], sizes[i] = d[i], abs(d[i])
    for a in range(members.size):
        j = members[a]
        pool.slopes[j] = products[a] + column_product(C, j, face.multipliers)
        if x[j] != 0.0:
            add_column(C, j, x[j], misfit)
            for k in range(C.pointers[j], C.pointers[j + 1]):
                sizes[C.indices[k]] += abs(C.data[k] * x[j])
    face.work += 2.0 * members.size * pool.cost + 20.0 * rounds.loss.predictions.size
    rounds.priced = True


@entry
def _renew_factor(rounds: Rounds) -> None:
    """Free the variables that are off their kinks, the small ones last, at today's curvature."""
    face, pool, g, count = rounds.face, rounds.face.pool, rounds.face.pool.g, 0
    for a in range(pool.size):
        j = pool.members[a]
        x = pool.x[j]
        if x != 0.0 and g.lower[j] < x < g.upper[j]:
            pool.side[j] = 1 if x > 0.0 else -1
        elif x != 0.0 or not rounds.loaded:
            pool.side[j] = 0
        if pool.side[j] != 0:
            face.free[count], pool.merits[count], count = j, abs(x) * pool.lengths[j], count + 1
    face.count, face.factored = keep_best(pool.merits, face.free, count, count), 0
    take_bends(rounds.loss, face)
    stiffen(face)
    rounds.loaded, rounds.aged, rounds.error = True, False, math.inf


@kernel
def _check_step(rounds: Rounds) -> None:
    """Take back some of the last step if it overshot. A factor that misled it is renewed."""
    pool = rounds.face.pool
    length, trusted = search(rounds.loss, rounds.face)
    rounds.moved, rounds.aged, rounds.loaded = False, True, rounds.loaded and trusted
    for a in range(pool.size if length < 1.0 else 0):
        j = pool.members[a]
        x = pool.x[j] - (1.0 - length) * pool.move[j]
        pool.x[j] = min(max(x, pool.g.lower[j]), pool.g.upper[j])


@kernel
def _size(rounds: Rounds, j: int, largest: float) -> float:
    """What a variable's residual is measured against: its threshold, if it has one."""
    pool = rounds.face.pool
    return pool.g.weight[j] if pool.g.weight[j] > 0.0 else largest * pool.lengths[j]


@entry
def _errors(rounds: Rounds) -> tuple[float, float]:
    """The largest relative error on the face, and its largest residual for a unit of length."""
    face, pool, slopes = rounds.face, rounds.face.pool, rounds.loss.slopes
    largest, error, unsolved, x_norm = math.sqrt(dot(slopes, slopes)) + 1e-300, 0.0, 0.0, 0.0
    for a in range(face.count):
        j = face.free[a]
        left = abs(residual(pool, j))
        error = larger(error, left / _size(rounds, j, largest))
        unsolved = max(unsolved, left / pool.lengths[j])
        x_norm = max(
            x_norm, abs(pool.x[j]) * pool.lengths[j], abs(pool.at_zero[j]) / pool.lengths[j]
        )
    for i in range(face.misfit.size):
        stiffness = face.stiffness[i] / face.softness
        row_norm = math.sqrt(STIFFNESS / stiffness) if stiffness > 0.0 else 0.0
        size = rounds.row_sizes[i] + VANISHING_SHARE * x_norm * row_norm + 1e-300
        error = larger(error, abs(face.misfit[i]) / size)
    return error, unsolved


@entry
def _free_violators(rounds: Rounds, unsolved: float) -> None:
    """Append to the face the resting variables that are pulled off their kinks the most."""
    face, pool, slopes, count = rounds.face, rounds.face.pool, rounds.loss.slopes, 0
    merits, picks, largest = pool.merits, pool.picks, math.sqrt(dot(slopes, slopes))
    for a in range(pool.size):
        j = pool.members[a]
        if pool.side[j] == 0:
            excess = abs(residual(pool, j))
            least = max(unsolved * pool.lengths[j], rounds.precision * _size(rounds, j, largest))
            if excess > least:
                picks[count], merits[count], count = j, excess / pool.lengths[j], count + 1
    for a in range(keep_best(merits, picks, count, rounds.batch)):
        j = picks[a]
        rises = pool.x[j] > 0.0 or (pool.x[j] == 0.0 and residual(pool, j) < 0.0)
        pool.side[j], face.free[face.count] = 1 if rises else -1, j
        face.count += 1


@entry
def _step(rounds: Rounds) -> None:
    face, before = rounds.face, rounds.first_new
    count = face.count
    if rounds.loss.curvature_bound > 0.0:
        copy(rounds.loss.predictions, rounds.loss.before[0])
        copy(rounds.loss.slopes, rounds.loss.before[1])
    if not descend(face, before):
        rounds.stalls = MOST_STALLS + 1
    rounds.context.iterations += 1
    rounds.first_new, rounds.priced, rounds.moved = -1, False, rounds.loss.curvature_bound > 0.0
    if face.count < count:
        rounds.error = math.inf
    if count - before == rounds.batch:
        kept = 2 * (face.count - before) > rounds.batch
        rounds.batch = min(2 * rounds.batch, LARGEST_BATCH) if kept else max(rounds.batch - 2, 8)
