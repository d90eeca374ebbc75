"""Loaders for the parts that work on copies of the matrices, or on a root of ∇²f.

The active sets and the iteration have theirs in their builders.
"""

from collections.abc import Callable

from flcmo_fast.core.context import Curvature, Loadable, Loader, Method
from flcmo_fast.core.face_system import FaceSystem
from flcmo_fast.core.plan import (
    CURVATURE,
    INTERIOR_POINT,
    NEWTON,
    PROOF,
)
from flcmo_fast.core.settings import LARGEST_FACE
from flcmo_fast.core.sparse_system import SparseSystem
from flcmo_fast.core.termination.decrement import FaceCurvature
from flcmo_fast.core.termination.saddle import SaddleTest
from flcmo_fast.linalg.columns import Columns, as_columns
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.prepare.certificates import build_proof
from flcmo_fast.prepare.copies import OnNewCost, in_turn, loading, no_loader
from flcmo_fast.prepare.interior import build_interior
from flcmo_fast.prepare.newton import build_newton
from flcmo_fast.prepare.newton_system import ROOTS, Root
from flcmo_fast.prepare.roots import changing_root
from flcmo_fast.prepare.setup import Setup
from flcmo_fast.prepare.store import Store
from flcmo_fast.prepare.termination import build_curvature, saddle_test
from flcmo_fast.runtime.record import Vector


def _interior_point(setup: Setup, store: Store) -> Method | None:
    with store.numbered():
        if (method := build_interior(setup)) is None:
            return None
        source = method.program.source
        return loading(method, store.copies(source.entries, source.diagonal))


def _proof(setup: Setup, store: Store) -> Method | None:
    with store.numbered():
        if (search := build_proof(setup)) is None:
            return None
        return loading(
            search, store.copies(search.evidence.columns.data, search.evidence.rows.data)
        )


def _values(columns: Columns) -> Vector:
    return columns.table if hasattr(columns, "table") else columns.data  # type: ignore[attr-defined]


def _system_copies(system: FaceSystem, store: Store) -> Loader:
    more = [system.entries] if isinstance(system, SparseSystem) else []
    return store.copies(_values(system.C), *more)


def _root_loader(setup: Setup, store: Store) -> Loader:
    """For `hessian_root`, whose result it sets. A loss's root is the stored A itself."""
    if store.cost is not None and setup not in ROOTS:
        if isinstance(f := setup.f, Loss):
            ROOTS[setup] = Root(as_columns(f.A.source), True, f.intercept)
        elif isinstance(f, Quadratic) and (found := changing_root(f, setup, store)):
            ROOTS[setup] = Root(found[0])
            store.loaders["root"] = OnNewCost(inner=found[1], context=setup.context)
        else:
            ROOTS[setup] = None
    return store.loaders.get("root") or no_loader()


def _newton(setup: Setup, store: Store) -> Method | None:
    root = _root_loader(setup, store)
    with store.numbered():
        if (newton := build_newton(setup)) is None:
            return None
        return loading(newton, root, _system_copies(newton.subproblem.system, store))


class _Either(Curvature):
    """For a W that may turn indefinite, and back."""

    convex: Curvature
    saddle: Curvature

    def decrement(self) -> float:
        return self.saddle.decrement() if self.ruled_out else self.convex.decrement()


def _curvature_copies(curvature: Curvature, store: Store) -> Loader:
    if isinstance(curvature, SaddleTest):
        return in_turn(_system_copies(curvature.system, store), store.copies(_values(curvature.W)))
    return (
        _system_copies(curvature.system, store)
        if isinstance(curvature, FaceCurvature)
        else no_loader()
    )


def _curvature(setup: Setup, store: Store) -> Curvature:
    root = _root_loader(setup, store)
    with store.numbered():
        curvature = build_curvature(setup) or Curvature()
        copies = _curvature_copies(curvature, store)
        if store.cost != "W":
            return loading(curvature, copies)
        small = setup.problem.size <= LARGEST_FACE
        saddle = (saddle_test(setup) if small else None) or Curvature()
        either = _Either(convex=curvature, saddle=saddle)
        return loading(either, _curvature_copies(saddle, store), root, copies)


COPYING: dict[int, Callable[[Setup, Store], Loadable | None]] = {
    INTERIOR_POINT: _interior_point,
    NEWTON: _newton,
    PROOF: _proof,
    CURVATURE: _curvature,
}
