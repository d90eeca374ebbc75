"""One iteration of the feedback-linearisation method, for both laws."""

from flcmo_fast.core.correction import fl_correction
from flcmo_fast.core.interfaces import Factor, ProxTerm, SmoothTerm
from flcmo_fast.linalg.vectors import dot, fill
from flcmo_fast.runtime.jit import kernel
from flcmo_fast.runtime.record import Matrix, Record, Vector

NEGATIVE_SUBSCRIPTS = False


class Controller(Record):
    """v⁺ = Kv + Ly. Scalar gains are 1×1 tables."""

    K: Matrix
    L: Matrix
    v: Vector
    y: Vector  # Cx + d, which the last correction set to the last v
    scratch: Vector
    active: bool  # False while v is zero and will stay so


class State(Record):
    stack: Vector  # x, Cᵀλ, λ and the controller's v and y, end to end
    x: Vector
    constraint_gradient: Vector  # Cᵀλ
    multipliers: Vector  # λ, for the rows of the factor
    p: Vector
    argument: Vector  # of the last prox
    gradient: Vector
    metric: Vector  # M, a diagonal scaling of the step
    root: Vector  # √M
    steps: Vector  # μM
    step: float  # μ
    d: Vector
    offset: Vector  # d − v, for the rows of the factor
    scratch: Vector
    curvature: float  # about ‖∇²f‖ in the metric
    rejected: bool  # whether p belongs to a point that was given up
    exact: bool  # the law: whether λ is kept and enters the prox


class Plant(Record):
    f: SmoothTerm
    g: ProxTerm
    factor: Factor
    controller: Controller


@kernel
def step(plant: Plant, state: State) -> None:
    prox_gradient(plant, state, state.exact)  # p = Π(x)
    correct(plant, state)  # x⁺ with Cx⁺ + d = v
    advance(plant, state)  # v⁺ = Kv + Ly


@kernel
def prox_gradient(plant: Plant, state: State, with_multipliers: bool) -> None:
    """p = prox(x − μ∇f(x) − μCᵀλ). The paper's law leaves the last term out."""
    x, gradient, constraint_gradient = state.x, state.gradient, state.constraint_gradient
    argument, steps = state.argument, state.steps
    plant.f.gradient(x, gradient)
    share = 1.0 if with_multipliers else 0.0
    for i in range(x.size):
        argument[i] = x[i] - steps[i] * (gradient[i] + share * constraint_gradient[i])
    plant.g.prox(argument, steps, state.p)


@kernel
def correct(plant: Plant, state: State) -> None:
    """w = (CCᵀ)⁻¹(Cp + d − v), λ⁺ = λ + w/μ and x⁺ = p − Cᵀw. The paper's law forgets λ."""
    if not state.exact:
        fill(state.multipliers, 0.0)
        fill(state.constraint_gradient, 0.0)
    fl_correction(
        plant.factor,
        state.p,
        state.offset,
        state.step,
        state.steps,
        state.multipliers,
        state.constraint_gradient,
        state.scratch,
        state.x,
    )


@kernel
def advance(plant: Plant, state: State) -> None:
    """v⁺ = Kv + Ly and y⁺ = v."""
    controller = plant.controller
    if not controller.active:
        return
    K, L, v, y = controller.K, controller.L, controller.v, controller.y
    following = controller.scratch
    for i in range(v.size):
        if K.size == 1:
            following[i] = K[0, 0] * v[i] + L[0, 0] * y[i]
        else:
            following[i] = dot(K[i], v) + dot(L[i], y)
    for i in range(v.size):
        y[i], v[i] = v[i], following[i]
    aim(plant, state)


@kernel
def aim(plant: Plant, state: State) -> None:
    """Point the correction at Cx + d = v; needed after a change of d or v."""
    d, v, target = state.d, plant.controller.v, plant.controller.scratch
    for i in range(d.size):
        target[i] = d[i] - v[i]
    plant.factor.to_factor_rows(target, state.offset, state.scratch)


@kernel
def set_step(state: State, length: float) -> None:
    steps, metric = state.steps, state.metric
    state.step = length
    for i in range(steps.size):
        steps[i] = length * metric[i]
