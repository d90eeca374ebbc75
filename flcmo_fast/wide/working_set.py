"""The working-set method, for a loss on many columns and a penalty that keeps most of x at zero.

    1. Choose the candidates: the columns in use, and those with the best scores (`candidates.py`).
    2. Solve the problem on them, with x = 0 elsewhere (`restricted/`).
    3. Price all columns by ∇f + Cᵀλ at that solution, in one pass over A (`screening.py`).
    4. Stop if no column violates its condition (`core/termination/omitted.py`). Else go to 1.

No column is dropped while the objective fails to fall, so the loop ends.
"""

import numpy as np

from flcmo_fast.core.settings import LARGEST_COPY
from flcmo_fast.model.checks import vector
from flcmo_fast.model.monitor import Monitor, Progress
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.prox.pricers import NO_COLUMNS, Pricer, pricer_for
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.result import Result, Status, explain
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.restricted.by_engine import EngineSolve
from flcmo_fast.restricted.by_session import LossSession
from flcmo_fast.restricted.columns import Fit, Point
from flcmo_fast.runtime.record import Indices, Matrix, Vector
from flcmo_fast.wide.candidates import Candidates
from flcmo_fast.wide.continuation import Continuation
from flcmo_fast.wide.feasible import feasible_columns, is_outsized
from flcmo_fast.wide.pricing import Prices, extend_verdict
from flcmo_fast.wide.settings import COPIED_SHARE, LONGEST_SEGMENT, PATH_SHARE, ROUGHEST

# The ends of a restricted solve after which the loop may go on.
_IDLE_PASSES = 3
_RESUMABLE = Status.SOLVED, Status.INACCURATE, Status.MAX_ITER


class WorkingSetRoute:
    """Its results have stacked multipliers."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        self._whole: LossSession | None = None  # takes over if the solution is not sparse
        self._may_return = False  # to the working set at an update, if g alone forced that
        self._pinned: Indices | None = None  # the columns that are never dropped
        self._candidates: Candidates | None = None  # None while in use, so Ctrl-C drops them
        self._point = Point(NO_COLUMNS, np.empty(0), np.zeros(problem.constraint.shape[0]))
        self._segment = LONGEST_SEGMENT // 2  # the points of a path that the next pass tests
        if options.x0 is not None:
            x0 = vector("x0", options.x0, problem.size, "variable")
            self.start_from(x0, self._point.multipliers)

    def update(self, problem: Problem) -> None:
        old, self.problem = self.problem, problem
        if self._whole is not None and self._may_return:
            point, self._whole = self._whole.point(), None
            self.start_from(*point)
        elif self._whole is not None:
            self._whole.update(problem)
        if not _pin_the_same(problem.g, old.g):
            self._pinned = self._candidates = None
        elif problem.constraint is not old.constraint or problem.f is not old.f:
            self._pinned = self._pinned if problem.constraint is old.constraint else None
            if self._candidates is not None:
                self._candidates.update(problem)

    def rescale(self, problem: Problem) -> None:
        """Take a positive multiple of g. It pins the same columns, so the candidates stay."""
        self.problem = problem
        if self._whole is not None:
            self._whole.update(problem)

    def point(self) -> tuple[Vector, Vector]:
        if self._whole is not None:
            return self._whole.point()
        return self._point.spread(self.problem.size), self._point.multipliers.copy()

    @property
    def whole(self) -> LossSession | None:
        """The session on all columns, if it has taken over."""
        return self._whole

    @property
    def engine_solve(self) -> EngineSolve | None:
        """The engine as the last solve left it, if it is still laid out."""
        return None if self._candidates is None else self._candidates.engine_solve

    def start_from(self, x: Vector, multipliers: Vector) -> None:
        used = x.nonzero()[0]
        self._point, self._candidates = Point(used, x[used], multipliers.copy()), None
        if self._whole is not None:
            self._whole.start_from(x, multipliers)

    def solve(self, monitor: Monitor) -> Result:
        columns, result = self.solve_sparsely(monitor)
        if columns is not None:
            result.x = Point(columns, result.x, result.multipliers).spread(self.problem.size)
        return result

    def solve_sparsely(self, monitor: Monitor) -> tuple[Indices | None, Result]:
        """The columns that the result's x is on; None stands for all."""
        if self._whole is None:
            problem = self.problem
            pricer = pricer_for(problem.g, problem.size)
            sparse = self._pinned is not None or 2 * pricer.required().size <= problem.size
            if sparse and (fit := self._loop(pricer, monitor)) is not None:
                return fit.columns, fit.result
            whole = LossSession(problem, self.options)
            whole.start_from(*self.point())
            self._whole, self._may_return = whole, not sparse
        return None, self._whole.solve(monitor)

    def _loop(self, pricer: Pricer, monitor: Monitor) -> Fit | None:
        """None if the problem turns out to need all its columns."""
        problem, options, g = self.problem, self.options, self.problem.g
        candidates, self._candidates = self._candidates, None
        candidates = candidates or Candidates(problem, options)
        prices = None if candidates.resume() else self._first_prices(candidates, pricer)
        continuation, steps = Continuation(isinstance(g, Separable), options.tol), 0
        idle, size = 0, 0  # passes in a row that took no step and no column, and gained nothing
        while idle < _IDLE_PASSES:
            if self._pinned is None and not candidates.by_engine:
                if not self._pin_feasible_columns(candidates, pricer, monitor):
                    return None
                prices = prices or candidates.screen.last_prices()
            if prices is not None:
                continuation.advance(candidates, prices, self._point.x.size)
                candidates.screen.raise_thresholds(continuation.factor)
                if not self._choose(candidates, g, pricer, prices, continuation.stalled):
                    return None
                continuation.fit_to(candidates)

            # A caller who watches gets a first look after one step, as the engine may need no more
            # than one pass.
            first_look = monitor.observing and candidates.by_engine and steps == 0
            left = min(options.max_iter, 1) if first_look else options.max_iter - steps
            fits = candidates.solve(g, continuation.scales, continuation.tol, left, monitor)
            if not fits:
                prices, taken = self._leave_engine(candidates)
                steps += taken
                continue
            fit, result = fits[0], fits[0].result
            if result.status is Status.INFEASIBLE:
                return None
            continuation.record(result)
            same = result.iterations == 0 and candidates.chosen.size <= size and continuation.exact
            idle, size = idle + 1 if same and continuation.stalled else 0, candidates.chosen.size
            steps = result.iterations = steps + result.iterations
            self._take_point(fit, candidates)

            prices = candidates.screen.price(pricer, fit, options.tol, continuation.tol)
            if self._conclude(fit, continuation, prices, monitor):
                result.history, self._candidates = monitor.history(), candidates
                return fit

            outgrown = candidates.will_outgrow_engine(prices, self._point.x.size)
            stalled = continuation.stalled and candidates.by_engine
            if result.status is Status.MAX_ITER:  # after the first look, go on with these columns
                prices = None
            elif outgrown or (stalled and candidates.hold_all_violators(prices)):
                self._point, _ = candidates.leave_engine(self._point, outgrown)
        return None  # nothing else would end such passes, as they do not count towards max_iter

    def _pin_feasible_columns(
        self, candidates: Candidates, pricer: Pricer, monitor: Monitor
    ) -> bool:
        """False if no few columns can meet the constraints.

        The engine first tries without this search, which seldom adds to its many candidates. If it
        does, their lack is why the engine gave up, so the engine tries again.
        """
        self._pinned = feasible_columns(self.problem, pricer, monitor)
        if self._pinned is not None and not np.isin(self._pinned, candidates.chosen).all():
            candidates.resume()
        return self._pinned is not None or monitor.remaining <= 0.0

    def _first_prices(self, candidates: Candidates, pricer: Pricer) -> Prices:
        """Those of the last pass, or else at x = 0. They serve only to choose columns."""
        point = self._point
        if point.x.size and is_outsized(self.problem, point):
            point = self._point = Point(NO_COLUMNS, point.x[:0], np.zeros_like(point.multipliers))
        if candidates.chosen.size:
            return candidates.screen.last_prices()
        prices = candidates.screen.first_prices(pricer, point.multipliers)
        return prices._replace(violators=0) if point.x.size else prices

    def _choose(
        self, candidates: Candidates, g: Penalty, pricer: Pricer, prices: Prices, keep_all: bool
    ) -> bool:
        """Load the next candidates; False if they would be too many."""
        point, pinned = self._point, pricer.required() if self._pinned is None else self._pinned
        kept = np.union1d(point.columns, pinned) if pinned.size else point.columns
        kept = np.union1d(kept, candidates.chosen) if keep_all else kept
        if (chosen := candidates.pick(pricer, prices, kept, point.x.size)) is not None:
            candidates.load(chosen, g, point)
        return chosen is not None

    def _leave_engine(self, candidates: Candidates) -> tuple[Prices, int]:
        """After it has given up in mid-solve. Returns prices to choose by, and its steps."""
        outgrown, prices = candidates.outgrown, candidates.screen.last_prices()
        self._point, steps = candidates.leave_engine(self._point, outgrown)
        if outgrown:  # so far from the end, a rough solve will do
            prices = prices._replace(violators=self.problem.size, worst=ROUGHEST)
        return prices, steps

    def _take_point(self, fit: Fit, candidates: Candidates) -> None:
        x, multipliers = fit.result.x, fit.result.multipliers
        if candidates.by_engine:  # its factor may hold a variable that is zero
            self._point = Point(fit.columns, x, multipliers.copy())
        elif np.isfinite(x).all() and np.isfinite(multipliers).all():
            used = x.nonzero()[0]
            self._point = Point(fit.columns[used], x[used], multipliers.copy())

    def _conclude(
        self, fit: Fit, continuation: Continuation, prices: Prices, monitor: Monitor
    ) -> bool:
        """Make the fit's result one of the whole problem, and show it; True if it is the last."""
        result, (f, g, _) = fit.result, self.problem
        assert isinstance(f, Loss)
        if continuation.factor > 1.0 and isinstance(g, Separable):
            weighted = g.restricted(fit.columns).weight * np.abs(result.x)
            result.objective -= (continuation.factor - 1.0) * float(weighted.sum())
            result.optimality = max(result.optimality, 1.0 - 1.0 / continuation.factor)
        result.route, cut = "working_set", None
        ended = extend_verdict(result, prices, f.least, continuation.exact)
        ended = ended or result.status not in _RESUMABLE
        if not ended and result.iterations >= self.options.max_iter:
            ended, cut = True, Status.MAX_ITER
        elif not ended and monitor.remaining <= 0.0:
            ended, cut = True, Status.TIME_LIMIT
        if monitor.observing and monitor.observe(self._progress(fit), ended) and not ended:
            ended, cut = True, Status.STOPPED
        if cut is not None:
            result.status, result.message = cut, explain(cut, None)
        return ended

    def _progress(self, fit: Fit) -> Progress:
        result, x = fit.result, fit.point.spread(self.problem.size)
        y = float(np.linalg.norm(self.problem.constraint.violations(x)))
        errors = result.feasibility, result.optimality
        return Progress(result.iterations, x, result.objective, *errors, y, 0.0)

    def solve_segment(self, g: Separable, scales: Matrix, monitor: Monitor) -> list[Fit]:
        """One turn of the loop for the next few points of a path, which one pass certifies.

        Each has g times a row of `scales`. Returns the fits before the first that fails.
        """
        candidates, options, n = self._candidates, self.options, self.problem.size
        if candidates is None or not candidates.has_engine or monitor.observing:
            return []
        # Each point may need a gradient of length n, and only this many may be held.
        gradients = max(LARGEST_COPY / 2, COPIED_SHARE * candidates.f.A.entries) // n
        left, scales = len(scales), scales[: int(min(self._segment, gradients)) or 1]
        if not scales[:, 0].all():  # without a penalty every column is needed
            return []
        self._candidates, candidates.share = None, PATH_SHARE
        fits = candidates.solve(g, scales, options.tol, options.max_iter, monitor)
        if not (fits := [fit for fit in fits if fit.result.status is Status.SOLVED]):
            self._candidates = candidates
            return []
        pricer = pricer_for(g, n)
        passed, prices = candidates.screen.price_segment(g, pricer, fits, scales[:, 0], options.tol)
        self._segment = min(2 * passed if passed == len(fits) else passed + 1, LONGEST_SEGMENT)
        self._take_point(fits[-1], candidates)
        chooses = passed < left and candidates.chosen.size < n
        if len(fits) < len(scales):  # the loop goes on from here, and finds out why
            candidates.update(self.problem)
        elif chooses and not self._choose(candidates, g, pricer, prices, False):
            return fits[:passed]
        self._candidates = candidates
        return fits[:passed]


def _pin_the_same(g: Penalty, old: Penalty) -> bool:
    """Whether the two penalties have the same bounds, and leave the same columns unpenalised."""
    if not (isinstance(g, Separable) and isinstance(old, Separable) and g.plain):
        return g is old
    pairs = (g.lower, old.lower), (g.upper, old.upper), (g.weight == 0.0, old.weight == 0.0)
    return all(a is b or np.all(a == b) for a, b in pairs)
