"""One estimator's problem on one data set, in scikit-learn's scaling, for any `alpha`."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from flcmo_fast.api.path import lasso_path, solutions
from flcmo_fast.api.solver import Solver
from flcmo_fast.estimators.constraints import Inequalities, spread, unbalanced, widened
from flcmo_fast.estimators.scale import joint_scale
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.options import checked_options
from flcmo_fast.model.problem import checked_problem
from flcmo_fast.model.prox.elastic_net import ElasticNet
from flcmo_fast.model.prox.separable import Parameter
from flcmo_fast.model.result import Result, Status
from flcmo_fast.model.smooth.huber import Huber
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.logistic import Logistic
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.types import Array, Sparse
from flcmo_fast.runtime.record import Indices, Vector

_FEW_ROWS = 200  # up to here a variable for each row costs little
_TURNED_ROWS = 32  # that are transposed at a time, so that the cache holds a line of each


class Fit(NamedTuple):
    coef: Vector
    intercept: float
    scale: float  # 1 unless it is estimated
    result: Result  # of the last solve
    iterations: int


@dataclasses.dataclass(frozen=True, kw_only=True)
class Model:
    """Σ wᵢ·loss(rᵢ)/Σ wᵢ + alpha·penalty. If concomitant, σ·loss(rᵢ/σ) + σ/2 replaces the loss."""

    X: Array | Sparse
    y: Vector
    weights: Vector | None
    intercept: bool
    constraint: Constraint | None
    inequalities: Inequalities | None
    factors: Parameter  # of each column's penalty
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
        """X·coef from the columns in use, so that an X of short integers is not cast whole."""
        used = (coef != 0.0).nonzero()[0]
        return self.X[:, used] @ coef[used]

    def on_rows(self, rows: Indices, **options: Any) -> "Model":
        weights = None if self.weights is None else self.weights[rows]
        return dataclasses.replace(
            self,
            X=_rows_of(self.X, rows),
            y=self.y[rows],
            weights=weights,
            options=self.options | options,
        )

    def fit(self, alpha: float) -> Fit:
        return next(self.path([alpha]))

    def path(self, alphas: Iterable[float]) -> Iterator[Fit]:
        """Each fit starts from the last, so the alphas should fall."""
        alphas = np.fromiter(alphas, float)
        session = _Session(self)
        if self.concomitant or session.shifted or alphas.size < 2:
            return map(session.fit, alphas.tolist())
        return self._follow(alphas)

    def _follow(self, alphas: Vector) -> Iterator[Fit]:
        """Only the penalty's scale changes, so several alphas can share a pass over X."""
        options, rows = checked_options(self.options), self.inequality_arguments()
        size = self.mass * self.factors
        g = ElasticNet(self.l1_ratio * size, (1.0 - self.l1_ratio) * size, self.lower, self.upper)
        problem = checked_problem(self.term(1.0), g, self.constraint, None, **rows)
        for columns, result in solutions(problem, np.column_stack([alphas, alphas]), options):
            x, result.x = result.x, np.zeros(problem.size)
            result.x[columns] = x
            yield self.fit_of(result, 1.0, result.iterations)

    def fit_of(self, result: Result, scale: float, iterations: int) -> Fit:
        _require_feasible(result)
        coef = result.x.copy()
        # The polish makes zeros exact, but only the squared loss is sure to be polished.
        if self.loss != "squared_error" and result.status is Status.SOLVED:
            coef[unbalanced(self.constraint, coef)] = 0.0
        return Fit(coef, result.intercept, scale, result, iterations)

    def unpenalised_on(self, support: NDArray[np.bool_], start: Vector | None = None) -> Fit:
        """The fit without a penalty on the columns of a mask, with the others at zero."""
        coef, chosen = np.zeros(support.size), support.nonzero()[0]
        if not self._allows_zero(~support) or (chosen.size == 0 and self._offset):
            raise ValueError("the constraints or the bounds cannot be met on the selected columns")
        bare = dataclasses.replace(self, factors=0.0, options=self.options | {"verbose": False})
        if chosen.size == 0:  # fit the intercept and the scale, on one column of zeros
            X = np.zeros((self.y.size, 1))
            bare = dataclasses.replace(bare._unconstrained(), X=X, lower=0.0, upper=0.0)
        else:
            rows = self.inequalities
            bare = dataclasses.replace(
                bare,
                X=self.X[:, chosen],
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
        top = lasso_path(
            self.X,
            predictions - slopes,
            self.constraint,
            **self.inequality_arguments(),
            n_deltas=1,
            weights=self.factors,
            lower=self.lower,
            upper=self.upper,
            threads=self.options["threads"],
            max_iter=0,
            tol=0.0,
        ).deltas[0]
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
        if self.loss == "huber":
            return Huber(self.X, self.y, self.threshold * scale, **shared)
        return (Logistic if self.loss == "logistic" else LeastSquares)(self.X, self.y, **shared)


def _rows_of(X: Array | Sparse, rows: Indices) -> Array | Sparse:
    """A copy of some rows. A wide one is stored by columns, as the working set reads it."""
    if not isinstance(X, np.ndarray) or X.shape[1] <= X.shape[0]:
        return X[rows]
    rows = np.arange(len(X))[rows]
    if X.flags.f_contiguous:
        return X.T.take(rows, axis=1).T
    columns = np.empty((X.shape[1], rows.size), X.dtype)
    for start in range(0, rows.size, _TURNED_ROWS):
        columns[:, start : start + _TURNED_ROWS] = X[rows[start : start + _TURNED_ROWS]].T
    return columns.T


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
        result = self._solver.solve()
        _require_feasible(result)
        result.x = result.x[: model.X.shape[1]]
        self._result: Result = result
        self._solved, self.iterations = (alpha, scale), self.iterations + result.iterations
        return result

    def _penalty(self, alpha: float, scale: float) -> ElasticNet:
        model, (rows, n) = self.model, self.model.X.shape
        size = alpha * scale * model.mass * model.factors
        parts: Any = model.l1_ratio * size, (1.0 - model.l1_ratio) * size, model.lower, model.upper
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
        if sp.issparse(model.X):
            X = sp.hstack([model.X, sp.eye_array(rows)], format="csc")
        else:
            X = np.hstack([model.X, np.eye(rows)])
        f = LeastSquares(X, model.y, sample_weight=model.weights, intercept=model.intercept)
        constraint = model.constraint and widened(model.constraint, np.arange(n), n + rows)
        return Solver(f, g, constraint, **model.inequality_arguments(n + rows), **model.options)
