"""Schedule the semismooth Newton method, and allocate its records."""

from flcmo_fast.core.context import NEVER
from flcmo_fast.core.newton.method import Newton
from flcmo_fast.core.newton.subproblem import Subproblem
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.settings import (
    COLD_NEWTON_STEPS,
    LARGEST_FACE,
    MIXED_UNITS,
    NEGLIGIBLE_WORK,
    NEWTON_FIRST,
)
from flcmo_fast.linalg.bracket import Bracket
from flcmo_fast.linalg.ridge import ridge_work
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.prepare.newton_system import face_system, hessian_root
from flcmo_fast.prepare.setup import Setup, vectors

_CHOLESKY_SPEED = 18  # a Cholesky factor takes n³/6 products, three in the time of one entry
_FILLING = 10  # entries read, for each that is written to the table of the face


def newton_turn(setup: Setup) -> int:
    """The FL iteration at which the method is first due.

    That is at once for a small problem whose prox couples variables of very different units.
    Otherwise it waits until the iterations have cost as much as its set-up, and NEWTON_FIRST at
    least.
    """
    f, context, n = setup.f, setup.context, setup.problem.size
    if not (setup.g.convex and (f.quadratic or isinstance(f, Loss))):
        return NEVER
    if not isinstance(context.g, SeparableProx):
        units = context.scales.units[:n]
        rows = f.A.shape[0] if isinstance(f, Loss) and setup.model.hessian is None else n
        small = COLD_NEWTON_STEPS * ridge_work(setup.size, rows + context.d.size) <= NEGLIGIBLE_WORK
        if small and units.item(units.argmax()) > MIXED_UNITS * units.item(units.argmin()):
            return 0
    elif isinstance(f, Loss) and f.A.is_sparse and setup.model.hessian is None:
        # Its matrix is dense, so it is allocated only once the iterations have cost as much as
        # filling it.
        turn = int(_FILLING * min(n, LARGEST_FACE) * f.A.shape[0] / setup.cost)
        return turn if turn > NEWTON_FIRST and setup.sole_diagonal() is None else NEWTON_FIRST
    factored = isinstance(f, Quadratic) or setup.model.hessian is not None
    turn = int(n**3 / _CHOLESKY_SPEED / setup.cost) if factored and n <= LARGEST_FACE else 0
    return turn if turn > NEWTON_FIRST and setup.sole_diagonal() is None else NEWTON_FIRST


def build_newton(setup: Setup) -> Newton | None:
    if (root := hessian_root(setup, True)) is None or root.A is None:
        return None
    context, n, system = setup.context, setup.size, face_system(setup, root)
    center, steps, answer, point, x, subgradient, shift, move, trial_point, spare = vectors(10, n)
    offset, y, change, residual = vectors(4, system.roots.size)
    multipliers, penalties, growths, violations = vectors(4, context.d.size)
    state = Subproblem(
        system=system,
        bracket=Bracket(),
        cost=setup.g.cost + 20.0 * n,
        coupled=0 if isinstance(context.g, SeparableProx) else context.width,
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
    return Newton(
        context=context,
        subproblem=state,
        multipliers=multipliers,
        penalties=penalties,
        growths=growths,
        violations=violations,
    )
