"""A short cut for far more inequalities than variables: solve on the rows that may bind.

A solution that breaks none of the other rows solves the whole problem, with λ = 0 on them.
"""

import dataclasses

import numpy as np

from flcmo_fast.linalg.rows import reciprocals, row_norms
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.result import Result, Status, split_multipliers
from flcmo_fast.prepare.session import Session
from flcmo_fast.runtime.memory import MemoryLimit

_LEAST_ROWS = 200
_ROWS_PER_VARIABLE = 10
_MOST_ITERATIONS = 5000  # in a round


def on_binding_rows(problem: Problem, options: Options, monitor: Monitor) -> Result | None:
    """A certified solution, or None if the short cut does not apply or does not reach one."""
    rows = problem.constraint.inequalities
    if rows < _LEAST_ROWS or rows < _ROWS_PER_VARIABLE * problem.size:
        return None
    if options.verbatim or monitor.observing:
        return None
    with MemoryLimit(options.memory_limit):
        return _add_rows(problem, options, monitor)


def _add_rows(problem: Problem, options: Options, monitor: Monitor) -> Result | None:
    C, d, (m, n) = problem.constraint.C, problem.constraint.d, problem.constraint.shape
    split = problem.constraint.equations
    scales, sizes = reciprocals(row_norms(C, None)), abs(C)
    chosen, inner, iterations = np.arange(m) < split, dataclasses.replace(options), 0
    breaches, broken, last = d, ~chosen, None
    while 3 * chosen.sum() < m:
        worst = broken.nonzero()[0]
        chosen[worst[np.argsort(-(breaches * scales)[worst], kind="stable")[: n + 10]]] = True
        rows = chosen.nonzero()[0]
        part = problem._replace(constraint=Constraint(C[rows], d[rows], rows.size - split))
        inner.max_iter = min(_MOST_ITERATIONS, options.max_iter - iterations)
        route = Session(part, inner, stacked=True)
        if last is not None:
            route.start_from(last.x, last.multipliers[rows])
        result = route.solve(monitor)
        iterations += result.iterations
        if result.status is Status.UNBOUNDED:  # take the rows that block the ray
            breaches, last = C @ result.certificate, None
            if not (broken := (breaches > 0.0) & ~chosen).any():
                return None
            continue
        if result.status is not Status.SOLVED:
            return None
        last, multipliers = result, np.zeros(m)
        multipliers[rows] = result.multipliers
        result.multipliers, result.iterations = multipliers, iterations
        breaches = C @ result.x + d
        errors = breaches * reciprocals(sizes @ np.abs(result.x) + np.abs(d)) * ~chosen
        if not (broken := errors > options.tol).any():
            result.feasibility = max(result.feasibility, float(errors.max()))
            return split_multipliers(result, split)
    return None
