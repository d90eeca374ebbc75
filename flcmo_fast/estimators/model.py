"""One estimator's problem on one data set, in scikit-learn's scaling, for any `alpha`."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from flcmo_fast.api.dispatch import warning_as
from flcmo_fast.api.path import solutions
from flcmo_fast.api.path_top import first_scale
from flcmo_fast.api.solver import Solver
from flcmo_fast.api.standardize import ColumnScales, column_scales
from flcmo_fast.core.settings import LARGEST_COPY
from flcmo_fast.estimators.constraints import Inequalities, spread, unbalanced, widened
from flcmo_fast.estimators.convergence import ConvergenceWarning, with_both_warnings
from flcmo_fast.estimators.scale import joint_scale
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.model.matrices.blocks import BlockMatrix
from flcmo_fast.model.matrices.subset import on_rows
from flcmo_fast.model.matrices.wrap import as_matrix
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options, checked_options
from flcmo_fast.model.problem import checked_problem
from flcmo_fast.model.prox.elastic_net import ElasticNet
from flcmo_fast.model.prox.separable import Parameter, Separable
from flcmo_fast.model.result import Result, Status
from flcmo_fast.model.smooth.huber import Huber
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.logistic import Logistic
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.runtime.record import Indices, Vector
from flcmo_fast.runtime.threads import Team

_FEW_ROWS = 200  # up to here a variable for each row costs little


class Fit(NamedTuple):
    coef: Vector
    intercept: float
    scale: float  # 1 unless it is estimated
    result: Result  # of the last solve
    iterations: int


class Step(NamedTuple):
    """A fit of a path. A dense row for each alpha could outweigh X."""

    columns: Indices  # in any order; the coefficients are zero outside them
    values: Vector
    intercept: float
    scale: float


@dataclasses.dataclass(frozen=True, kw_only=True)
class Model:
    """Σ wᵢ·loss(rᵢ)/Σ wᵢ + alpha·penalty. If concomitant, σ·loss(rᵢ/σ) + σ/2 replaces the loss."""

    X: DataMatrix
    y: Vector
    weights: Vector | None
    intercept: bool
    constraint: Constraint | None
    inequalities: Inequalities | None
    factors: Parameter  # of each column's penalty
    scales: ColumnScales | None  # if it is standardised
    l1_ratio: float
    lower: Parameter
    upper: Parameter
    options: dict[str, Any]
    loss: str = "logistic"
    threshold: float = math.inf
    concomitant: bool = False
    min_scale: float = 0.0
    start: Vector | None = None

    @property
    def mass(self) -> float:
        return float(self.y.size if self.weights is None else self.weights.sum())

    @property
    def penalised(self) -> NDArray[np.bool_]:
        return np.broadcast_to(self.factors != 0.0, self.X.shape[1])

    def times(self, coef: Vector) -> Vector:
        """X·coef from the columns in use, in their own dtype."""
        if (used := (coef != 0.0).nonzero()[0]).size == 0:
            return np.zeros(self.y.size)
        return self._columns(used).times(coef[used])

    def _columns(self, chosen: Indices) -> DataMatrix:
        if chosen.size == self.X.shape[1]:
            return self.X
        return as_matrix("X", self.X.restricted(chosen), scan=False)

    def on_rows(self, rows: Indices, **options: Any) -> "Model":
        """It is standardised on these rows alone, so nothing is learnt from the others."""
        options, weights = (
            self.options | options,
            None if self.weights is None else self.weights[rows],
        )
        with Team(options["threads"]):
            X = on_rows(self.X, rows)
            scales = self.scales and column_scales(X, weights, self.intercept)
        return dataclasses.replace(
            self, X=X, y=self.y[rows], weights=weights, scales=scales, options=options
        )

    def penalty(self, size: float, l1_ratio: float) -> Separable:
        """size·(l1_ratio·‖w‖₁ + ½(1 − l1_ratio)·‖w‖²), with each column's factors and bounds."""
        ridge = (1.0 - l1_ratio) * self.factors if l1_ratio < 1.0 else 0.0
        g = Separable(l1_ratio * self.factors, ridge, self.lower, self.upper)
        return (g if self.scales is None else self.scales.penalty(g)).scaled(size, size)

    def fit(self, alpha: float) -> Fit:
        return _Session(self).fit(alpha)

    def path(self, alphas: Vector, tidy: bool = True) -> Iterator[Step]:
        """Each fit starts from the last, so the alphas should fall.

        Without `tidy`, coefficients that are only within the tolerance of zero may stay.
        """
        session = _Session(self)
        if self.concomitant or session.shifted or alphas.size < 2:
            for fit in map(session.fit, alphas.tolist()):
                used = fit.coef.nonzero()[0]
                yield Step(used, fit.coef[used], fit.intercept, fit.scale)
            return
        # Only the penalty's scale changes, so several alphas can share a pass over X.
        g, rows = self.penalty(self.mass, self.l1_ratio), self.inequality_arguments()
        problem = checked_problem(self.term(1.0), g, self.constraint, None, **rows)
        solves = solutions(problem, alphas, checked_options(self.options))
        for columns, result in with_both_warnings(solves):
            _require_feasible(result)
            values = self._tidied(columns, result.x, result) if tidy else result.x
            yield Step(columns, values, result.intercept, 1.0)

    def fit_of(self, result: Result, scale: float, iterations: int) -> Fit:
        _require_feasible(result)
        coef, used = result.x.copy(), result.x.nonzero()[0]
        coef[used] = self._tidied(used, coef[used], result)
        return Fit(coef, result.intercept, scale, result, iterations)

    def _tidied(self, used: Indices, values: Vector, result: Result) -> Vector:
        """The polish makes zeros exact, but only the squared loss is sure to be polished."""
        if self.loss == "squared_error" or result.status is not Status.SOLVED:
            return values
        return np.where(unbalanced(self.constraint, used, values), 0.0, values)

    def unpenalised_on(self, support: NDArray[np.bool_], start: Vector | None = None) -> Fit:
        """The fit without a penalty on the columns of a mask, with the others at zero."""
        coef, chosen = np.zeros(support.size), support.nonzero()[0]
        if not self._allows_zero(~support) or (chosen.size == 0 and self._offset):
            raise ValueError("the constraints or the bounds cannot be met on the selected columns")
        bare = dataclasses.replace(
            self, factors=0.0, scales=None, options=self.options | {"verbose": False}
        )
        if chosen.size == 0:  # fit the intercept and the scale, on one column of zeros
            X = as_matrix("X", np.zeros((self.y.size, 1)))
            bare = dataclasses.replace(bare._unconstrained(), X=X, lower=0.0, upper=0.0)
        else:
            rows = self.inequalities
            bare = dataclasses.replace(
                bare,
                X=self._columns(chosen),
                constraint=self.constraint and self.constraint.restricted(chosen),
                inequalities=rows and rows._replace(G=rows.G[:, chosen]),
                lower=np.broadcast_to(self.lower, support.size)[chosen],
                upper=np.broadcast_to(self.upper, support.size)[chosen],
                start=None if start is None else start[chosen],
            )
        fit = bare.fit(0.0)
        coef[chosen] = fit.coef[: chosen.size]
        return fit._replace(coef=coef)

    def grid(self, count: int, eps: float) -> Vector:
        """Geometric steps down from the least alpha at which no penalised column is used."""
        if self.l1_ratio == 0.0:
            raise ValueError("no alpha gives zero when l1_ratio is 0, so alphas must be an array")
        loose = self
        if self._offset or not self._allows_zero(self.penalised):  # no alpha gives zero
            loose = self._unconstrained()
        null = loose.unpenalised_on(~self.penalised)
        # Least squares on the target below has the same gradient as the loss at the null fit, so
        # its path starts at the same penalty.
        predictions = self.times(null.coef)
        slopes = self.term(null.scale).slopes(predictions)[0]
        X: Any = self.X
        f, g = LeastSquares(X, predictions - slopes), self.penalty(1.0, 1.0)
        problem = checked_problem(f, g, self.constraint, None, **self.inequality_arguments())
        with Team(self.options["threads"]):
            top = first_scale(problem, False, Monitor(Options()))[0]
        # Without this margin, rounding leaves tiny nonzeros at the first alpha.
        top *= 1.0 + min(50.0 * self.options["tol"], 1e-3)
        return top / (self.mass * self.l1_ratio * null.scale) * np.geomspace(1.0, eps, count)

    def inequality_arguments(self, n: int = 0) -> dict[str, Any]:
        """G and h, for a solve on X's columns or on n variables that begin with them."""
        if self.inequalities is None:
            return {}
        G, h = self.inequalities
        return {"G": spread(G, np.arange(G.shape[1]), n or G.shape[1]), "h": h}

    def _unconstrained(self) -> "Model":
        return dataclasses.replace(
            self, constraint=None, inequalities=None, lower=-math.inf, upper=math.inf
        )

    @property
    def _offset(self) -> bool:
        """Whether zero breaks a row."""
        if self.inequalities is not None and np.any(self.inequalities.h < 0.0):
            return True
        return self.constraint is not None and bool(self.constraint.d.any())

    def _allows_zero(self, columns: NDArray[np.bool_]) -> bool:
        return not np.any(columns & ((self.lower > 0.0) | (self.upper < 0.0)))

    def term(self, scale: float) -> Loss:
        shared: dict[str, Any] = {"sample_weight": self.weights, "intercept": self.intercept}
        X: Any = self.X
        if self.loss == "huber":
            return Huber(X, self.y, self.threshold * scale, **shared)
        return (Logistic if self.loss == "logistic" else LeastSquares)(X, self.y, **shared)


def _require_feasible(result: Result) -> None:
    if result.status is Status.INFEASIBLE:
        raise ValueError(f"no coefficients meet the constraints and bounds: {result.message}")


def _spread_of_target(model: Model) -> float:
    """The root mean square of y about its intercept; for a constant y, any positive number."""
    y = model.y
    if model.intercept:
        y = y - y[0 if model.weights is None else model.weights.argmax()]  # exact if constant
        y = y - np.average(y, weights=model.weights)
    return math.sqrt(np.average(y * y, weights=model.weights)) or abs(model.y).max() or 1.0


class _Session:
    """A run of solves, each from the last solution.

    For a fixed σ the concomitant objective is the plain one with alpha and Huber's threshold
    multiplied by σ, so σ is found by a search over ordinary solves.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.scale, self.iterations = model, 1.0, 0
        self._solver: Solver | None = None
        self._solved: tuple[float, float] = (math.nan, math.nan)
        if model.concomitant:
            self.scale = _spread_of_target(model)
        self._floor = model.min_scale * self.scale
        # Where half the rows can be fitted exactly σ may vanish, and Huber's loss become a kink.
        rows, n = model.X.shape
        may_vanish = model.concomitant and rows <= 3 * n
        self.shifted = model.loss == "huber" and (may_vanish or rows <= _FEW_ROWS)

    def fit(self, alpha: float) -> Fit:
        self.iterations = 0
        if self.model.concomitant:
            tol = self.model.options["tol"]
            self.scale = joint_scale(lambda s: self._spread(alpha, s), self.scale, self._floor, tol)
        result = self._solve(alpha, self.scale)
        return self.model.fit_of(result, self.scale, self.iterations)

    def _spread(self, alpha: float, scale: float) -> float:
        model, result = self.model, self._solve(alpha, scale)
        errors = np.abs(model.times(result.x) + result.intercept - model.y)
        clipped = np.minimum(errors, model.threshold * scale)
        return float(np.average(clipped**2, weights=model.weights))

    def _solve(self, alpha: float, scale: float) -> Result:
        if (alpha, scale) == self._solved:
            return self._result
        model, g = self.model, self._penalty(alpha, scale)
        new_loss = model.loss == "huber" and not self.shifted and scale != self._solved[1]
        if self._solver is None or new_loss:
            self._solver = self._new_solver(g, scale)
        else:
            self._solver.update(g=g)
        with warning_as(ConvergenceWarning):
            result = self._solver.solve()
        _require_feasible(result)
        result.x = result.x[: model.X.shape[1]]
        self._result: Result = result
        self._solved, self.iterations = (alpha, scale), self.iterations + result.iterations
        return result

    def _penalty(self, alpha: float, scale: float) -> ElasticNet:
        model, (rows, n) = self.model, self.model.X.shape
        g = model.penalty(alpha * scale * model.mass, model.l1_ratio)
        parts: Any = g.parameters[:4]
        if self.shifted:
            weights = 1.0 if model.weights is None else np.where(model.weights, model.weights, 1.0)
            shifts = model.threshold * scale * weights, 0.0, -math.inf, math.inf
            parts = [
                np.concatenate([np.broadcast_to(part, n), np.broadcast_to(shift, rows)])
                for part, shift in zip(parts, shifts, strict=True)
            ]
        return ElasticNet(*parts)

    def _new_solver(self, g: ElasticNet, scale: float) -> Solver:
        model, (rows, n) = self.model, self.model.X.shape
        if not self.shifted:
            start = model.start if self._solver is None else self._result.x
            more = model.inequality_arguments() | model.options
            return Solver(model.term(scale), g, model.constraint, x0=start, **more)
        # Huber's loss of r is the least ½(r − s)² + threshold·|s|: a Lasso with a shift s for
        # each row, which the polish solves exactly however small the threshold.
        X: Any = BlockMatrix("X", [model.X, as_matrix("X", sp.eye_array(rows, format="csc"))])
        if model.X.entries <= LARGEST_COPY:
            X = (
                X.restricted(np.arange(n + rows))
                if model.X.is_sparse
                else X.columns(np.arange(n + rows)).T
            )
        f = LeastSquares(X, model.y, sample_weight=model.weights, intercept=model.intercept)
        constraint = model.constraint and widened(model.constraint, np.arange(n), n + rows)
        return Solver(f, g, constraint, **model.inequality_arguments(n + rows), **model.options)
