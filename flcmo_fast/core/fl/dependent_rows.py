"""Detect inconsistent equations before iterating, among rows that the factor found dependent."""

from flcmo_fast.core.context import Context
from flcmo_fast.core.settings import PROOF_MARGIN
from flcmo_fast.core.step import Plant, State
from flcmo_fast.linalg.vectors import fill
from flcmo_fast.runtime.jit import kernel


@kernel
def find_contradiction(context: Context, plant: Plant, state: State) -> bool:
    """Solve the factor's rows, and look for the most violated of the others; False if none is.

    That row minus its projection on the factor's rows is an approximate Farkas certificate, whose
    weights go to `context.weights`. The candidate and its residuals serve as scratch.
    """
    r, factor, y, norms = context.residuals, plant.factor, context.weights, plant.factor.row_norms
    x, normal, change = context.candidate.x, r.constraint_gradient, context.candidate.multipliers
    multipliers, zeros = r.primal_size[: factor.rank], r.primal[: factor.rank]
    fill(x, 0.0)
    for _ in range(2):  # the second pass is iterative refinement
        fill(multipliers, 0.0)
        factor.project(x, state.offset, 1.0, multipliers, normal, state.scratch)
        for j in range(x.size):
            x[j] -= state.metric[j] * normal[j]
    fill(y, 0.0)
    context.rows.measure(x, y, r.primal, r.primal_size, normal)
    worst, row = 0.0, -1
    for i in range(y.size):
        violation = abs(r.primal[i] + context.d[i])
        violated = violation > PROOF_MARGIN * (r.primal_size[i] + abs(context.d[i]))
        if violated and violation / norms[i] > worst:
            worst, row = violation / norms[i], i
    if row < 0:
        return False
    y[row] = r.primal[row] + context.d[row]
    for _ in range(2):
        context.rows.measure(x, y, r.primal, r.primal_size, normal)
        for j in range(x.size):
            x[j] = state.metric[j] * normal[j]
        fill(multipliers, 0.0)
        fill(zeros, 0.0)
        factor.project(x, zeros, 1.0, multipliers, normal, state.scratch)
        factor.to_user_rows(multipliers, change, state.scratch)
        for i in range(y.size):
            y[i] -= change[i]
    return True
