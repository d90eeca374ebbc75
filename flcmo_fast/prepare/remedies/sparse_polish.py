"""The second polish, for quadratic programs that are too large or too flat for the first."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.stages.iteration import Run
from flcmo_fast.linalg.rows import reciprocals, sparse_rows
from flcmo_fast.linalg.symmetric import Symmetric
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.smooth.base import Model, SmoothFunction
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.model.smooth.zero import Zero
from flcmo_fast.prepare.padding import PaddedSmooth
from flcmo_fast.prepare.remedies.interior import Program, Proposals, proposals
from flcmo_fast.runtime.memory import fits

# In the loop's unit, entries read. The polish starts once the loop has spent a part of its cost.
_OVERHEAD = 1e8
_PER_ENTRY = 500.0
_PER_PRODUCT = 5.0
_PATIENCE = 2048  # iterations after which the overhead no longer counts
_PER_SECOND = 5e8  # of planning, on a slow machine
_ROUGH = 1e-4  # a tolerance that the loop is likely to reach first
_LARGEST_DENSE = 6000


def hessian_entries(f: SmoothFunction, model: Model) -> float:
    """How many entries `sparse_hessian` would have; infinite if it cannot be had."""
    n = model.record.gradient_at_zero.size
    if isinstance(f, PaddedSmooth):
        return hessian_entries(f.f, f.inner_model)
    if isinstance(f, Zero):
        return 0.0
    if isinstance(f, Quadratic) and f.W.is_sparse:
        return f.W.source.nnz
    if isinstance(f, LeastSquares) and f.A.is_sparse and not f.intercept:
        return min(np.square(np.diff(f.A.source.tocsr().indptr), dtype=float).sum(), n * n)
    return n * n if f.quadratic and n <= _LARGEST_DENSE else math.inf


def sparse_hessian(f: SmoothFunction, model: Model) -> Any:
    n = model.record.gradient_at_zero.size
    if isinstance(f, PaddedSmooth):
        hessian = sparse_hessian(f.f, f.inner_model).copy()
        hessian.resize(n, n)
        return hessian
    if isinstance(f, Zero):
        return sp.csr_array((n, n))
    if isinstance(f, Quadratic) and f.W.is_sparse:
        return sp.csr_array(f.W.source, dtype=np.float64)
    if isinstance(f, LeastSquares) and f.A.is_sparse and not f.intercept:
        return sp.csr_array(f.A.source.T @ (sp.diags_array(f.row_weights) @ f.A.source))
    table: Any = f.hessian() if model.hessian is None else model.hessian
    lower = np.tril(table[:n, :n])
    return sp.csr_array(lower + np.tril(lower, -1).T)


class SparsePolish:
    """Tried once for each problem. It can be paused, and a later solve takes it up again."""

    def __init__(self, problem: Problem, model: Model, run: Run) -> None:
        self.problem, self.model, self.run = problem, model, run
        self.pending: Proposals | None = None
        self._entries = hessian_entries(problem.f, model) + problem.constraint.entries
        usable = isinstance(run.plant.g, SeparableProx) and fits(40 * self._entries)
        self._price = _PER_ENTRY * self._entries if usable else math.inf
        self._program: Program | None = None
        self._planned = self.failed = False

    def finish(self) -> None:
        """Note that the pending proposals, if there were any, all failed."""
        self.failed, self.pending = self.failed or self.pending is not None, None

    def consider(self, cost: float, seconds: float) -> None:
        """Set `pending` once the iterations, at that cost each, have paid for it.

        Planning cannot be paused, so it is not begun unless it should fit in the `seconds`.
        """
        iterations = self.run.iterations
        credit = iterations * cost * max(iterations / _PATIENCE / 4, 1.0)
        if credit < self._price or (credit < _OVERHEAD and iterations < _PATIENCE):
            return
        if self.run.certificate.tol > _ROUGH and iterations < _PATIENCE:
            return
        if self._program is None:
            if self._price > _PER_SECOND * seconds:
                return
            self._program = self._split_program()
        if credit >= self._price and not self._planned:
            if self._price > _PER_SECOND * seconds:
                return
            self._planned = True
            self._price += _PER_PRODUCT * Symmetric(sparse_rows(self._program.kkt())).work
        if credit >= self._price:
            self.pending, self._price = self._proposals(self._program), math.inf

    def _split_program(self) -> Program:
        """x = E·parts, with two parts where a kink of g lies between the bounds."""
        g, constraint = self.run.plant.g, self.problem.constraint
        assert isinstance(g, SeparableProx)
        n, kinked = g.weight.size, (g.weight > 0.0) & (g.lower < 0.0) & (g.upper > 0.0)
        self._source = source = np.concatenate([np.arange(n), kinked.nonzero()[0]])
        E = self._E = sp.csr_array((np.ones(source.size), (source, np.arange(source.size))))
        lower = np.concatenate([np.where(kinked, 0.0, g.lower), g.lower[kinked]])
        upper = np.concatenate([g.upper, np.zeros(source.size - n)])
        H = E.T @ sparse_hessian(self.problem.f, self.model) @ E + sp.diags_array(g.ridge[source])
        q = (
            self.model.record.gradient_at_zero[source]
            + np.where(upper > 0.0, 1.0, -1.0) * g.weight[source]
        )
        C = sp.csr_array(constraint.C) @ E
        return Program(sp.csr_array(H), q, C, self.run.state.d.copy(), lower, upper)

    def _proposals(self, program: Program) -> Proposals:
        state, norms = self.run.state, self.run.plant.factor.row_norms
        units = np.concatenate([state.root[self._source], reciprocals(norms) + (norms == 0.0)])
        for proposal in proposals(program, units, state.p[self._source]):
            yield None if proposal is None else (self._E @ proposal[0], proposal[1])
