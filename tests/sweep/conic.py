"""Just enough of a modelling language to state a problem to Clarabel in a millisecond."""

import clarabel
import numpy as np
import scipy.sparse as sp


class Expression:
    """The vector matrix·u + constant, in as many of the variables u as the matrix has columns."""

    __array_ufunc__ = None  # so that array * expression comes here

    def __init__(self, matrix, constant=0.0):
        self.matrix, self.constant = matrix, constant + np.zeros(len(matrix))

    def __len__(self):
        return len(self.matrix)

    def __getitem__(self, rows):
        return Expression(self.matrix[rows], self.constant[rows])

    def __add__(self, other):
        if not isinstance(other, Expression):
            return Expression(self.matrix, self.constant + other)
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        return Expression(self.padded(width) + other.padded(width), self.constant + other.constant)

    def __rmul__(self, factor):
        return Expression(np.reshape(factor, (-1, 1)) * self.matrix, factor * self.constant)

    def __neg__(self):
        return -1.0 * self

    def __sub__(self, other):
        return self + -other

    def padded(self, width):
        matrix = np.zeros((len(self), width))
        matrix[:, : self.matrix.shape[1]] = self.matrix
        return matrix

    def sum(self):
        return Expression(self.matrix.sum(0, keepdims=True), self.constant.sum())

    def sizes(self):
        sizes = np.abs(self.matrix).max(1, initial=0.0)
        return np.where(sizes > 0.0, sizes, 1.0)


def stack(*parts):
    width = max(part.matrix.shape[1] for part in parts)
    matrices = [part.padded(width) for part in parts]
    return Expression(np.vstack(matrices), np.concatenate([part.constant for part in parts]))


def constant(values):
    return Expression(np.zeros((len(values), 0)), np.asarray(values, float))


class Program:
    def __init__(self, n):
        self.size, self.rows, self.cones, self.costs, self.squared = n, [], [], [], []

    def variables(self, count):
        self.size += count
        return Expression(np.eye(count, self.size, self.size - count))

    def minimise(self, terms):
        self.costs.append(terms.sum())

    def minimise_squares(self, terms, weights):
        """Add ½ Σ weights·terms²."""
        start = self.size
        self.zero(np.sqrt(weights) * terms - self.variables(len(terms)))
        self.squared.extend(range(start, self.size))

    def maximum(self, first, second):
        """New variables that lie above both."""
        above = first.sizes() * self.variables(len(first))
        self.nonnegative(above - first)
        self.nonnegative(above - second)
        return above

    def positive_part(self, terms):
        return self.maximum(terms, constant(np.zeros(len(terms))))

    def norm(self, terms):
        above = terms.sizes().max() * self.variables(1)
        self.within(clarabel.SecondOrderConeT(len(terms) + 1), stack(above, terms))
        return above

    def exponential(self, terms):
        """New variables that lie above exp(terms)."""
        count = len(terms)
        above = self.variables(count)
        triples = np.arange(3 * count).reshape(3, count).T.ravel()
        self.rows.append(stack(terms, constant(np.ones(count)), above)[triples])
        self.cones.extend(clarabel.ExponentialConeT() for _ in range(count))
        return above

    def zero(self, terms):
        self.within(clarabel.ZeroConeT(len(terms)), 1.0 / terms.sizes() * terms)

    def nonnegative(self, terms):
        self.within(clarabel.NonnegativeConeT(len(terms)), 1.0 / terms.sizes() * terms)

    def within(self, cone, terms):
        if len(terms):
            self.rows.append(1.0 / terms.sizes().max() * terms)
            self.cones.append(cone)

    def solve(self, unit):
        """The variables, and Clarabel's bound from below on the optimum, which is about `unit`."""
        cost, rows = stack(constant([0.0]), *self.costs).sum(), stack(constant([]), *self.rows)
        unit = max(unit, 1e-6 * np.abs(cost.matrix).max(initial=0.0))
        diagonal = np.zeros(self.size)
        diagonal[self.squared] = 1.0 / unit
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_iter, settings.max_threads = False, 80, 1
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
        settings.tol_infeas_abs = settings.tol_infeas_rel = 1e-16
        places = np.arange(self.size + 1)
        solution = clarabel.DefaultSolver(
            sp.csc_matrix((diagonal, places[:-1], places)),
            cost.padded(self.size)[0] / unit,
            sp.csc_matrix(-rows.padded(self.size)),
            rows.constant,
            self.cones,
            settings,
        ).solve()
        bound = unit * solution.obj_val_dual + cost.constant[0]
        return np.array(solution.x), bound if str(solution.status) == "Solved" else -np.inf
