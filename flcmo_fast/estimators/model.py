"""One estimator's problem on one data set, in scikit-learn's scaling, for any `alpha`."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from flcmo_fast.affine.affine import Affine
from flcmo_fast.estimators.scale import joint_scale
from flcmo_fast.kernels.record import Indices, Vector
from flcmo_fast.path import lasso_path
from flcmo_fast.prox.elastic_net import ElasticNet
from flcmo_fast.prox.separable import Parameter
from flcmo_fast.result import Result, Status
from flcmo_fast.smooth.huber import Huber
from flcmo_fast.smooth.least_squares import LeastSquares
from flcmo_fast.smooth.logistic import Logistic
from flcmo_fast.smooth.loss import Loss
from flcmo_fast.solver import Solver


class Fit(NamedTuple):
    coef: Vector
    intercept: float
    scale: float  # 1 unless it is estimated
    result: Result  # of the last solve
    iterations: int


@dataclasses.dataclass(frozen=True, kw_only=True)
class Model:
    """Σ wᵢ·loss(rᵢ)/Σ wᵢ + alpha·penalty. If concomitant, σ·loss(rᵢ/σ) + σ/2 replaces the loss."""

    X: Any
    y: Vector
    weights: Vector | None
    intercept: bool
    constraint: Affine | None
    factors: Parameter  # of each column's penalty
    l1_ratio: float
    lower: Parameter
    upper: Parameter
    options: dict[str, Any]
    loss: str = "logistic"
    threshold: float = math.inf
    concomitant: bool = False
    min_scale: float = 0.0

    @property
    def mass(self) -> float:
        return float(self.y.size if self.weights is None else self.weights.sum())

    @property
    def penalised(self) -> Any:
        return np.broadcast_to(self.factors != 0.0, self.X.shape[1])

    def on_rows(self, rows: Indices, **options: Any) -> "Model":
        weights = None if self.weights is None else self.weights[rows]
        return dataclasses.replace(
            self, X=self.X[rows], y=self.y[rows], weights=weights, options=self.options | options
        )

    def fit(self, alpha: float) -> Fit:
        return next(self.path([alpha]))

    def path(self, alphas: Iterable[float]) -> Iterator[Fit]:
        """Each fit starts from the last, so the alphas should fall."""
        session = _Session(self)
        for alpha in alphas:
            yield session.fit(float(alpha))

    def unpenalised_on(self, support: Any, start: Vector | None = None) -> Fit:
        """The fit without a penalty on the columns of a mask, with the others at zero."""
        coef, chosen = np.zeros(support.size), support.nonzero()[0]
        if not self._allows_zero(~support) or (chosen.size == 0 and self._offset):
            raise ValueError("the constraints or the bounds cannot be met on the selected columns")
        if chosen.size == 0:  # one empty column leaves the intercept and the scale to be found
            changes = {"X": np.zeros((self.y.size, 1)), "constraint": None}
            changes |= {"lower": 0.0, "upper": 0.0}  # type: ignore[dict-item]
        else:
            changes = {
                "X": self.X[:, chosen],
                "constraint": self.constraint and self.constraint._restricted(chosen),
                "lower": np.broadcast_to(self.lower, support.size)[chosen],
                "upper": np.broadcast_to(self.upper, support.size)[chosen],
            }
        options = self.options | {"verbose": False}
        if start is not None and chosen.size:
            options["x0"] = start[chosen]
        fit = dataclasses.replace(self, factors=0.0, options=options, **changes).fit(0.0)  # type: ignore[arg-type]
        coef[chosen] = fit.coef[: chosen.size]
        return fit._replace(coef=coef)

    def grid(self, count: int, eps: float) -> Vector:
        """Geometric steps down from the least alpha at which no penalised column is used."""
        if self.l1_ratio == 0.0:
            raise ValueError("no alpha gives zero when l1_ratio is 0, so alphas must be an array")
        if self._offset or not self._allows_zero(self.penalised):  # the path has no such end
            free = {"constraint": None, "lower": -math.inf, "upper": math.inf}
            null = dataclasses.replace(self, **free).unpenalised_on(~self.penalised)  # type: ignore[arg-type]
        else:
            null = self.unpenalised_on(~self.penalised)
        # Least squares on this target has the loss's gradient at the null fit, so the same top.
        predictions = self.X @ null.coef
        slopes = self._term(null.scale)._slopes(predictions)[0]
        top = lasso_path(
            self.X,
            predictions - slopes,
            self.constraint,
            n_deltas=1,
            weights=self.factors,
            lower=self.lower,
            upper=self.upper,
            threads=self.options["threads"],
            max_iter=0,
            tol=0.0,
        ).deltas[0]
        return top / (self.mass * self.l1_ratio * null.scale) * np.geomspace(1.0, eps, count)

    @property
    def _offset(self) -> bool:
        return self.constraint is not None and bool(self.constraint.d.any())

    def _allows_zero(self, columns: Any) -> bool:
        return not np.any(columns & ((self.lower > 0.0) | (self.upper < 0.0)))

    def _term(self, scale: float) -> Loss:
        shared: dict[str, Any] = {"sample_weight": self.weights, "intercept": self.intercept}
        if self.loss == "huber":
            return Huber(self.X, self.y, self.threshold * scale, **shared)
        return (Logistic if self.loss == "logistic" else LeastSquares)(self.X, self.y, **shared)


def stacked(coefs: Iterable[Vector]) -> Any:
    """A sparse row for each vector: dense ones could outweigh X."""
    supports, values, size = [], [], 0
    for coef in coefs:
        supports.append(coef.nonzero()[0])
        values.append(coef[supports[-1]])
        size = coef.size
    pointers = np.cumsum([0, *map(len, supports)])
    entries = np.concatenate(values), np.concatenate(supports), pointers
    return sp.csr_array(entries, shape=(len(supports), size))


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
            centre = np.average(model.y, weights=model.weights) if model.intercept else 0.0
            self.scale = math.sqrt(np.average((model.y - centre) ** 2, weights=model.weights))
            self.scale = self.scale or 1.0
        self._floor = model.min_scale * self.scale

    def fit(self, alpha: float) -> Fit:
        self.iterations = 0
        if self.model.concomitant:
            tol = self.model.options["tol"]
            self.scale = joint_scale(lambda s: self._spread(alpha, s), self.scale, self._floor, tol)
        result = self._solve(alpha, self.scale)
        return Fit(result.x, result.intercept, self.scale, result, self.iterations)

    def _spread(self, alpha: float, scale: float) -> float:
        model, result = self.model, self._solve(alpha, scale)
        used = result.x.nonzero()[0]
        errors = np.abs(model.X[:, used] @ result.x[used] + result.intercept - model.y)
        clipped = np.minimum(errors, model.threshold * scale)
        return float(np.average(clipped**2, weights=model.weights))

    def _solve(self, alpha: float, scale: float) -> Result:
        if (alpha, scale) == self._solved:
            return self._result
        model = self.model
        size = alpha * scale * model.mass * model.factors
        g = ElasticNet(model.l1_ratio * size, (1 - model.l1_ratio) * size, model.lower, model.upper)
        if self._solver is None or (model.loss == "huber" and scale != self._solved[1]):
            options = model.options | ({} if self._solver is None else {"x0": self._result.x})
            self._solver = Solver(model._term(scale), g, model.constraint, **options)
        else:
            self._solver.update(g=g)
        self._result: Result = self._solver.solve()
        if self._result.status is Status.INFEASIBLE:
            raise ValueError(f"no coefficients meet constraints and bounds: {self._result.message}")
        self._solved = alpha, scale
        self.iterations += self._result.iterations
        return self._result
