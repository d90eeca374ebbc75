"""Farkas's alternative: either lower ≤ Mᵀu ≤ upper has a solution, or some v shows there is none.

That v has Mv = 0, is positive only where `upper` is finite and negative only where `lower` is.
Both proofs have this form. Two methods look for v, each a sequence of least squares problems:

- `fit` minimises the squared distance of Mᵀu from its intervals, by Newton's method (Han 1980).
  It ends at a solution u, or the misfit that remains is a rough v.
- `sharpen` changes each entry of a rough v by as small a share of itself as will make Mv = 0
  hold to the rounding of each sum's own terms.
"""

import math

from flcmo_fast.core.certificates.checks import row_sum
from flcmo_fast.core.settings import PROOF_NEARLY, PROOF_NOISE, PROOF_ROUNDS, PROOF_ZERO
from flcmo_fast.linalg.krylov import Krylov, iterate, restart
from flcmo_fast.linalg.rows import combine
from flcmo_fast.linalg.vectors import EPSILON, fill, largest_size
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Record, Vector

IDLE, FITTING, PRUNING, SHARPENING = range(4)


class System(Record):
    krylov: Krylov  # holds M
    lower: Vector
    upper: Vector
    scales: Vector  # the units of v
    needed: Vector  # zero for a row of Mv = 0 that a proof can do without, else one
    u: Vector
    values: Vector  # Mᵀu
    guess: Vector  # the first entries of a rough v; each later one is the slack of a row of M
    v: Vector
    phase: int
    attempts: int  # at sharpening this guess, each with less of it taken for noise
    kept: int  # entries of the guess in the last attempt
    rounds: int  # of this attempt
    settled: bool  # whether the fit has reached its minimum


@kernel
def _scale_rows(system: System, sizes: Vector) -> None:
    """Give each row of M·diag(sizes) an ℓ1 norm of one."""
    krylov = system.krylov
    for i in range(system.u.size):
        size = row_sum(krylov.matrix, i, sizes)[1]
        krylov.row_scales[i] = 1.0 / size if size > 0.0 else 0.0


@kernel
def _misfit(system: System, j: int, value: float) -> float:
    return system.scales[j] * (value - min(max(value, system.lower[j]), system.upper[j]))


@kernel
def fit(system: System) -> None:
    """Set up a Newton step from u, on the intervals that it misses, unless u is the minimum."""
    krylov, values, size = system.krylov, system.values, 0.0
    combine(krylov.matrix, system.u, values)
    _scale_rows(system, system.scales)
    for j in range(values.size):
        krylov.residual[j] = _misfit(system, j, values[j])
        missed = krylov.residual[j] != 0.0 or system.lower[j] == system.upper[j]
        krylov.column_scales[j] = system.scales[j] if missed else 0.0
        size = max(size, krylov.column_scales[j] * abs(values[j]))
    for i in range(system.u.size):
        size = max(size, abs(system.u[i]) / krylov.row_scales[i] if system.u[i] else 0.0)
    misfit = largest_size(krylov.residual)
    system.phase = FITTING
    system.settled = not restart(krylov) > 1e-10 * misfit + EPSILON * size
    if system.settled:
        for j in range(system.guess.size):
            system.guess[j] = system.scales[j] * krylov.residual[j]
        sharpen(system)


@kernel
def _take_newton_step(system: System) -> bool:
    """Move u to the least misfit along the step, by bisection. False if there is no descent."""
    step, change = system.krylov.solution, system.krylov.by_columns
    combine(system.krylov.matrix, step, change)
    short, length, long = 0.0, 1.0, 1.0
    for _ in range(50):
        fall = 0.0
        for j in range(change.size):
            misfit = _misfit(system, j, system.values[j] - length * change[j])
            fall += misfit * system.scales[j] * change[j]
        short, long = (length, long) if fall > 0.0 else (short, length)
        length = 0.5 * (short + long)
    for i in range(step.size):
        system.u[i] -= long * step[i]
    system.krylov.work += 200.0 * change.size
    return short > 0.0


@kernel
def sharpen(system: System) -> None:
    """Start on `guess`."""
    system.phase, system.attempts, system.kept = PRUNING, 0, 0


@kernel
def _signed(system: System, j: int, value: float) -> float:
    """The value, or zero if entry j may not have its sign."""
    return value if abs(system.upper[j] if value > 0.0 else system.lower[j]) < math.inf else 0.0


@kernel
def _prune(system: System, noise: float) -> bool:
    """v = the guess without its noise. Is that a new v, and near enough to Mv = 0?"""
    v, guess, scales, matrix = system.v, system.guess, system.scales, system.krylov.matrix
    top, kept = 0.0, 0
    for j in range(guess.size):
        top = max(top, abs(_signed(system, j, guess[j])) / scales[j])
    fill(v, 0.0)
    for j in range(guess.size):
        if noise * top < abs(_signed(system, j, guess[j])) / scales[j]:
            v[j], kept = guess[j] / top, kept + 1
    if kept == system.kept or not top < math.inf:
        return False
    system.kept = kept
    for j in range(guess.size, v.size):
        v[j] = _signed(system, j, -row_sum(matrix, j - guess.size, v)[0])
    _scale_rows(system, scales)
    for i in range(system.u.size):
        error = system.needed[i] * system.krylov.row_scales[i] * row_sum(matrix, i, v)[0]
        if not abs(error) <= PROOF_NEARLY:
            return False
    return True


@kernel
def _is_sharp(system: System) -> bool:
    """Whether Mv = 0; if not, the least squares problem for the shares is set up."""
    krylov, v = system.krylov, system.v
    _scale_rows(system, v)
    for i in range(system.u.size):
        krylov.row_scales[i] *= system.needed[i]
    for j in range(v.size):
        krylov.column_scales[j], krylov.residual[j] = v[j], 1.0 if v[j] else 0.0
    return restart(krylov) <= 0.1 * PROOF_ZERO


@kernel
def work_on(system: System) -> bool:
    """Do a little more, in any phase but IDLE. True if v is then worth checking."""
    krylov = system.krylov
    if system.phase == PRUNING:
        if system.attempts == len(PROOF_NOISE):
            system.phase = IDLE
            return False
        system.attempts, system.rounds = system.attempts + 1, 0
        if not _prune(system, PROOF_NOISE[system.attempts - 1]):
            return False
    elif iterate(krylov):
        return False
    elif system.phase == FITTING:
        if _take_newton_step(system):
            fit(system)
        else:
            system.phase, system.settled = IDLE, True
        return False
    else:
        for j in range(system.v.size):  # an entry that all but vanishes is a zero
            share = krylov.residual[j]
            system.v[j] = _signed(system, j, share * system.v[j]) if abs(share) > 1e-6 else 0.0
        system.rounds += 1
    sharp = _is_sharp(system)
    system.phase = PRUNING if sharp or system.rounds == PROOF_ROUNDS else SHARPENING
    return sharp


@kernel
def abandon(system: System) -> None:
    """Stop, but keep what an unfinished Newton step has gained."""
    if system.phase == FITTING:
        _take_newton_step(system)
    system.phase, system.settled = IDLE, False
