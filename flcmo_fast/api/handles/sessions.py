"""The two sessions of a handle: one for the present matrices, and one for any others."""

from collections.abc import Mapping

from flcmo_fast.api.new_matrices import all_patterns
from flcmo_fast.api.state import Iterate, detached
from flcmo_fast.core.settings import LARGEST_COPY
from flcmo_fast.model.matrices.lines import LineMatrix
from flcmo_fast.model.matrices.pattern import Pattern
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.prepare.load.session import LoadableSession
from flcmo_fast.prepare.route import Route
from flcmo_fast.prepare.session import Session


def handle_sessions(
    problem: Problem,
    options: Options,
    point: Iterate,
    stated: Mapping[str, Pattern],
    like: Route | None = None,
) -> tuple[Session, LoadableSession | None]:
    """Both start at that point, and share what they can with the set-up of `like`."""
    own = _with_own_matrix(problem)
    session = detached(own, options, point, like if own is problem else None)
    return session, _loadable_twin(session, point, all_patterns(problem, stated))


def _with_own_matrix(problem: Problem) -> Problem:
    """On a copy of W or A, if it is in memory and not too large; else the very same problem."""
    for name in "WA":
        M = getattr(problem.f, name, None)
        if isinstance(M, LineMatrix) and M.source.size <= LARGEST_COPY:
            own = M.source.copy() if M.is_sparse else M.source.copy(order="K")
            return problem.with_matrices({name: own})
    return problem


def _loadable_twin(
    session: Session, point: Iterate, stated: Mapping[str, Pattern]
) -> LoadableSession | None:
    """What a handle goes over to at its first new matrix; None if it can take none."""
    problem, options = session.problem, session.options
    patterns = {} if options.nonlinear else dict(stated)
    for name in "WA":
        step_follows = options.method == "exact" or options.step is not None
        if name in patterns and not (step_follows and patterns[name].size <= LARGEST_COPY):
            del patterns[name]
    if not patterns or any(pattern.size > LARGEST_COPY for pattern in patterns.values()):
        return None
    try:
        twin = LoadableSession(problem, options, patterns, session.setup)
        twin.start_from(point.x, point.multipliers, always=True)
        twin.complete()
    except MemoryError:
        return None
    return twin
