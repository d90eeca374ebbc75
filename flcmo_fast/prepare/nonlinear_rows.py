"""Check a problem with nonlinear rows at its start, and give those rows their place.

They are lifted like any term on Dx, with a slack each. `nonlinear.py` puts c(x) in the place of Dx.
"""

import math

import numpy as np

from flcmo_fast.core.nonlinear.rows import Bounds
from flcmo_fast.core.settings import NO_STEP
from flcmo_fast.model.checks import vector
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.base import Mapped
from flcmo_fast.model.prox.separable import Separable
from flcmo_fast.model.result import Result, Status, unasked_ends
from flcmo_fast.model.smooth.user import Smooth
from flcmo_fast.runtime.lazy import sp

_STALLED = (
    "The method has ceased to gain, and x is not shown to be stationary. The functions may be "
    "noisy or not smooth there, or the gradients of the rows may be dependent. Check the gradient "
    "of f, try another x0, or raise tol."
)
_DIVERGED = "x grew without bound. Check that f + g is bounded below where the rows hold."
_MESSAGES = {Status.INACCURATE: _STALLED, Status.DIVERGED: _DIVERGED}


def _refuse_unsuited(problem: Problem, options: Options) -> None:
    if options.x0 is None:
        raise ValueError("nonlinear needs x0, since the answer depends on where the solve starts")
    if options.method == "paper":
        raise ValueError('method="paper" is a law for linear equations, and cannot take nonlinear')
    for name in ("K", "L", "poles", "v0"):
        if getattr(options, name) is not None:
            raise ValueError(
                f"{name} cannot be given with nonlinear: there the method sets v itself, "
                "from the change in the multipliers"
            )
    if options.step is not None:
        raise ValueError("step cannot be given with nonlinear: it must follow the rows' curvature")
    if not problem.g.convex:
        reason = "is not convex" if problem.g.convex is False else "has a Prox of your own"
        raise ValueError(
            f"nonlinear needs a convex built-in g, but this one {reason}. The multipliers are "
            "found by a search on a concave dual, with the Jacobian of the prox"
        )


class Layout:
    bounds: Bounds  # set with the method

    def __init__(self, problem: Problem, options: Options) -> None:
        _refuse_unsuited(problem, options)
        n, terms, self._tol = problem.size, options.nonlinear, options.tol
        g, self.start = problem.g.split(n).direct, np.empty(n)
        g.record(n).prox(vector("x0", options.x0, n, "variable"), np.full(n, NO_STEP), self.start)
        self.start = np.clip(self.start, *g.domain_bounds(n))
        if isinstance(problem.f, Smooth) and not math.isfinite(problem.f.value_at(self.start)):
            raise ValueError("value of f is NaN or infinite at x0; start where it is finite")
        names = ["nonlinear"] if len(terms) == 1 else [f"nonlinear[{k}]" for k in range(len(terms))]
        self.parts = [t.stated(name, self.start) for name, t in zip(names, terms, strict=True)]
        self.lower = np.concatenate([part.lower for part in self.parts])
        self.upper = np.concatenate([part.upper for part in self.parts])
        self.height = m = self.lower.size
        g = Separable(lower=self.lower, upper=self.upper)
        self.slack_term = Mapped(g, sp.csr_array((m, n)), np.zeros(m))

    def diagnosis(self, result: Result) -> str:
        """The message of a solve that has failed, with any entry of a Jacobian that is wrong."""
        message = _MESSAGES.get(result.status, result.message)
        if result.status not in unasked_ends(self._tol):
            return message
        for where, x in (("x0", self.start), ("x", result.x)):
            if np.isfinite(x).all():
                x = np.clip(x, self.bounds.lower, self.bounds.upper)
                for part in self.parts:
                    if sentence := part.wrong_entry(x, self.bounds):
                        return f"A Jacobian seems wrong: at {where}, {sentence}. {message}"
        return message
