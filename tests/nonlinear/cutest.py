"""The problems of cutest.json, with derivatives by the complex step, and a judge of their own."""

import json
import warnings

import numpy as np
from scipy.optimize import lsq_linear

import flcmo_fast as fl


def problems(shared):
    stated = json.loads((shared / "cutest.json").read_text())
    return {name: Problem(**parts) for name, parts in stated.items()}


def _bound(values, missing):
    return np.array([missing if value is None else value for value in values], float)


def _derivative(function, x):
    return np.array([function(x + 1e-30j * unit).imag for unit in np.eye(x.size)]).T * 1e30


class Problem:
    def __init__(self, f, h, h_lower, h_upper, lower, upper, x0, best):
        self._f = eval(f"lambda x: {f} + 0 * x[0]", dict(vars(np)))
        self._h = eval(f"lambda x: array([{', '.join(h)}])", dict(vars(np)))
        self.low, self.high = _bound(h_lower, -np.inf), _bound(h_upper, np.inf)
        self.lower, self.upper = _bound(lower, -np.inf), _bound(upper, np.inf)
        self.x0, self.best = np.array(x0, float), best
        self.evaluations = self.strays = 0

    def _watched(self, function):
        def call(x):
            self.strays += not np.all((self.lower <= x) & (x <= self.upper))
            return function(x)

        return call

    def _gradient(self, x):
        self.evaluations += 1
        return _derivative(self._f, x)

    def solve(self, copies=1, jacobian=True, **options):
        self.evaluations = 0
        f = fl.Smooth(self._watched(self._f), self._watched(self._gradient))
        derivative = self._watched(lambda x: _derivative(self._h, x)) if jacobian else None
        rows = fl.Nonlinear(self._watched(self._h), derivative, self.low, self.high)
        g, options = fl.Box(self.lower, self.upper), {"x0": self.x0, "max_iter": 3000} | options
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return fl.solve(f, g, nonlinear=[rows] * copies, **options)

    def is_solution(self, x):
        """Feasible, and as low as the best known or stationary by multipliers fitted here."""
        h, J, gradient = self._h(x), _derivative(self._h, x), _derivative(self._f, x)
        sizes = np.maximum(1.0, np.abs(J) @ np.abs(x) + np.abs(h))
        if not np.all(np.maximum(self.low - h, h - self.high) <= 1e-8 * sizes):
            return False
        if not np.all((self.lower <= x) & (x <= self.upper)):
            return False
        if self._f(x) <= self.best + 1e-6 * max(1.0, abs(self.best)):
            return True
        unit = np.eye(x.size)
        normals = [J[h >= self.high - 1e-7 * sizes], -J[h <= self.low + 1e-7 * sizes]]
        normals = np.vstack([*normals, unit[x == self.upper], -unit[x == self.lower], 0 * unit[0]])
        fit = lsq_linear(normals.T, -gradient, (0.0, np.inf), method="bvls")
        return np.abs(fit.fun).max() <= 1e-6 * max(1.0, np.abs(gradient).max())

    def stationarity(self, result):
        """The error of ∇f + Jᵀλ with the solver's own λ, beside the size of its terms."""
        x, multipliers = result.x, result.nonlinear_multipliers.reshape(-1, self.low.size).sum(0)
        J, gradient = _derivative(self._h, x), _derivative(self._f, x)
        slope = gradient + J.T @ multipliers
        slope[((x == self.lower) & (slope > 0)) | ((x == self.upper) & (slope < 0))] = 0.0
        terms = np.abs(gradient) + np.abs(J.T) @ np.abs(multipliers)
        return np.abs(slope).max() / max(1.0, terms.max())
