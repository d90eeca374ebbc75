"""Minimise f(x) + g(x) subject to Cx + d = 0, by discrete-time feedback linearisation."""

from flcmo_fast import compiled
from flcmo_fast.affine.affine import Affine
from flcmo_fast.api import basis_pursuit, lasso, solve
from flcmo_fast.batch import Batch
from flcmo_fast.controller import ControllerDesign, design_controller
from flcmo_fast.path import LassoPath, delta_max, lasso_path
from flcmo_fast.prox.blocks import Blocks
from flcmo_fast.prox.box import Box
from flcmo_fast.prox.elastic_net import ElasticNet
from flcmo_fast.prox.group_l2 import GroupL2
from flcmo_fast.prox.l1 import L1
from flcmo_fast.prox.l1_ball import L1Ball
from flcmo_fast.prox.l2_ball import L2Ball
from flcmo_fast.prox.mcp import MCP
from flcmo_fast.prox.nuclear import Nuclear
from flcmo_fast.prox.relu_graph import ReluGraph
from flcmo_fast.prox.scad import SCAD
from flcmo_fast.prox.simplex import Simplex
from flcmo_fast.prox.slope import Slope
from flcmo_fast.prox.total_variation import TotalVariation
from flcmo_fast.prox.user import Prox
from flcmo_fast.result import ConvergenceWarning, Result, Status
from flcmo_fast.routes.watch import Progress
from flcmo_fast.smooth.huber import Huber
from flcmo_fast.smooth.least_squares import LeastSquares
from flcmo_fast.smooth.logistic import Logistic
from flcmo_fast.smooth.quadratic import Quadratic
from flcmo_fast.smooth.squared_hinge import SquaredHinge
from flcmo_fast.smooth.user import Smooth
from flcmo_fast.solver import Solver, State

__version__ = "0.1.0"

__all__ = [
    "Affine",
    "Batch",
    "Blocks",
    "Box",
    "ControllerDesign",
    "ConvergenceWarning",
    "ElasticNet",
    "GroupL2",
    "Huber",
    "L1",
    "L1Ball",
    "L2Ball",
    "LassoPath",
    "LeastSquares",
    "Logistic",
    "MCP",
    "Nuclear",
    "Progress",
    "Prox",
    "Quadratic",
    "ReluGraph",
    "Result",
    "SCAD",
    "Simplex",
    "Slope",
    "Smooth",
    "Solver",
    "SquaredHinge",
    "State",
    "Status",
    "TotalVariation",
    "basis_pursuit",
    "compiled",
    "delta_max",
    "design_controller",
    "lasso",
    "lasso_path",
    "solve",
]
