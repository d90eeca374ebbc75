"""Where a `Solver` takes new matrices: in place if it can, and else on a new route."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flcmo_fast.api.state import Iterate, options_at, resumed
from flcmo_fast.core.settings import LARGEST_COPY
from flcmo_fast.linalg.rows import row_norms
from flcmo_fast.model.affine.affine import Affine
from flcmo_fast.model.labels import DATA, Axes, align, is_labelled, match
from flcmo_fast.model.matrices.pattern import Pattern, reserved_pattern, stated_pattern
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.smooth.base import SmoothFunction
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.prepare.load.matrices import follow_rows
from flcmo_fast.prepare.load.session import LoadableSession
from flcmo_fast.prepare.presolve import without_offsets
from flcmo_fast.prepare.route import Route
from flcmo_fast.prepare.select import choose_route
from flcmo_fast.tall.idle_set import loosest_set

_AXES: dict[str, Any] = {
    "W": ("variables", "variables"),
    "A": ("samples", "variables"),
    "C": ("equations", "variables"),
    "G": ("inequalities", "variables"),
}


def aligned(axes: Axes, f: SmoothFunction, given: Mapping[str, Any]) -> tuple[dict[str, Any], Axes]:
    """The arguments of an update in the order of those labels, and of each other's.

    Also the labels to keep. An A and a b that are both labelled may bring other samples, as a
    window does that moves. An `Affine` brings its own d.
    """
    known, found = axes.copy(), dict(given)
    labelled = all(is_labelled(given.get(name)) for name in "Ab")
    if labelled and getattr(f, "sample_weight", None) is None:
        known.pop("samples", None)
    for name, value in given.items():
        if value is None:
            continue
        if name == "C" and isinstance(value, Affine):
            C, d = _in_known_order(value, known)
            found |= {"C": C} if given.get("d") is not None else {"C": C, "d": d}
        elif name == "g":
            found[name] = value.aligned(known) if isinstance(value, Penalty) else value
        else:
            found[name] = align(known, name, value, *_AXES.get(name) or (DATA[name],))
    return found, {things: known.get(things, axis) for things, axis in axes.items()}


def _in_known_order(rows: Affine, known: Axes) -> tuple[Any, Any]:
    """Its C and d."""
    C, d = rows.C, rows.d
    for things, own in rows.axes.items():
        if (order := match(known, things, own)) is not None:
            C, d = (C[order], d[order]) if things == "equations" else (C[:, order], d)
    return C, d


def _rescaled_start(point: Iterate, old: Problem, new: Problem) -> Iterate:
    """With the multipliers that `follow_rows` gives, for a route that is laid out anew."""
    if new.constraint.C is old.constraint.C:
        return point
    before, norms = (row_norms(problem.constraint.C, None) for problem in (old, new))
    multipliers = point.multipliers.copy()
    follow_rows(multipliers, norms[:0], before, norms)
    return point._replace(multipliers=multipliers)


def stated_patterns(problem: Problem, given: Mapping[str, Any]) -> dict[str, Pattern]:
    """Of those matrices, as the user gave them for this problem."""
    rows, f = problem.constraint, problem.f
    heights = {"C": rows.equations, "G": rows.inequalities, "W": problem.size}
    heights["A"] = f.A.shape[0] if isinstance(f, Loss) else 0
    patterns = {name: stated_pattern(M, (heights[name], problem.size)) for name, M in given.items()}
    return patterns | (_pattern_beside_factors(problem) if "W" in given else {})


def _pattern_beside_factors(problem: Problem) -> dict[str, Pattern]:
    """That of a W which came as a table, or as the vector of its diagonal."""
    n, dimensions = problem.size, getattr(problem.f, "stated_dimensions", 0)
    keys = (n + 1) * np.arange(n) if dimensions == 1 else None
    return {"W": Pattern((n, n), keys)} if dimensions else {}


def all_patterns(problem: Problem, stated: Mapping[str, Pattern]) -> dict[str, Pattern]:
    """With those of the other matrices that are in memory, as the problem holds them."""
    matrices, stated = problem.matrices(), {**_pattern_beside_factors(problem), **stated}
    return {k: stated.get(k) or stated_pattern(M, M.shape) for k, M in matrices.items()}


def _may_carry_offsets(problem: Problem) -> bool:
    """Whether the presolve must look at each new A or C."""
    return isinstance(problem.f, Loss) and (problem.constraint.equations > 0 or problem.g.indicator)


def _suits_loading(problem: Problem, options: Options) -> bool:
    """The answers of the paper's law depend on a step that only a new set-up finds."""
    if options.method != "exact" or options.nonlinear or loosest_set(problem, options) is not None:
        return False
    if choose_route(problem, options) != "full":
        return False
    return options.verbatim or not (
        _may_carry_offsets(problem) and without_offsets(problem, True)[1]
    )


def route_for(
    last: Route,
    point: Iterate,
    old: Problem,
    problem: Problem,
    options: Options,
    stated: Mapping[str, Pattern],
    given: Mapping[str, Any],
) -> Route:
    """The route that goes on from that point with the `given` matrices: the last one, if it can."""
    suits = _suits_loading(problem, options)
    if suits and isinstance(last, LoadableSession) and last.reload(problem, list(given)):
        session: LoadableSession | None = last
    else:
        point = _rescaled_start(point, old, problem)
        session = _laid_out(last, point, problem, options, stated) if suits else None
    if session is None:
        return resumed(problem, options, point)
    for name, matrix in given.items():
        session.expect(name, matrix if name == "G" or not _may_carry_offsets(problem) else None)
    return session


def _laid_out(
    last: Route, point: Iterate, problem: Problem, options: Options, stated: Mapping[str, Pattern]
) -> LoadableSession | None:
    """None if the matrices are not in memory, or their copies would be too large."""
    matrices, known = problem.matrices(), getattr(last, "patterns", None) or {}
    patterns = {
        name: reserved_pattern(matrices[name], pattern, known.get(name))
        for name, pattern in all_patterns(problem, stated).items()
        if name in "CG" or name in stated
    }
    small = all(pattern.size <= LARGEST_COPY for pattern in patterns.values())
    if not (patterns and small and stated.keys() <= patterns.keys()):
        return None
    try:
        session = LoadableSession(problem, options_at(options, point), patterns)
    except MemoryError:
        return None
    session.start_from(point.x, point.multipliers)
    return session
