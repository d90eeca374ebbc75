"""Each f three times over: as the solver's term, in extended precision, and for Clarabel."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl

LONG = np.longdouble
ROUNDING = 8 * np.finfo(float).eps  # of a short sum, relative to the sum of its terms' sizes
REGRESSIONS = "LeastSquares", "Huber"
STORAGE = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "csc": sp.csc_array,
    "csr": sp.csr_array,
}


@dataclass
class Loss:
    """Σ weights·ℓ(Ax + intercept, target)."""

    kind: str
    A: np.ndarray
    target: np.ndarray
    sample_weight: np.ndarray | None
    intercept: bool
    storage: str
    threshold: float = 1.0
    offset: np.ndarray | float = 0.0

    @property
    def weights(self):
        return np.ones(len(self.A)) if self.sample_weight is None else self.sample_weight

    def term(self):
        data = STORAGE[self.storage](self.A), self.target
        keywords = {"sample_weight": self.sample_weight, "intercept": self.intercept}
        if self.kind == "Huber":
            keywords["threshold"] = self.threshold
        if self.kind == "Poisson":
            keywords["offset"] = self.offset
        return getattr(fl, self.kind)(*data, **keywords)

    def updated(self, random, factor):
        """The loss with other data, and the keyword that tells a solver so."""
        if self.kind not in REGRESSIONS:
            return self, {}
        b = factor * (self.target + 0.3 * self.target.std() * random.standard_normal(len(self.A)))
        return replace(self, target=b), {"b": b}

    def pointwise(self, z):
        y = self.target
        if self.kind == "LeastSquares":
            return 0.5 * (z - y) ** 2
        if self.kind == "Huber":
            inner = np.minimum(np.abs(z - y), self.threshold)
            return inner * (np.abs(z - y) - 0.5 * inner)
        if self.kind == "Logistic":
            return np.logaddexp(LONG(0), -y * z)
        if self.kind == "SquaredHinge":
            return np.maximum(1 - y * z, 0) ** 2
        return np.exp(z + self.offset) - y * (z + self.offset)

    def value(self, x, intercept):
        """f, and how far rounding in double precision can move it."""
        z = np.where(self.weights > 0.0, self.A @ x + intercept, 0.0)  # or 0·exp(z) may be NaN
        error = ROUNDING * (np.abs(self.A) @ np.abs(x) + abs(intercept) + np.abs(self.target))
        values = self.pointwise(z)
        moved = np.maximum(self.pointwise(z + error), self.pointwise(z - error)) - values
        # A fit that leaves less than a rounding error of the best constant's loss is exact.
        constant = np.abs(self.pointwise(np.median(self.target) * (self.kind in REGRESSIONS)))
        return self.weights @ values, self.weights @ (
            moved + ROUNDING * (np.abs(values) + constant)
        )

    def state(self, program, image):
        z, y, weights = image(self.A, intercept=True), self.target, self.weights
        if self.kind == "LeastSquares":
            program.minimise_squares(z - y, weights)
        elif self.kind == "Huber":
            excess = program.variables(len(y))
            program.minimise_squares(z - y - excess, weights)
            program.minimise(self.threshold * weights * program.maximum(excess, -excess))
        elif self.kind == "Logistic":
            above = program.variables(len(y))
            total = program.exponential(-above) + program.exponential(-y * z - above)
            program.nonnegative(-total + 1.0)
            program.minimise(weights * above)
        elif self.kind == "SquaredHinge":
            shortfall = program.variables(len(y))
            program.nonnegative(shortfall + y * z - 1.0)
            program.minimise_squares(shortfall, 2.0 * weights)
        else:
            z = z + self.offset
            program.minimise(weights * (program.exponential(z) - y * z))


@dataclass
class Quadratic:
    """½xᵀ(W + FFᵀ)x + qᵀx, where the Hessian is about AᵀA. With no q it is f = None."""

    A: np.ndarray
    W: np.ndarray
    q: np.ndarray | None
    storage: str
    F: np.ndarray | None = None
    intercept = False

    def term(self):
        factors = {} if self.F is None else {"factors": self.F}
        W = STORAGE[self.storage](self.W)
        return None if self.q is None else fl.Quadratic(W, self.q, **factors)

    def updated(self, random, factor):
        if self.q is None:
            return self, {}
        change = random.standard_normal(len(self.A)) @ self.A
        q = factor * (self.q + 0.3 * change * np.abs(self.q).max() / np.abs(change).max())
        return replace(self, q=q), {"q": q}

    def value(self, x, intercept):
        if self.q is None:
            return LONG(0), 0.0
        value = x @ (0.5 * (self.W @ x) + self.q)
        size = np.abs(x) @ (0.5 * (np.abs(self.W) @ np.abs(x)) + np.abs(self.q))
        if self.F is not None:
            value += 0.5 * ((x @ self.F) ** 2).sum()
            size += np.abs(x @ self.F) @ (np.abs(x) @ np.abs(self.F))
        return value, ROUNDING * size

    def state(self, program, image):
        if self.q is not None:
            program.minimise(image(self.q[None]))
        if self.W.any():
            program.minimise_squares(image(_root(self.W)), 1.0)
        if self.F is not None:
            program.minimise_squares(image(self.F.T), 1.0)


def _root(W):
    """R with RᵀR = W, by Cholesky's method in extended precision."""
    R = np.triu(W).astype(LONG)
    for k in np.flatnonzero(W.diagonal()):
        above = np.flatnonzero(R[:k, k])
        R[k, k:] -= R[above, k] @ R[above, k:]
        R[k, k:] /= np.sqrt(R[k, k])
    return R
