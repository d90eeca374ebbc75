"""A problem under multiples of its penalty, each solved from the last solution."""

from collections.abc import Iterator

import numpy as np

from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.pricers import Pricer, pricer_for
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.result import Result, Status, split_multipliers
from flcmo_fast.prepare.select import choose_route
from flcmo_fast.prepare.session import Session
from flcmo_fast.runtime.record import Indices, Matrix, Vector
from flcmo_fast.wide.part import Fit
from flcmo_fast.wide.pricing import Prices, covers
from flcmo_fast.wide.selection import Selection
from flcmo_fast.wide.settings import CACHED, COPIED_SHARE, LONGEST_STRIDE, PATH_SHARE
from flcmo_fast.wide.working_set import WorkingSetRoute


def follow(
    problem: Problem, scales: Matrix, monitor: Monitor, start: tuple[Vector, Vector] | None = None
) -> Iterator[list[tuple[Indices, Result]]]:
    """Solve with g's weights and its ridge times each row of `scales`, a few rows at a time.

    For each it gives some columns, and a result whose x is on those. `start` is x and λ.
    """
    g, options, done = problem.g, monitor.options, 0
    assert isinstance(g, Separable)
    first = problem._replace(g=g.scaled(*scales[0].tolist()))
    route = (_PathRoute if choose_route(first, options) == "columns" else Session)(first, options)
    if start is not None:
        route.start_from(*start)
    while done < len(scales):
        fits = route.stride(g, scales[done:], monitor) if isinstance(route, _PathRoute) else []
        found = [fit[:2] for fit in fits]
        if not found:
            route.update(problem._replace(g=g.scaled(*scales[done].tolist())))
            found = [_sparse_solution(route, monitor)]
        done += len(found)
        yield found


def _sparse_solution(route: "_PathRoute | Session", monitor: Monitor) -> tuple[Indices, Result]:
    """A dense x for each penalty could outweigh A."""
    if isinstance(route, Session):
        columns, result = None, route.solve(monitor)
    else:
        columns, result = route.solve_sparsely(monitor)
        split_multipliers(result, route.problem.constraint.equations)
    if columns is None:
        columns = result.x.nonzero()[0]
        result.x = result.x[columns]
    return columns, result


class _PathRoute(WorkingSetRoute):
    _length = 3  # of the next stride, which grows while the candidates last

    def stride(self, g: Separable, scales: Matrix, monitor: Monitor) -> list[Fit]:
        """Solve for the next few scales among the candidates, and certify them all in one pass.

        Returns the fits before the first that fails, and chooses the candidates anew.
        """
        selection, options, n = self._selection, self.options, self.problem.size
        if selection is None or not selection.can_stride or monitor.observing:
            return []
        f, scales = selection.f, scales[: self._length]
        if not scales[:, 0].all():  # no penalty needs every column
            return []
        self._selection, selection.share = None, PATH_SHARE
        fits = selection.solve(g, scales, options.tol, options.max_iter, monitor)
        sound = len(fits) == len(scales) and fits[-1].result.status is Status.SOLVED
        if not (fits := [fit for fit in fits if fit.result.status is Status.SOLVED]):
            self._selection = selection
            return []
        pricer = pricer_for(g, n)
        passed, prices = _test_all(selection, pricer, fits, scales[:, 0].tolist(), options.tol)
        longest = min(LONGEST_STRIDE, max(CACHED / 2, COPIED_SHARE * f.A.entries) / n)
        self._length = max(int(min(2 * passed if passed == len(fits) else passed + 1, longest)), 1)
        self._take_up(fits[-1], selection)
        if not sound:  # the next solve goes on from here, and finds out why
            selection.update(self.problem)
        if (
            not sound
            or selection.chosen.size == n
            or self._exchange(selection, g, pricer, prices, False)
        ):
            self._selection = selection
        return fits[:passed]


def _test_all(
    selection: Selection, pricer: Pricer, fits: list[Fit], scales: list[float], tol: float
) -> tuple[int, Prices]:
    """How many fits hold for all columns before one fails; and prices for it and for the last."""
    f, screen = selection.f, selection.screen
    gradients = f.A.transposed_products(np.array([fit.slopes for fit in fits]))

    def priced(k: int) -> Prices:
        error = screen.error_of(fits[k], tol)
        return screen.price_with(pricer, fits[k], gradients[k], scales[k], error, tol)

    for k, fit in enumerate(fits):
        prices = priced(k)
        if not covers(fit.result, prices, fit.result.objective - f.least):
            if k < len(fits) - 1:
                wanted, prices = prices.merits.copy(), priced(len(fits) - 1)
                np.maximum(prices.merits, wanted, out=prices.merits)
            return k, prices
    return len(fits), prices
