"""Find the places in a run that an update writes to, and write a new penalty there."""

import numpy as np

from flcmo_fast.core.run import Run
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.prepare.building import allow_updates
from flcmo_fast.prepare.lifting import lifted_penalty, rewritten
from flcmo_fast.prepare.setup import NONE, Setup, vectors
from flcmo_fast.prepare.update import PARTS, Data, note_change
from flcmo_fast.runtime.objects import known_objects

# The parameters of g that change in place, of which a handle sets the first three.
_SETTABLE = "weight", "lower", "upper", "center", "tilt"


def new_data(run: Run, setup: Setup, problem: Problem) -> Data:
    """`problem` is as the user stated it."""
    (f, g, _), context, loss, n = problem, run.context, setup.model.loss, problem.size
    allow_updates(run, setup)
    # With a tilt, a smaller weight could make g negative.
    settable = isinstance(g, Separable) and not np.any(g.tilt)
    parts = {
        "d": context.d[: context.equations],
        "q": context.f.gradient_at_zero[:n] if isinstance(f, Quadratic) else NONE,
        "b": setup.b,
    }
    sizes, peaks, first_peaks = vectors(3, PARTS)
    data = Data(
        run=run,
        scales=setup.scales,
        **parts,
        **{key: getattr(context.g, key)[:n] if settable else NONE for key in _SETTABLE[:3]},
        h=0.0 - problem.constraint.d[context.equations :],
        sizes=sizes,
        peaks=peaks,
        first_peaks=first_peaks,
        known=known_objects(),
        arriving=np.empty(context.slack_bounds.size + sum(part.size for part in parts.values())),
    )
    if loss is not None:
        data.loss, data.has_loss = loss, True
    changed = run.changed
    note_change(data)
    first_peaks[:], run.changed = peaks, changed
    return data


def take_penalty(setup: Setup, old: Problem, problem: Problem) -> bool:
    """In place, if both are separable, curve alike and have the same D."""
    context, n = setup.context, problem.size
    if isinstance(problem.g, Separable) != isinstance(old.g, Separable):
        return False
    (_, g, rows), mapped = lifted = rewritten(problem, setup.slack_terms)
    same_rows = not (mapped or setup.mapped) or rows.C is setup.problem.constraint.C
    if not (isinstance(context.g, SeparableProx) and same_rows):
        return False
    if mapped:
        g, n = lifted_penalty(*lifted), setup.size
    if not (isinstance(g, Separable) and (context.g.ridge[:n] == g.ridge).all()):
        return False
    slack_bounds, stated = context.slack_bounds.copy(), problem.constraint.shape[0]
    for key in _SETTABLE:
        getattr(context.g, key)[:n] = getattr(g, key)
    context.g.plain = g.plain
    context.slack_bounds[:], context.d[stated:] = slack_bounds, rows.d[stated:]
    return True
