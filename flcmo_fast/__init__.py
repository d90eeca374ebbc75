"""Minimise f(x) + g(x) subject to Cx + d = 0, by discrete-time feedback linearisation."""

from flcmo_fast.affine.affine import Affine
from flcmo_fast.api import basis_pursuit, lasso, solve
from flcmo_fast.prox.blocks import Blocks
from flcmo_fast.prox.box import Box
from flcmo_fast.prox.elastic_net import ElasticNet
from flcmo_fast.prox.l1 import L1
from flcmo_fast.result import ConvergenceWarning, Result, Status
from flcmo_fast.routes.watch import Progress
from flcmo_fast.smooth.huber import Huber
from flcmo_fast.smooth.least_squares import LeastSquares
from flcmo_fast.smooth.logistic import Logistic
from flcmo_fast.smooth.quadratic import Quadratic
from flcmo_fast.smooth.squared_hinge import SquaredHinge
from flcmo_fast.solver import Solver

__version__ = "0.1.0"

__all__ = [
    "Affine",
    "Blocks",
    "Box",
    "ConvergenceWarning",
    "ElasticNet",
    "Huber",
    "L1",
    "LeastSquares",
    "Logistic",
    "Progress",
    "Quadratic",
    "Result",
    "Solver",
    "SquaredHinge",
    "Status",
    "basis_pursuit",
    "lasso",
    "solve",
]
