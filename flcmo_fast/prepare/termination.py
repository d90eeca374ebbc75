"""Allocate the parts of the termination test that need a factor, or that few solves reach."""

import numpy as np

from flcmo_fast.core.context import Curvature
from flcmo_fast.core.termination.decrement import FaceCurvature
from flcmo_fast.core.termination.existence import FallingLoss, Recession
from flcmo_fast.core.termination.rounding import Rounding
from flcmo_fast.core.termination.saddle import SaddleTest
from flcmo_fast.core.termination.verdict import Trial, Verdict
from flcmo_fast.linalg.columns import as_columns
from flcmo_fast.linalg.compress import as_rows
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.prepare.equilibration import outline_of
from flcmo_fast.prepare.newton_system import Root, face_system, hessian_root, no_rows
from flcmo_fast.prepare.setup import Setup, vectors
from flcmo_fast.runtime.memory import fits


def complete_verdict(verdict: Verdict, setup: Setup, curvature: Curvature) -> None:
    if count := setup.context.priced_rows:
        D, lower, upper = as_rows(setup.problem.constraint.C[-count:]), verdict.lower, verdict.upper
        verdict.rounding = Rounding(context=setup.context, D=D, lower=lower, upper=upper)
    if verdict.tails.size:
        setup.context.g.require("recession")
        verdict.recession = _recession(verdict, setup, curvature)
    if isinstance(curvature, FaceCurvature):  # ∇²f has a root
        verdict.convex = True
    verdict.curvature, curvature.ready = curvature, True


def _recession(verdict: Verdict, setup: Setup, curvature: Curvature) -> Trial:
    """It shares the decrement's system."""
    if not isinstance(curvature, FaceCurvature):
        return FallingLoss(context=setup.context) if verdict.asymptotic else Trial()
    wanted, residual, moves = vectors(3, curvature.system.roots.size)
    steps, point, ray = vectors(3, setup.size)
    return Recession(
        context=setup.context,
        tails=verdict.tails,
        slopes=verdict.slopes,
        predictions=setup.model.loss.predictions,  # type: ignore[union-attr]
        system=curvature.system,
        outline=outline_of(setup.g, setup.context.g, setup.size),
        wanted=wanted,
        residual=residual,
        moves=moves,
        steps=steps,
        point=point,
        ray=ray,
    )


def build_curvature(setup: Setup) -> Curvature | None:
    if (root := hessian_root(setup, False)) is None:
        return None
    context = setup.context
    if root.A is None:
        return saddle_test(setup)
    system = face_system(setup, root)
    system.accurate = True
    steps, system_steps, longest_steps, x, point, probe, wanted, move = vectors(8, setup.size)
    zeros, change = vectors(2, system.roots.size)
    return FaceCurvature(
        context=context,
        system=system,
        loss=isinstance(setup.f, Loss),
        steps=steps,
        system_steps=system_steps,
        longest_steps=longest_steps,
        x=x,
        point=point,
        probe=probe,
        wanted=wanted,
        move=move,
        zeros=zeros,
        change=change,
        relative_penalties=np.empty(context.d.size),
    )


def saddle_test(setup: Setup) -> SaddleTest | None:
    n, m = setup.size, setup.context.d.size
    if not fits(n * (2 * n + m)) or (W := setup.f.hessian()) is None:
        return None
    system = face_system(setup, Root(no_rows(setup)), dense=True)
    steps, x, point, probe, w, v = vectors(6, n)
    return SaddleTest(
        context=setup.context,
        system=system,
        W=as_columns(W.T),
        steps=steps,
        H=np.empty((n, n)),
        basis=np.empty((min(m, n), n)),
        pivots=np.empty(n, np.int64),
        x=x,
        point=point,
        probe=probe,
        w=w,
        v=v,
        rows=np.empty(m),
    )
