"""The search along the Newton step for a lower ψ, and the radius of the next such step."""

import math

from flcmo_fast.core.face_system import find_face
from flcmo_fast.core.nonlinear.newton import NewtonStep, find_newton_step, on_face
from flcmo_fast.core.nonlinear.probe import Probe, measure_at_p
from flcmo_fast.core.nonlinear.scaling import overshoot
from flcmo_fast.core.nonlinear.settings import DECREASE, FORCING, RATE, SHORTENINGS, SHORTER
from flcmo_fast.core.nonlinear.step import move_to, take_step
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Record, Vector

_STEEPEST = 2.0  # μ times the curvature, up to which an FL step descends


class Search(Record):
    probe: Probe
    newton: NewtonStep
    accelerated: bool  # whether to take Newton steps
    radius: float
    trial: Vector
    violations: Vector  # at x


@entry
def find_lower_point(search: Search, size: float) -> bool:
    """Leave the step at that point; False if not even p will do. `size` is that of x."""
    newton, step, scaling = search.newton, search.newton.step, search.probe.scaling
    root, newton.length = math.sqrt(scaling.step), 0.0
    if search.accelerated and _factor_face(search):
        forcing = min(FORCING, math.sqrt(search.probe.error))
        find_newton_step(newton, search.radius / root, forcing, size)
    share, length, radius = _backtrack(search), root * newton.length, search.radius
    if share < 0.0:
        search.radius = radius / RATE
        return False
    if share == 1.0:
        radius = RATE * radius if newton.limited else max(radius, 2.0 * length)
    elif length > 0.0:
        radius = max(share, SHORTER**SHORTENINGS) * length
    farthest = RATE * max(size, scaling.typical) * math.sqrt(step.context.width)
    search.radius = min(max(radius, root * math.sqrt(step.squares)), farthest)
    return True


@kernel
def _factor_face(search: Search) -> bool:
    """The last round has left the face of p and its factor, unless it ended on a small gap."""
    state = search.newton.step.subproblem
    if state.kept:
        return True
    system = state.system
    return find_face(system, state.point, state.steps, state.x) and system.factor(state.steps)


@kernel
def _backtrack(search: Search) -> float:
    """Returns τ, which is zero for p itself, or −1 if no point will do."""
    step, newton = search.newton.step, search.newton
    merit, squares, noise = step.merit, step.squares, step.noise
    share, scaling = 1.0, search.probe.scaling
    copy(step.violations, search.violations)
    for _ in range(SHORTENINGS + 1 if newton.length > 0.0 else 0):
        _clip_to_face(search, share)
        length = math.sqrt(scaling.step) * (math.sqrt(squares) + share * newton.length)
        for _ in range(2):
            near = (
                move_to(step, search.trial) and overshoot(scaling, search.violations, length) <= 1
            )
            if not (near and take_step(step)):
                break
            # Where rounding hides the fall of ψ, the model or a shorter FL step must vouch for it.
            level = step.merit <= merit + noise and (
                step.squares < squares or newton.decrease <= noise
            )
            if step.merit <= merit - DECREASE * squares - noise or level:
                # ψ takes credit for the next step, which is false if μ is too long over there.
                modest = step.squares <= squares or step.merit + step.squares <= merit
                if modest or _excess(search) <= _STEEPEST:
                    return share
                break
            # Without its distance from the rows the point would do, so let the FL step close that.
            if not step.merit - step.squares < merit:
                break
            step.context.g.prox(step.subproblem.answer, step.no_steps, search.trial)
        share *= SHORTER
    sound = move_to(step, newton.base) and take_step(step)
    return 0.0 if sound and step.merit <= merit - DECREASE * squares + noise else -1.0


@kernel
def _excess(search: Search) -> float:
    """`measure_at_p` at a trial point. It leaves p and the curvature as they were."""
    base, curvature = search.newton.base, search.probe.curvature
    copy(base, search.trial)
    excess = measure_at_p(search.probe)
    copy(search.trial, base)
    search.probe.curvature = curvature
    return excess


@kernel
def _clip_to_face(search: Search, share: float) -> None:
    """trial = p + τt in the domain of g. An entry that would cross its kink stops there."""
    newton, point = search.newton, search.newton.point
    for j in range(point.size):
        point[j] = newton.base[j] + share * newton.move[j]
    for j in range(newton.step.context.width):
        point[j] = on_face(newton, j, point[j])
    newton.step.context.g.prox(point, newton.step.no_steps, search.trial)
