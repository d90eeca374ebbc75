"""CVXPY's quadratic program as a `Solver`, which takes what changes from one solve to the next.

    CVXPY   min ½xᵀPx + qᵀx   with   Ax = b,       Fx ≤ g
    ours    min ½xᵀWx + qᵀx   with   Cx + d = 0,   Gx ≤ h

Both Lagrangians add the rows as they stand here, so the multipliers have the same signs.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy.settings as keys
import numpy as np

from flcmo_fast.api.dispatch import warning_as
from flcmo_fast.api.solver import Solver
from flcmo_fast.model.result import Result
from flcmo_fast.model.smooth.quadratic import Quadratic

Program = dict[str, Any]  # by the names of `Solver.update`


def read_program(data: Mapping[str, Any]) -> Program:
    """From the data of `QpSolver.apply`. Rows that the problem lacks are left out."""
    program = {"W": data[keys.P], "q": data[keys.Q]}
    if data[keys.B].size:
        program |= {"C": data[keys.A], "d": 0.0 - data[keys.B]}
    if data[keys.G].size:
        program |= {"G": data[keys.F], "h": data[keys.G]}
    return program


def is_plainly_infeasible(program: Program) -> bool:
    """Whether a side is one that no number meets. A `Solver` would refuse it as an error."""
    if "d" in program and np.isinf(program["d"]).any():
        return True
    return "h" in program and program["h"].min() == -np.inf


class KeptSolver:
    """A `Solver`, with the program and the options that it holds."""

    def __init__(self, program: Program, options: dict[str, Any]) -> None:
        f = Quadratic(_symmetric(program["W"]), program["q"])
        rows: Program = {name: program.get(name) for name in "CdGh"}
        self.solver = Solver(f, None, **rows, **options)
        self._program, self._options = program, options

    def suits(self, program: Program, options: dict[str, Any]) -> bool:
        """Whether it has these options, and the shapes of this program."""
        old = self._program
        return (
            program.keys() == old.keys()
            and all(program[name].size == old[name].size for name in "qdh" if name in old)
            and options.keys() == self._options.keys()
            and all(_same(value, self._options[name]) for name, value in options.items())
        )

    def update(self, program: Program) -> None:
        """Pass on only what differs, since a new matrix costs a new factor."""
        new = {name: part for name, part in program.items() if not _same(part, self._program[name])}
        if "W" in new:
            new["W"] = _symmetric(new["W"])
        self.solver.update(**new)
        self._program = program

    def solve(self) -> Result:
        """With no `ConvergenceWarning`: CVXPY has its own statuses and warnings."""
        with warning_as(None):
            return self.solver.solve()


def _symmetric(P: Any) -> Any:
    """CVXPY lets more asymmetry pass than `Quadratic` does."""
    transposed = P.T.tocsc()
    return P if _same(P, transposed) else 0.5 * (P + transposed)


def _same(new: Any, old: Any) -> bool:
    if hasattr(new, "indptr"):
        return all(_same(getattr(new, a), getattr(old, a)) for a in ("data", "indices", "indptr"))
    return new is old or np.array_equal(new, old)
