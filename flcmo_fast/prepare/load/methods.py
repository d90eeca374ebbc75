"""Each method, and the termination test's second-order part, with a loader of its own."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from flcmo_fast.core.context import COLD, Curvature, Loadable, Loader, Method
from flcmo_fast.core.dual_active_set.method import DualActiveSet, take_hessian
from flcmo_fast.core.face_system import FaceSystem, share_among_ties
from flcmo_fast.core.fl.iteration import Loop
from flcmo_fast.core.interior.method import InteriorPoint, take_matrices
from flcmo_fast.core.plan import (
    ACTIVE_SET,
    CURVATURE,
    DUAL_ACTIVE_SET,
    INTERIOR_POINT,
    ITERATION,
    NEWTON,
    PROOF,
)
from flcmo_fast.core.settings import LARGEST_FACE
from flcmo_fast.core.sparse_system import SparseSystem
from flcmo_fast.core.termination.decrement import FaceCurvature
from flcmo_fast.core.termination.saddle import SaddleTest
from flcmo_fast.core.units import Units
from flcmo_fast.linalg.columns import Columns
from flcmo_fast.linalg.vectors import copy, fill
from flcmo_fast.model.affine.dense import DenseFactor, empty_factor, factor_independent
from flcmo_fast.prepare.active_set import build_active_set, needs_table
from flcmo_fast.prepare.certificates import build_proof
from flcmo_fast.prepare.copies import in_turn, without_owning
from flcmo_fast.prepare.dual_active_set import allocate_dual_active_set, dense_rows
from flcmo_fast.prepare.interior import build_interior
from flcmo_fast.prepare.iteration import (
    STEP_GROWTH,
    choose_step,
    new_loop,
    set_first_step,
    take_curvature,
)
from flcmo_fast.prepare.load.cost import table_loader
from flcmo_fast.prepare.load.factors import loadable_factor
from flcmo_fast.prepare.load.roots import root_loader
from flcmo_fast.prepare.newton import build_newton
from flcmo_fast.prepare.newton_system import step_ties
from flcmo_fast.prepare.setup import Setup
from flcmo_fast.prepare.store import Store
from flcmo_fast.prepare.termination import build_curvature, saddle_test
from flcmo_fast.runtime.record import Indices, Matrix, Vector

NEGATIVE_SUBSCRIPTS = False


def _with(part: Any, *loaders: Loader | None) -> Any:
    part.loader, part.loads, part.stale = in_turn(*loaders), True, True
    return part


# ---- The FL iteration ----


class _Metric(Loader):
    """The rules are those of `prepare/iteration.py`, with the ties in place of the penalty."""

    scales: Units
    ties: Indices
    scaled: bool  # whether x takes its units; otherwise its metric is the identity
    largest: float  # for a lifted variable
    metric: Vector
    root: Vector
    norms: Vector  # of the rows

    def load(self) -> bool:
        scales, metric, root, n = self.scales, self.metric, self.root, self.scales.diagonal.size
        fill(metric, 1.0)
        for j in range(n if self.scaled and not scales.even else 0):
            metric[j] = scales.units[j] ** 2
        share_among_ties(metric[:n], self.ties, root)
        for j in range(n):
            root[j] = math.sqrt(metric[j])
        if metric.size > n:
            scales.rows.weigh(root[:n], self.norms, root[:0])
        for j in range(n, metric.size):
            norm = self.norms[self.norms.size + j - metric.size]
            metric[j] = min(norm * norm if norm > 0.0 else 1.0, self.largest)
        share_among_ties(metric, self.ties, root)
        for j in range(metric.size):
            root[j] = math.sqrt(metric[j])
        return True


class _FirstStep(Loader):
    """Where f has no curvature, the first step stays what it was."""

    loop: Loop
    diagonal: Vector
    longest: Vector  # for each variable, the step under which the prox of g is defined

    def load(self) -> bool:
        loop, state, limit = self.loop, self.loop.state, math.inf
        reached, under_way = state.step, loop.context.clock > 0 and loop.tuner.anchored
        take_curvature(state, self.diagonal)
        for j in range(state.metric.size):
            limit = min(limit, self.longest[j] / state.metric[j])
        step = 1.0 / state.curvature if state.curvature > 0.0 else loop.first_step
        set_first_step(loop, step, STEP_GROWTH, limit)
        if under_way and loop.entry != COLD:  # single steps go on with what they have learnt
            state.step = min(reached, loop.tuner.max_step)
        return True


def _longest_steps(setup: Setup) -> Vector:
    blocks = [(setup.problem.size, setup.problem.g.longest_step), (setup.inequalities, math.inf)]
    blocks += [(term.center.size, term.g.longest_step) for term in setup.mapped]
    return np.concatenate([np.full(size, step, float) for size, step in blocks])


def _iteration(setup: Setup, store: Store) -> Method:
    options, (metric, root) = setup.options, np.ones((2, setup.size))
    factor, factoring = loadable_factor(setup, store, metric, root)
    capped = setup.mapped and options.step is not None and not setup.g.convex
    loader = in_turn(
        _Metric(
            scales=setup.scales,
            ties=step_ties(setup),
            scaled=options.method == "exact" and options.step is None,
            largest=1.0 if capped else math.inf,
            metric=metric,
            root=root,
            norms=np.empty(setup.context.d.size),
        ),
        factoring,
    )
    loader.load()  # the first step may depend on the factor
    loop = new_loop(setup, factor, metric, root, False)
    choose_step(loop, setup)
    store.forget_copies()
    if options.method != "exact" or options.step is not None or setup.model.diagonal is None:
        return _with(loop, loader)
    step = _FirstStep(loop=loop, diagonal=setup.scales.diagonal, longest=_longest_steps(setup))
    return _with(loop, loader, without_owning(step, "loop"))


# ---- The active sets ----


def _engine(setup: Setup, store: Store) -> Method | None:
    """It reads the matrices where they are."""
    table = table_loader(setup, store) if needs_table(setup) else Loader()
    engine = None if table is None else build_active_set(setup)
    return None if engine is None else _with(engine, table)


class _NullSpace(Loader):
    method: DualActiveSet
    factor: DenseFactor
    W: Matrix

    def load(self) -> bool:
        method, space = self.method, self.method.space
        copy(method.context.scales.units[: space.units.size], space.units)
        equations = space.rows[: space.equations]
        return factor_independent(self.factor, equations, space.units) and take_hessian(
            method, self.W
        )


def _dual_active_set(setup: Setup, store: Store) -> Method | None:
    """It is ruled out while the equations are close to dependent."""
    split, n = setup.context.equations, setup.problem.size
    with store.numbered():
        if split > n or (C := dense_rows(setup)) is None:
            return None
        rows = store.copies(C)
    if (table := table_loader(setup, store)) is None:
        return None
    factor = empty_factor(split, n)
    method = allocate_dual_active_set(setup, C, factor if split else None, np.empty(n))
    space = _NullSpace(method=method, factor=factor, W=setup.hessian())
    return _with(method, rows, table, without_owning(space, "method"))


# ---- The interior point ----


class _Program(Loader):
    method: InteriorPoint
    version: Indices  # of W or A
    seen: int

    def load(self) -> bool:
        take_matrices(self.method, self.seen != self.version[0])
        self.seen = self.version[0]
        return True


def _interior_point(setup: Setup, store: Store) -> Method | None:
    with store.numbered():
        if (method := build_interior(setup)) is None:
            return None
        copies = store.copies(method.program.source.entries, method.program.source.diagonal)
    return _with(
        method, copies, without_owning(_Program(method=method, version=store.version), "method")
    )


# ---- Those that only copy, or that need a root of ∇²f too ----


def _proof(setup: Setup, store: Store) -> Method | None:
    with store.numbered():
        if (search := build_proof(setup)) is None:
            return None
        return _with(search, store.copies(search.evidence.columns.data, search.evidence.rows.data))


def _values(columns: Columns) -> Vector:
    return columns.table if hasattr(columns, "table") else columns.data  # type: ignore[attr-defined]


def _system_copies(system: FaceSystem, store: Store) -> Loader:
    more = [system.entries] if isinstance(system, SparseSystem) else []
    return store.copies(_values(system.C), *more)


def _newton(setup: Setup, store: Store) -> Method | None:
    root = root_loader(setup, store)
    with store.numbered():
        if (newton := build_newton(setup)) is None:
            return None
        return _with(newton, root, _system_copies(newton.subproblem.system, store))


class _Either(Curvature):
    """For a W that may turn indefinite, and back."""

    convex: Curvature
    saddle: Curvature

    def decrement(self) -> float:
        return self.saddle.decrement() if self.ruled_out else self.convex.decrement()


def _curvature_copies(curvature: Curvature, store: Store) -> Loader | None:
    if isinstance(curvature, SaddleTest):
        return in_turn(_system_copies(curvature.system, store), store.copies(_values(curvature.W)))
    return _system_copies(curvature.system, store) if isinstance(curvature, FaceCurvature) else None


def _curvature(setup: Setup, store: Store) -> Curvature:
    root = root_loader(setup, store)
    with store.numbered():
        curvature = build_curvature(setup) or Curvature()
        copies = _curvature_copies(curvature, store)
        if store.cost != "W":
            return _with(curvature, copies)
        small = setup.problem.size <= LARGEST_FACE
        saddle = (saddle_test(setup) if small else None) or Curvature()
        either = _Either(convex=curvature, saddle=saddle)
        return _with(either, _curvature_copies(saddle, store), root, copies)


LOADABLE: dict[int, Callable[[Setup, Store], Loadable | None]] = {
    ACTIVE_SET: _engine,
    DUAL_ACTIVE_SET: _dual_active_set,
    INTERIOR_POINT: _interior_point,
    NEWTON: _newton,
    PROOF: _proof,
    ITERATION: _iteration,
    CURVATURE: _curvature,
}
