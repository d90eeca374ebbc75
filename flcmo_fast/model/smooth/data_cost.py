"""A loss f(x) = Σ wᵢℓ(aᵢᵀx, bᵢ) for the active-set engine, read from the columns of A.

    ∇f = Aᵀℓ′(Ax),   ∇²f = AᵀDA with D = w·ℓ″(Ax)

Rows of the Hessian are formed only for variables that enter the factor. A step prices only the
working set: the variables in use, and those that nearly violated when all were last priced.
"""

import math

from flcmo_fast.core.active_set.cost import Cost
from flcmo_fast.core.active_set.settings import FINEST
from flcmo_fast.core.active_set.variables import Variables, resting_residual
from flcmo_fast.linalg.heap import keep_best
from flcmo_fast.linalg.vectors import copy, dot, fill
from flcmo_fast.model.matrices.panel import Panel, combine_lines, multiply_lines
from flcmo_fast.model.smooth.link import Link
from flcmo_fast.runtime.jit import entry, kernel
from flcmo_fast.runtime.record import Indices, Matrix, Vector, on_demand

NEGATIVE_SUBSCRIPTS = False
# A variable whose slope is this share of its weight joins the working set, which covers one step
# of a path. As many join as are free, or the second number if that is more.
_NEAR, _LEAST_JOINING = 0.85, 64
# The least curvature in D, as a share of the mean. It keeps K definite where ℓ is straight.
_FLATTEST = 1e-4
# A step is shortened if the curvature along it is the first multiple of what D said. At two it
# would gain nothing. Under the second multiple, steps are too short to go on with this D.
_OVERSHOOT, _UNDERSHOOT = 1.5, 0.3


class DataCost(Cost):
    columns: Panel
    link: Link
    curvature_bound: float  # on ℓ″
    unweighted: bool  # whether D is the identity and there is no intercept
    constants: Indices  # the columns that the intercept stands in for
    members: Indices  # the working set
    size: int  # of it
    predictions: Vector  # Ax
    slopes: Vector  # w·ℓ′(Ax)
    D: Vector
    before: Matrix  # the predictions and slopes before the last step, and their change

    def price(self, exact: bool) -> None:
        variables, size = self.variables, 0
        fill(variables.gradient, math.nan)
        for j in range(variables.x.size):
            self.members[size] = j
            size += _is_used(variables, j)
        self.size = size
        _predict(self)
        _price_members(self, size)

    def follow_step(self) -> bool:
        if not self.quadratic:
            copy(self.predictions, self.before[0])
            copy(self.slopes, self.before[1])
        _predict(self)
        trusted = self.quadratic or self.search_line()
        _price_members(self, self.size)
        return trusted

    @on_demand
    def search_line(self) -> bool:
        """Whether the curvature along the last step was about what D said.

        If it was more, the step is bisected until the slope along it has risen about as D predicts.
        It then ends past the kink of ℓ that stopped it, so the next D knows of that kink.
        """
        start, old, change = self.before[0], self.before[1], self.before[2]
        D, predictions, slopes, expected = self.D, self.predictions, self.slopes, 0.0
        for i in range(change.size):
            change[i] = predictions[i] - start[i]
        mean = dot(D, change) / _total(D) if self.link.centred else 0.0
        for i in range(change.size):
            change[i] -= mean
            expected += D[i] * change[i] * change[i]
        first_slope = dot(change, old)
        rounding = FINEST * math.sqrt(dot(change, change) * dot(old, old))
        rise, length, low, high = dot(change, slopes) - first_slope, 1.0, 0.0, 1.0
        if rise <= _OVERSHOOT * expected + rounding:
            return rise + rounding >= _UNDERSHOOT * expected
        while high - low > FINEST and not expected / _OVERSHOOT <= rise <= _OVERSHOOT * expected:
            low, high = (length, high) if rise < expected else (low, length)
            length = 0.5 * (low + high)
            for i in range(change.size):
                predictions[i] = start[i] + length * change[i]
            self.link.derive(predictions, slopes)
            rise = dot(change, slopes) - first_slope
        _shorten_step(self.variables, length)
        return False

    def price_all(self) -> bool:
        """Price every variable, and draw the working set anew."""
        variables, members, size, near = self.variables, self.members, 0, 0
        picks, scores, share = variables.picks, variables.scores, variables.continuation
        for j in range(members.size):
            members[j] = j
        _price_members(self, members.size)
        nearly = _NEAR * (1.0 if share == 1.0 else _NEAR * share)
        for j in range(members.size):
            scores[j] = abs(resting_residual(variables, j, nearly))
        for j in range(members.size):
            if _is_used(variables, j):
                members[size], size = j, size + 1
            elif scores[j] > 0.0:
                excess = scores[j] - (share - nearly) * variables.g.weight[j]
                picks[near], scores[near], near = j, excess * variables.units[j], near + 1
        if near > max(variables.count, _LEAST_JOINING):
            near = keep_best(scores, picks, near, max(variables.count, _LEAST_JOINING))
        for a in range(near):
            members[size + a] = picks[a]
        self.size = size + near
        for a in range(self.size):
            scores[a] = variables.gradient[members[a]]
        fill(variables.gradient, math.nan)
        for a in range(self.size):
            variables.gradient[members[a]] = scores[a]
        return True

    def take_hessian(self) -> None:
        D, weights, total, mass = self.D, self.link.weights, 0.0, 0.0
        if self.quadratic:
            copy(weights, D)
            return
        self.link.curvatures(self.predictions, D)
        for i in range(D.size):
            total, mass = total + D[i], mass + weights[i]
        bound = self.curvature_bound
        mean = total / mass if total > FINEST * bound * mass else bound
        for i in range(D.size):
            D[i] = max(D[i], _FLATTEST * mean * weights[i])
        self.curvature = mean / bound

    def hessian_rows(self, out: Matrix, start: int, stop: int) -> None:
        """An intercept is minimised out, which centres each column under the weights D."""
        panel, free, D, one = self.columns, self.variables.free, self.D, self.variables.scores[:1]
        total, one[0] = _total(D) if self.link.centred else 0.0, 1.0
        for a in range(start, stop):
            column = panel.vectors[a - start][: D.size]
            combine_lines(panel, free[a : a + 1], one, column)
            mean = dot(D, column) / total if self.link.centred else 0.0
            for i in range(0 if self.unweighted else D.size):
                column[i] = D[i] * (column[i] - mean)
        multiply_lines(panel, free[:stop], stop - start)
        for a in range(start, stop):
            copy(panel.products[a - start][: a + 1], out[a])
            out[a, a] = abs(out[a, a])  # centring may leave only rounding
        self.work += (stop - start) * stop * panel.line_cost / 4.0


@kernel
def _is_used(variables: Variables, j: int) -> bool:
    return (variables.side[j] != 0) | (variables.x[j] != 0.0)


@kernel
def _total(values: Vector) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


@entry
def _predict(cost: DataCost) -> None:
    members, values = cost.members[: cost.size], cost.variables.scores
    for a in range(members.size):
        values[a] = cost.variables.x[members[a]]
    combine_lines(cost.columns, members, values, cost.predictions)
    cost.link.derive(cost.predictions, cost.slopes)
    cost.work += members.size * cost.columns.line_cost + 20.0 * cost.slopes.size


@entry
def _price_members(cost: DataCost, size: int) -> None:
    panel, members, gradient = cost.columns, cost.members[:size], cost.variables.gradient
    copy(cost.slopes, panel.vectors[0])
    multiply_lines(panel, members, 1)
    for a in range(size):
        gradient[members[a]] = panel.products[0, a]
    for k in range(cost.constants.size):
        gradient[cost.constants[k]] = 0.0
    cost.gradient_size = math.sqrt(dot(cost.slopes, cost.slopes))
    cost.work += size * panel.line_cost


@kernel
def _shorten_step(variables: Variables, length: float) -> None:
    x, g = variables.x, variables.g
    for a in range(variables.moved_count):
        j = variables.moved[a]
        value = x[j] - (1.0 - length) * (x[j] - variables.before[a])
        x[j] = min(max(value, g.lower[j]), g.upper[j])
