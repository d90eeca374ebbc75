"""Farkas's lemma: either lower ≤ Mᵀu ≤ upper has a solution u, or some v shows there is none.

That v has Mv = 0 and Σ vⱼbⱼ < 0, where bⱼ is upperⱼ if vⱼ > 0 and lowerⱼ if vⱼ < 0. The
certificates of infeasibility and of unboundedness both have this form. Two methods look for v, each
by a sequence of least squares problems:

- `fit` minimises the squared distance of Mᵀu from its intervals, by Newton's method (Han 1980).
  It ends at a solution u, or the violation that remains is an approximate v.
- `refine` makes the least relative change to the entries of an approximate v with which Mv = 0
  holds to the rounding error of each sum.
"""

import math

from flcmo_fast.core.settings import PROOF_NEARLY, PROOF_NOISE, PROOF_ROUNDS, PROOF_ZERO
from flcmo_fast.linalg.krylov import Krylov, iterate, restart
from flcmo_fast.linalg.rows import combine, row_sum
from flcmo_fast.linalg.vectors import EPSILON, fill, largest_size
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Record, Vector

IDLE, FITTING, PRUNING, REFINING = range(4)


class System(Record):
    krylov: Krylov  # holds M
    lower: Vector
    upper: Vector
    scales: Vector  # the units of v
    needed: Vector  # zero for a row of Mv = 0 that a certificate need not meet, else one
    u: Vector
    values: Vector  # Mᵀu
    guess: Vector  # the first entries of an approximate v; the rest are slacks of the rows of M
    v: Vector
    lifted: int  # how many of the last entries of v are a z of a row Gx − z = 0
    first_lifted_row: int
    phase: int
    attempts: int  # at refining this guess, each with a lower threshold from PROOF_NOISE
    kept: int  # how many entries of the guess the last attempt kept
    rounds: int  # least squares solves in this attempt
    converged: bool  # whether the fit has reached its minimum


@kernel
def _scale_rows(system: System, sizes: Vector) -> None:
    """Give each row of M·diag(sizes) an ℓ1 norm of one."""
    krylov = system.krylov
    for i in range(system.u.size):
        size = row_sum(krylov.matrix, i, sizes)[1]
        krylov.row_scales[i] = 1.0 / size if size > 0.0 else 0.0


@kernel
def _violation(system: System, j: int, value: float) -> float:
    """The signed distance of the value from interval j, in its units."""
    return system.scales[j] * (value - min(max(value, system.lower[j]), system.upper[j]))


@kernel
def fit(system: System) -> None:
    """Set up a Newton step on the intervals that Mᵀu violates; at the minimum, start `refine`."""
    krylov, values, size = system.krylov, system.values, 0.0
    combine(krylov.matrix, system.u, values)
    _scale_rows(system, system.scales)
    for j in range(values.size):
        krylov.residual[j] = _violation(system, j, values[j])
        missed = krylov.residual[j] != 0.0 or system.lower[j] == system.upper[j]
        krylov.column_scales[j] = system.scales[j] if missed else 0.0
        size = max(size, krylov.column_scales[j] * abs(values[j]))
    for i in range(system.u.size):
        size = max(size, abs(system.u[i]) / krylov.row_scales[i] if system.u[i] else 0.0)
    violation = largest_size(krylov.residual)
    system.phase = FITTING
    system.converged = not restart(krylov) > 1e-10 * violation + EPSILON * size
    if system.converged:
        for j in range(system.guess.size):
            system.guess[j] = system.scales[j] * krylov.residual[j]
        refine(system)


@kernel
def _take_newton_step(system: System) -> bool:
    """Move u along the step, with a line search by bisection. False if there is no descent."""
    step, change = system.krylov.solution, system.krylov.by_columns
    combine(system.krylov.matrix, step, change)
    short, length, long = 0.0, 1.0, 1.0
    for _ in range(50):
        descent = 0.0
        for j in range(change.size):
            violation = _violation(system, j, system.values[j] - length * change[j])
            descent += violation * system.scales[j] * change[j]
        short, long = (length, long) if descent > 0.0 else (short, length)
        length = 0.5 * (short + long)
    for i in range(step.size):
        system.u[i] -= long * step[i]
    system.krylov.work += 200.0 * change.size
    return short > 0.0


@kernel
def refine(system: System) -> None:
    """Begin to refine `guess`; `work_on` does the work."""
    system.phase, system.attempts, system.kept = PRUNING, 0, 0


@kernel
def _signed(system: System, j: int, value: float) -> float:
    """The value, or zero if entry j may not have its sign."""
    return value if abs(system.upper[j] if value > 0.0 else system.lower[j]) < math.inf else 0.0


@kernel
def _prune(system: System, noise: float) -> bool:
    """Set v to the guess without its entries under `noise` times the largest.

    Returns whether v differs from that of the last attempt, and nearly has Mv = 0.
    """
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
def _is_refined(system: System) -> bool:
    """Whether Mv = 0. If not, the least squares problem for the factors on v is set up."""
    krylov, v = system.krylov, system.v
    _scale_rows(system, v)
    for i in range(system.u.size):
        krylov.row_scales[i] *= system.needed[i]
    for j in range(v.size):
        krylov.column_scales[j], krylov.residual[j] = v[j], 1.0 if v[j] else 0.0
    for k in range(system.lifted):
        # A z that is far from zero can take up any small change of x, so its row needs no refining.
        i, j = system.first_lifted_row + k, v.size - system.lifted + k
        total, size = row_sum(krylov.matrix, i, v)
        if (v[j] + total) * math.copysign(1.0, v[j]) > 10.0 * PROOF_NEARLY * size and v[j] != 0.0:
            v[j], krylov.row_scales[i], krylov.column_scales[j] = v[j] + total, 0.0, 0.0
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
            system.phase, system.converged = IDLE, True
        return False
    else:
        for j in range(system.v.size):  # an entry that all but vanishes is a zero
            share = krylov.residual[j]
            system.v[j] = _signed(system, j, share * system.v[j]) if abs(share) > 1e-6 else 0.0
        system.rounds += 1
    refined = _is_refined(system)
    # The last round's v is checked too: rounded data may stop it just short of the aim.
    ended = refined or system.rounds == PROOF_ROUNDS
    system.phase = PRUNING if ended else REFINING
    return ended


@kernel
def abandon(system: System) -> None:
    """Stop, but keep what an unfinished Newton step has gained."""
    if system.phase == FITTING:
        _take_newton_step(system)
    system.phase, system.converged = IDLE, False
