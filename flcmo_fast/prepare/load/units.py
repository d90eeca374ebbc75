"""The units of `core/units.py`, for any values of the matrices."""

from flcmo_fast.core.context import Loader
from flcmo_fast.core.units import Units, fit_relative_sizes
from flcmo_fast.linalg.vectors import fill
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.prepare.equilibration import (
    ALL_FLAT,
    EVEN,
    UNEVEN,
    allocate_fit,
    outline_of,
    sampled_entries,
    take_curvatures,
)
from flcmo_fast.prepare.setup import Setup
from flcmo_fast.prepare.store import Store
from flcmo_fast.runtime.record import Indices, Vector


class _UnitsLoader(Loader):
    scales: Units
    squares: Vector
    weighable: bool  # whether the weights of g may cap the units
    rows: Indices  # of a sample of the entries of C, as are the next two
    columns: Indices
    entries: Vector
    sample: Loader  # of those entries

    def load(self) -> bool:
        scales = self.scales
        spread = take_curvatures(scales, self.squares)
        scales.weighted = self.weighable and spread != EVEN and spread != ALL_FLAT
        scales.fitted, scales.disconnected = spread > UNEVEN, False
        if scales.fitted:
            self.sample.load()
            scales.graph.count = 0
            fill(scales.graph.t, 0.0)
            fit_relative_sizes(scales, self.rows, self.columns, self.entries)
        if spread != EVEN:
            scales.follow_data()
        return True


def units_loader(setup: Setup, store: Store, squares: Vector) -> Loader:
    """It leaves the norms of the rows to its caller."""
    scales, context, constraint = setup.scales, setup.context, setup.problem.constraint
    scales.g, scales.d, scales.gradient_at_zero = context.g, context.d, context.f.gradient_at_zero
    scales.outline = outline_of(setup.g, context.g, setup.size)
    scales.require("follow_data", "fit_components")
    with store.numbered():
        rows, columns, entries = sampled_entries(constraint)
        sample = store.copies(entries)
    allocate_fit(scales, constraint, entries.size)
    return _UnitsLoader(
        scales=scales,
        squares=squares,
        weighable=context.d.size > 0 and isinstance(setup.g, Separable),
        rows=rows,
        columns=columns,
        entries=entries,
        sample=sample,
    )
