"""Rows that contradict each other need no iteration: the factor has left one of them out."""

from flcmo_fast.core.context import Context
from flcmo_fast.core.settings import PROOF_MARGIN
from flcmo_fast.core.step import Plant, State
from flcmo_fast.linalg.vectors import fill
from flcmo_fast.runtime.jit import kernel


@kernel
def find_contradiction(context: Context, plant: Plant, state: State) -> bool:
    """Look for a row that is broken where the factor's rows hold; the worst, if there are several.

    `context.weights` becomes that row less the combination of the others that is nearest to it.
    The candidate and its residuals serve as scratch.
    """
    r, factor, y, norms = context.residuals, plant.factor, context.weights, plant.factor.row_norms
    x, pull, change = context.candidate.x, r.constraint_gradient, context.candidate.multipliers
    own, zeros = r.primal_size[: factor.rank], r.primal[: factor.rank]
    fill(x, 0.0)
    for _ in range(2):  # the second round mends the rounding of the first
        fill(own, 0.0)
        factor.project(x, state.offset, 1.0, own, pull, state.scratch)
        for j in range(x.size):
            x[j] -= state.metric[j] * pull[j]
    fill(y, 0.0)
    context.rows.measure(x, y, r.primal, r.primal_size, pull)
    worst, row = 0.0, -1
    for i in range(y.size):
        misfit = abs(r.primal[i] + context.d[i])
        broken = misfit > PROOF_MARGIN * (r.primal_size[i] + abs(context.d[i]))
        if broken and misfit / norms[i] > worst:
            worst, row = misfit / norms[i], i
    if row < 0:
        return False
    y[row] = r.primal[row] + context.d[row]
    for _ in range(2):
        context.rows.measure(x, y, r.primal, r.primal_size, pull)
        for j in range(x.size):
            x[j] = state.metric[j] * pull[j]
        fill(own, 0.0)
        fill(zeros, 0.0)
        factor.project(x, zeros, 1.0, own, pull, state.scratch)
        factor.to_user_rows(own, change, state.scratch)
        for i in range(y.size):
            y[i] -= change[i]
    return True
