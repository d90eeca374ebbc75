"""Plan and lay out the Newton stage."""

import numpy as np

from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.stage import NEVER
from flcmo_fast.core.stages.newton import Newton
from flcmo_fast.linalg.bracket import Bracket
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.prepare.newton_system import column_lengths, face_system, hessian_root
from flcmo_fast.prepare.setup import Setup, vectors

KNOBS = np.array(
    [
        300,
        1,
        100,
        1e-2,
        300,
        1e9,
        0.03,
        10,
        0.01,
        100,
        10,
        3,
        6,
        1e-5,
        1e26,
        8,
        0.1,
        3,
        0.3,
        0.3,
        0,
        0,
        1,
        10,
        0.25,
        0.01,
        10,
        0,
        0,
        0,
    ]
)


def newton_turn(setup: Setup) -> int:
    f = setup.f
    if not (setup.g.convex and (f.quadratic or isinstance(f, Loss))):
        return NEVER
    return 64


def build_newton(setup: Setup) -> Newton | None:
    if (root := hessian_root(setup, True)) is None or root.A is None:
        return None
    n, system, units = setup.size, face_system(setup, root), setup.context.scales.units
    _, first, labels = np.unique(
        setup.g.admissible_metric(np.linspace(1.0, 2.0, n) ** np.e), True, True
    )
    lengths = column_lengths(setup)
    center, steps, point, x, subgradient, shift, move, trial, trial_point, spare = vectors(10, n)
    offset, y, change, residual = vectors(4, system.roots.size)
    multipliers, stiffness, violation = vectors(3, setup.context.d.size)
    return Newton(
        context=setup.context,
        system=system,
        bracket=Bracket(),
        cost=setup.g.cost + 20.0 * n,
        units=units,
        lengths=np.where(lengths > 0.0, lengths, 1.0 / units),
        metric=setup.g.admissible_metric(units * units),
        ties=first[labels],
        center=center,
        multipliers=multipliers,
        steps=steps,
        stiffness=stiffness,
        violation=violation,
        offset=offset,
        y=y,
        point=point,
        x=x,
        subgradient=subgradient,
        change=change,
        shift=shift,
        move=move,
        trial=trial,
        trial_point=trial_point,
        spare=spare,
        residual=residual,
        predicts=not isinstance(setup.context.g, SeparableProx),
        knobs=KNOBS,
    )
