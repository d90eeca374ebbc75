"""Minimise f(x) + g(x) subject to Cx + d = 0, by discrete-time feedback linearisation."""

import typing as _typing

from flcmo_fast import compiled
from flcmo_fast.api.batch import Batch
from flcmo_fast.api.functions import basis_pursuit, lasso, solve
from flcmo_fast.api.path import LassoPath, delta_max, lasso_path, solve_path
from flcmo_fast.api.solver import Solver
from flcmo_fast.api.state import State
from flcmo_fast.model.affine.affine import Affine
from flcmo_fast.model.controller import ControllerDesign, design_controller
from flcmo_fast.model.monitor import Progress
from flcmo_fast.model.prox.blocks import Blocks
from flcmo_fast.model.prox.box import Box
from flcmo_fast.model.prox.composed import Composed
from flcmo_fast.model.prox.elastic_net import ElasticNet
from flcmo_fast.model.prox.group_l2 import GroupL2
from flcmo_fast.model.prox.l1 import L1
from flcmo_fast.model.prox.l1_ball import L1Ball
from flcmo_fast.model.prox.l2_ball import L2Ball
from flcmo_fast.model.prox.mcp import MCP
from flcmo_fast.model.prox.nuclear import Nuclear
from flcmo_fast.model.prox.pinball import Pinball
from flcmo_fast.model.prox.relu_graph import ReluGraph
from flcmo_fast.model.prox.scad import SCAD
from flcmo_fast.model.prox.simplex import Simplex
from flcmo_fast.model.prox.slope import Slope
from flcmo_fast.model.prox.sums import Sum as _Sum  # noqa: F401  (it gives penalties their +)
from flcmo_fast.model.prox.total_variation import TotalVariation
from flcmo_fast.model.prox.user import Prox
from flcmo_fast.model.result import ConvergenceWarning, Result, Status
from flcmo_fast.model.smooth.huber import Huber
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.logistic import Logistic
from flcmo_fast.model.smooth.poisson import Poisson
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.model.smooth.squared_hinge import SquaredHinge
from flcmo_fast.model.smooth.user import Smooth
from flcmo_fast.model.stack import hstack

if _typing.TYPE_CHECKING:
    from flcmo_fast.model.nonlinear.orthonormal import Orthonormal
    from flcmo_fast.model.nonlinear.user import Nonlinear

__version__ = "0.3.0"

__all__ = [
    "Affine",
    "Batch",
    "Blocks",
    "Box",
    "Composed",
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
    "Nonlinear",
    "Nuclear",
    "Orthonormal",
    "Pinball",
    "Poisson",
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
    "hstack",
    "lasso",
    "lasso_path",
    "solve",
    "solve_path",
]


def __getattr__(name: str) -> _typing.Any:
    """The terms for nonlinear rows are loaded only by the programs that name them."""
    if name not in ("Nonlinear", "Orthonormal"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from flcmo_fast.model.nonlinear.orthonormal import Orthonormal
    from flcmo_fast.model.nonlinear.user import Nonlinear

    return Nonlinear if name == "Nonlinear" else Orthonormal


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
