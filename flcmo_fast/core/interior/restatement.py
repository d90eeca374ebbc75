"""A lifted problem whose g is not separable, restated for the interior-point method.

    ‖z‖₁ ≤ r     z = w + u with w ≥ 0 and u ≤ 0, and the row Σ(z − 2u) ≤ r
    a simplex    x ≥ 0, and the row Σx = total
    group norms  cones; see `cones.py`

Its variables and rows begin with those of the lifted problem. `prepare/restatement.py` lays it out.
"""

from flcmo_fast.core.context import Context, Point
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.runtime.record import Indices, Record, Vector, virtual

NEGATIVE_SUBSCRIPTS = False


class Restatement(Record):
    context: Context
    g: SeparableProx
    q: Vector
    d: Vector
    units: Vector
    point: Point
    # For each entry of an ℓ1 ball: its variable in the lifted problem, its centre, its w and its u.
    entries: Indices
    centers: Vector
    positives: Indices
    negatives: Indices
    rows: Indices  # of the lifted balls' entries
    budgets: Indices  # the row of the sum, for each of those
    in_cones: Indices  # the variables

    @virtual
    def take_data(self) -> None:
        """Copy what an update may have changed."""
        context, units = self.context, self.units
        copy(context.slack_bounds, self.g.upper[context.width :])
        copy(context.f.gradient_at_zero, self.q)
        copy(context.d, self.d)
        copy(context.scales.units, units)
        for k in range(self.entries.size):
            units[self.negatives[k]] = units[self.entries[k]]

    @virtual
    def write(self, out: Vector, out_multipliers: Vector, final: bool) -> None:
        """Write `point` as one of the lifted problem.

        A cone's λ lies inside its ball, and so is a subgradient only at zero. A `final` point
        therefore has z = 0, and the termination test finds sᵀz as g(Dx − c) − λᵀ(Dx − c).
        """
        x, multipliers = self.point.x, self.point.multipliers
        copy(x[: out.size], out)
        copy(multipliers[: out_multipliers.size], out_multipliers)
        for k in range(self.entries.size):
            out[self.entries[k]] = self.centers[k] + (x[self.positives[k]] + x[self.negatives[k]])
        for k in range(self.rows.size):
            out_multipliers[self.rows[k]] += multipliers[self.budgets[k]]
        for j in self.in_cones[: self.in_cones.size if final else 0]:
            out[j] = 0.0
