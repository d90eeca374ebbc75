"""A problem in its lifted form, with the context that all methods share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from flcmo_fast.core.context import Candidate, Context, Curvature, Loader, Point, Residuals, Scales
from flcmo_fast.core.interfaces import ProxTerm, SmoothTerm
from flcmo_fast.core.separable import SeparableProx
from flcmo_fast.core.settings import NO_STEP
from flcmo_fast.core.termination.strong_convexity import StrongConvexity
from flcmo_fast.core.termination.verdict import LOSS, OTHER, QUADRATIC, Presolve, Verdict
from flcmo_fast.core.units import ALL_FLAT
from flcmo_fast.linalg.rows import Rows
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.matrices.lines import LineMatrix
from flcmo_fast.model.matrices.pattern import Pattern
from flcmo_fast.model.options import Options
from flcmo_fast.model.problem import Problem
from flcmo_fast.model.prox.base import Mapped, Penalty
from flcmo_fast.model.prox.simplex import Simplex
from flcmo_fast.model.smooth.base import Model, SmoothFunction
from flcmo_fast.model.smooth.least_squares import LeastSquares
from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.smooth.quadratic import Quadratic
from flcmo_fast.prepare.copies import OnNewCost, no_loader
from flcmo_fast.prepare.cost import gram_loader, loadable_model
from flcmo_fast.prepare.equilibration import find_units, make_room, new_units
from flcmo_fast.prepare.lifting import (
    lifted_constraint,
    lifted_penalty,
    lifted_rows,
    lifted_term,
    rewritten,
    slack_bounds_of,
)
from flcmo_fast.prepare.presolve import Offset, new_row_offsets, without_offsets
from flcmo_fast.prepare.storage import by_columns, compressed
from flcmo_fast.prepare.store import Store, stored_entries
from flcmo_fast.prepare.update import set_slack_bounds
from flcmo_fast.runtime.interrupt import Alarm, Interrupt
from flcmo_fast.runtime.memory import fits, require
from flcmo_fast.runtime.record import Matrix, Vector, direct

if TYPE_CHECKING:
    from flcmo_fast.prepare.nonlinear_rows import Layout

NONE = np.empty(0)
_VECTORS = 60  # of the length of x, in the context and the accelerated iteration


def vectors(count: int, size: int) -> list[Vector]:
    """That many vectors of zeros, from one block of memory."""
    return [*np.zeros((count, size))]


def new_context(f: SmoothTerm, g: ProxTerm, rows: Rows, d: Vector, scales: Scales) -> Context:
    """At x = 0 and λ = 0, with no slacks."""
    per_variable, per_row = vectors(11, scales.units.size), vectors(5, d.size)
    return Context(
        f=f,
        g=g,
        rows=rows,
        d=d,
        width=scales.units.size,
        equations=d.size,
        slack_bounds=NONE,
        scales=scales,
        start=Point(x=per_variable[0], multipliers=per_row[0]),
        candidate=Candidate(
            x=per_variable[1],
            multipliers=per_row[1],
            subgradient=per_variable[2],
            subgradient_error=per_variable[3],
        ),
        residuals=Residuals(
            gradient=per_variable[4],
            subgradient=per_variable[5],
            constraint_gradient=per_variable[6],
            dual=per_variable[7],
            dual_size=per_variable[8],
            dual_rounding=per_variable[9],
            primal=per_row[2],
            primal_size=per_row[3],
        ),
        direction=per_variable[10],
        weights=per_row[4],
        version=1,
    )


def _simplex_total(g: Penalty) -> float | None:
    """The presolve depends on nothing else of g."""
    return g.total if isinstance(g, Simplex) else None


def _on_data_of(f: SmoothFunction, prepared: SmoothFunction) -> SmoothFunction:
    """f on the matrix that another set-up has made of the same A."""
    if isinstance(f, Loss) and isinstance(prepared, Loss) and f.A is not prepared.A:
        return f.on_columns(prepared.A, prepared.means)
    return f


class Setup:
    """What the builders of the methods read. `like` is one of the same f, whose tables serve."""

    f: SmoothFunction  # after the presolve
    model: Model
    offsets: list[Offset]
    independent = False  # whether the iteration's factor has shown that the rows are
    updatable = False  # whether the data may yet change
    tables: dict[str, Matrix | None]  # shared with the set-ups that are like this one
    asked: tuple[int, ...] = ()  # the slots whose builders have run
    _b: Vector | None = None
    cost_loader: Loader | None = None  # of the model, if W or A may be overwritten
    nonlinear: "Layout | None" = None
    slack_terms: tuple[Mapped, ...] = ()  # the bounds on the slacks of nonlinear rows

    def __init__(
        self,
        problem: Problem,
        options: Options,
        like: "Setup | None" = None,
        patterns: Mapping[str, Pattern] | None = None,
        reused: bool = False,
    ) -> None:
        """With `patterns`, the matrices that it names may change in place, to any values.

        `reused` says that the problem's dense matrices are its own, and may be overwritten. Its
        layout is that of their present values, and a loader fails on any that need another.
        """
        self.alarm, self.reused = Alarm(), reused
        self.interrupt = Interrupt(armed=True, call=self.alarm)
        self.inequalities = problem.constraint.inequalities  # the rows of G alone
        self.stated_rows = problem.constraint.shape[0]
        if options.nonlinear is not None:
            from flcmo_fast.prepare.nonlinear_rows import Layout

            self.nonlinear = Layout(problem, options)
            self.slack_terms = (self.nonlinear.slack_term,)
            self.stated_rows += self.nonlinear.height
        self.store = store = Store(problem, patterns) if patterns else None
        problem, self.mapped = (
            (store.problem, store.mapped) if store else rewritten(problem, self.slack_terms)
        )
        self.cost_changes = store is not None and store.cost is not None
        if like is not None and (like.store or (store and like.offsets)):
            like = None
        rows, n = problem.constraint, problem.size
        self.problem, self.options, self.size = problem, options, n + rows.inequalities
        require(_VECTORS * self.size, "the solver's workspace")
        if self.cost_changes or reused:
            self.f, self.offsets, self.tables = problem.f, [], {}
            self.model, self.cost_loader = loadable_model(self.f, self.b)
            if store and store.cost == "A" and self.model.hessian is not None:
                store.add_source(stored_entries(self.model.hessian))
        elif like is not None and _simplex_total(like.problem.g) == _simplex_total(problem.g):
            self.f, self.offsets, self.tables = (
                _on_data_of(problem.f, like.f),
                like.offsets,
                like.tables,
            )
            self.model = self.f.model_like(like.model)
        else:
            f, self.offsets = without_offsets(
                problem._replace(f=compressed(problem.f)), not (options.verbatim or store)
            )
            self.f, self.tables = by_columns(problem._replace(f=f), options), {}
            self.model = self.f.model(n)
        self.presolve: Presolve | None = None
        if self.offsets:
            assert isinstance(self.f, Loss) and self.model.loss is not None
            self.presolve = new_row_offsets(self.f, self.model.loss, self.offsets, rows.d)
        relaxation = None if options.verbatim else self.f.relax(self.model)
        self.link = None if self.model.loss is None else self.model.loss.link
        self.g = lifted_penalty(problem, self.mapped)
        self.cost = self.model.cost + self.g.cost + rows.entries + 60 * self.size + 1000
        self.jobs = [] if self.model.job is None else [self.model.job]
        self.context = self._context()
        if relaxation is not None:
            self.context.relaxation, self.context.relaxed = relaxation, True

    @property
    def constraint(self) -> Constraint:
        return lifted_constraint(self.problem.constraint)

    @property
    def b(self) -> Vector:
        """The run's copy of the target, as it was stated; empty if f has none."""
        if self._b is None:
            self._b = getattr(self.problem.f, "b", NONE).copy()
        return self._b

    def _context(self) -> Context:
        rows, model, options = self.problem.constraint, self.model, self.options
        n, split, d = rows.shape[1], rows.equations, rows.d.copy()
        f, g = lifted_term(model, rows.inequalities), self.g.record(self.size)
        self.scales = scales = new_units(model, self.g, rows)
        context = new_context(f, g, lifted_rows(rows), d, scales)
        context.tol, context.width, context.equations = options.tol, n, split
        if count := self.inequalities:
            context.slack_bounds = slack_bounds_of(g, n, count)
            direct(set_slack_bounds)(context, scales, -d[split : split + count])
            d[split : split + count] = 0.0
        if self.store:
            make_room(scales, context, self.g, ALL_FLAT)
        find_units(scales, context, self.g, rows, options.tol == 0.0 and options.step is not None)
        return context

    def verdict(self, curvature: Curvature) -> Verdict:
        f, g, context, n = self.f, self.g, self.context, self.problem.size
        kind = OTHER
        bounded = g.convex and self.nonlinear is None  # whether the error can be
        if bounded and self.model.loss is not None:
            kind = LOSS
            context.g.require("dual_scale", "fenchel_gap")
        elif bounded and f.quadratic:
            kind = QUADRATIC
        context.priced_rows = 0 if kind == OTHER else self.size - n - self.inequalities
        lower = upper = center = no_steps = NONE
        bounded_set = False
        if isinstance(context.g, SeparableProx):
            lower, upper, center = context.g.lower[:n], context.g.upper[:n], context.g.center[:n]
        elif g.convex:
            lower, upper = self.problem.g.domain_bounds(n)
            bounded_set = bool(np.isfinite(lower).any() or np.isfinite(upper).any())
        if bounded_set or self.mapped:
            no_steps = np.full(self.size, NO_STEP)
        verdict = Verdict(
            context=context,
            curvature=curvature,
            kind=kind,
            convex=bool(f.convex),
            asymptotic=f.asymptotic,
            lower=lower,
            upper=upper,
            center=center,
            bounded_set=bounded_set,
            no_steps=no_steps,
            tails=NONE,
            proposed_multipliers=np.empty(context.d.size),
            errors=np.empty(context.d.size),
            proposed=np.zeros(self.size),
            scratch=np.zeros(self.size),
            spare=np.empty(self.size + 2 * context.d.size),
        )
        if kind == LOSS and (tails := f.tails()) is not None and not self.problem.g.coercive:
            verdict.tails, verdict.slopes = tails, self.model.loss.slopes  # type: ignore[union-attr]
        if self.presolve is not None:
            verdict.presolve, verdict.presolved = self.presolve, True
        diagonal = self.sole_diagonal() if self.mapped and kind != OTHER else None
        if diagonal is not None and diagonal.all():
            change, product, size = vectors(3, context.d.size)
            verdict.strong_convexity = StrongConvexity(
                context=context,
                diagonal=diagonal,
                change=change,
                gradient_change=np.empty(self.size),
                product=product,
                size=size,
            )
            verdict.convex = verdict.strongly_convex = True
        return verdict

    def hessian(self) -> Matrix | None:
        """The constant ∇²f as a table, whose lower triangle counts; None if there is none."""
        if self.model.hessian is None and "hessian" not in self.tables:
            self.tables["hessian"] = self.f.hessian()
        return self.tables["hessian"] if self.model.hessian is None else self.model.hessian

    def table_loader(self) -> Loader | None:
        """For `hessian()`, which it makes if W or A changes; None if that would not fit."""
        f, n, store = self.f, self.problem.size, self.store
        if store is None or store.cost is None or self.model.hessian is not None:
            return no_loader()
        if "table" not in store.loaders:
            if not fits(n * (n + (f.A.shape[0] if isinstance(f, Loss) else 0))):
                return None
            table: Matrix | None
            if isinstance(f, Loss):
                loader = gram_loader(f, table := np.zeros((n, n)))
            else:
                with store.numbered():
                    loader = store.copies(table := f.hessian())
            self.tables["hessian"] = table
            store.loaders["table"] = OnNewCost(inner=loader, context=self.context)
        return store.loaders["table"]

    def sole_diagonal(self) -> Vector | None:
        """∇²f, if it is a constant diagonal with no negative entry."""
        f, diagonal = self.f, self.model.diagonal
        if self.cost_changes:
            return None
        if isinstance(f, LeastSquares) and not f.intercept and isinstance(f.A, LineMatrix):
            A = f.A.source
            if f.A.is_sparse:
                alone = A.nnz <= A.shape[0] and np.diff(A.tocsr().indptr).max() <= 1
            else:
                alone = all(np.count_nonzero(part, 1).max() <= 1 for part in (A[:1], A))
            return diagonal if alone else None
        if isinstance(f, Quadratic) and isinstance(f.W, LineMatrix):
            W = f.W.source
            entries = W.count_nonzero() if f.W.is_sparse else np.count_nonzero(W)
            return diagonal if entries == np.count_nonzero(W.diagonal() > 0.0) else None
        return None
