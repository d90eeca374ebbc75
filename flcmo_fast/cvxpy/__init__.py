"""A solver for CVXPY's linear and quadratic programs: `problem.solve(solver=FLCMO())`."""

try:
    import cvxpy  # noqa: F401
except ImportError as error:
    raise ImportError("flcmo_fast.cvxpy needs CVXPY: pip install 'flcmo_fast[cvxpy]'") from error

from flcmo_fast.cvxpy.interface import FLCMO

__all__ = ["FLCMO"]
