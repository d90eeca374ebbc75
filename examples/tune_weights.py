"""Tune a weight for each group of a group Lasso by the gradient of a validation error.

A grid over eight weights is out of reach. Here each step takes one warm solve and one `vjp`.
"""

import numpy as np
from scipy.optimize import minimize

import flcmo_fast as fl

GROUPS, SIZE, USEFUL = 8, 10, 2


def generated(rows: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Only the first groups bear on b, and their coefficients add up to zero."""
    truth = np.zeros(GROUPS * SIZE)
    truth[: USEFUL * SIZE] = np.tile([0.5, -0.5], USEFUL * SIZE // 2)
    A = random.standard_normal((rows, truth.size))
    return A, A @ truth + random.standard_normal(rows)


def main() -> tuple[np.ndarray, float, float]:
    """Returns the tuned weights, and the test errors of the best common weight and of those."""
    random, labels = np.random.default_rng(0), np.arange(GROUPS).repeat(SIZE)
    training, validation, test = (generated(rows, random) for rows in (60, 200, 5000))
    solver = fl.Solver(fl.LeastSquares(*training), None, fl.Affine.zero_sum(labels.size))

    def error(logarithms: np.ndarray, data: tuple = validation) -> tuple[float, np.ndarray]:
        """The mean squared error, and its gradient in the logarithms of the weights."""
        (A, b), weights = data, np.exp(logarithms)
        solver.update(g=fl.GroupL2(labels, weights))
        residual = A @ solver.solve().x - b
        gradient = solver.vjp(2 * A.T @ residual / b.size)
        return np.mean(residual**2), weights * gradient.weight

    common = min((np.full(GROUPS, t) for t in np.linspace(0, 4, 17)), key=lambda t: error(t)[0])
    tuned = minimize(error, common, jac=True, bounds=[(-2, 6)] * GROUPS, options={"maxiter": 30}).x
    before, after = error(common, test)[0], error(tuned, test)[0]
    print(f"one weight, {np.exp(common[0]):.1f}: test error {before:.3f}")
    print(f"tuned weights, {np.exp(tuned).round(1)}: test error {after:.3f}")
    return np.exp(tuned), before, after


if __name__ == "__main__":
    main()
