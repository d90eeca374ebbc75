"""Minimise f(x) + g(x) subject to Cx + d = 0, by discrete-time feedback linearisation."""

from flcmo_fast.affine.affine import Affine
from flcmo_fast.api import basis_pursuit, lasso, solve
from flcmo_fast.prox.box import Box
from flcmo_fast.prox.elastic_net import ElasticNet
from flcmo_fast.prox.l1 import L1
from flcmo_fast.result import ConvergenceWarning, Result, Status
from flcmo_fast.routes.watch import Progress
from flcmo_fast.smooth.least_squares import LeastSquares
from flcmo_fast.smooth.quadratic import Quadratic
from flcmo_fast.solver import Solver

__version__ = "0.1.0"

__all__ = [
    "Affine",
    "Box",
    "ConvergenceWarning",
    "ElasticNet",
    "L1",
    "LeastSquares",
    "Progress",
    "Quadratic",
    "Result",
    "Solver",
    "Status",
    "basis_pursuit",
    "lasso",
    "solve",
]
