"""The memory of the semismooth Newton method."""

from flcmo_fast.core.face_system import FaceSystem
from flcmo_fast.core.newton.method import Newton
from flcmo_fast.core.newton.subproblem import Subproblem
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.settings import SUBPROBLEM_GAP
from flcmo_fast.linalg.bracket import Bracket
from flcmo_fast.prepare.newton_system import face_system, hessian_root
from flcmo_fast.prepare.setup import Setup, vectors


def build_newton(setup: Setup) -> Newton | None:
    if (root := hessian_root(setup, True)) is None or root.A is None:
        return None
    multipliers, penalties, growths, violations = vectors(4, setup.context.d.size)
    return Newton(
        context=setup.context,
        subproblem=new_subproblem(setup, face_system(setup, root), SUBPROBLEM_GAP),
        multipliers=multipliers,
        penalties=penalties,
        growths=growths,
        violations=violations,
    )


def new_subproblem(setup: Setup, system: FaceSystem, gap: float) -> Subproblem:
    context, n = setup.context, setup.size
    center, steps, answer, point, x, subgradient, shift, move, trial_point, spare = vectors(10, n)
    offset, y, change, residual = vectors(4, system.roots.size)
    return Subproblem(
        system=system,
        bracket=Bracket(),
        cost=setup.g.cost + 20.0 * n,
        coupled=0 if isinstance(context.g, SeparableProx) else context.width,
        gap=gap,
        center=center,
        steps=steps,
        offset=offset,
        answer=answer,
        y=y,
        point=point,
        x=x,
        subgradient=subgradient,
        residual=residual,
        change=change,
        shift=shift,
        move=move,
        trial_point=trial_point,
        spare=spare,
    )
