"""When each stage first gets its turn. Sizes and patterns decide that, never the clock.

    at once          the active set       a small or dense quadratic program
                     the interior point   a sparse one with rows, or a sparse loss with many
                     Newton's method      a small problem whose penalty couples mixed units
                     the FL iteration     any other
    once the iterations have cost as much as the stage's factor will
                     the polish           a quadratic f with a separable g
                     Newton's method      any convex built-in terms
    later            the interior point   any other quadratic program
                     the proof            of "infeasible" or "unbounded", unless neither can be

A stage is built at its first turn, so one that the solve does not reach costs nothing.
"""

from collections.abc import Callable

from flcmo_fast.core.context import NEVER
from flcmo_fast.core.run import (
    ACTIVE_SET,
    CURVATURE,
    INTERIOR_POINT,
    ITERATION,
    NEWTON,
    POLISH,
    PROOF,
)
from flcmo_fast.prepare.certificates import build_proof, proof_turn
from flcmo_fast.prepare.dual_active_set import active_set_turn, build_active_set
from flcmo_fast.prepare.interior import build_interior, interior_turn
from flcmo_fast.prepare.newton import build_newton, newton_turn
from flcmo_fast.prepare.newton_system import build_curvature
from flcmo_fast.prepare.polish import polish_turn
from flcmo_fast.prepare.setup import Setup
from flcmo_fast.runtime.record import Record

# The builder of each slot that is made from the set-up alone. It gives None to decline.
BUILDERS: dict[int, Callable[[Setup], Record | None]] = {
    ACTIVE_SET: build_active_set,
    INTERIOR_POINT: build_interior,
    NEWTON: build_newton,
    PROOF: build_proof,
    CURVATURE: build_curvature,
}
# A caller who watches or steers the iteration gets this many before another method takes over.
_WATCHED_ITERATIONS = 256


def first_turns(setup: Setup) -> list[int]:
    """For each slot before the iteration's, the count of iterations at which it is first due."""
    options, turns = setup.options, [NEVER] * ITERATION
    if options.tol > 0.0:
        turns[PROOF] = proof_turn(setup)
    if options.tol == 0.0 or options.method != "exact":
        return turns
    if options.polish:
        turns[POLISH] = polish_turn(setup)
        turns[ACTIVE_SET] = active_set_turn(setup)
        turns[INTERIOR_POINT] = interior_turn(setup)
        turns[NEWTON] = newton_turn(setup)
    if options.verbatim or options.history or options.callback is not None:
        turns[POLISH + 1 :] = (max(turn, _WATCHED_ITERATIONS) for turn in turns[POLISH + 1 :])
    return turns
