"""A problem that is set up once and solved many times."""

from __future__ import annotations

import copy
import os
import threading
import weakref
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.api.batch import Batch, BatchRun, checked_tables, warn_of_failures
from flcmo_fast.api.dispatch import new_route, warn_unless_asked
from flcmo_fast.api.handles.sessions import handle_sessions
from flcmo_fast.api.handles.solver_calls import new_solver_handle
from flcmo_fast.api.new_matrices import aligned, route_for, stated_patterns
from flcmo_fast.api.state import (
    Iterate,
    State,
    detached,
    iterate_of,
    public_state,
    resumed,
    stored_arguments,
)
from flcmo_fast.compiled import CompiledSolver
from flcmo_fast.model.affine.affine import Affine
from flcmo_fast.model.affine.constraint import Constraint
from flcmo_fast.model.checks import count, vector
from flcmo_fast.model.keywords import SolveOptions
from flcmo_fast.model.labels import DATA, align, restored_axes
from flcmo_fast.model.monitor import Monitor
from flcmo_fast.model.options import Options, all_rows, checked_options
from flcmo_fast.model.problem import Problem, checked_problem
from flcmo_fast.model.prox.base import Penalty
from flcmo_fast.model.result import DEAD_ENDS, Result, Status
from flcmo_fast.model.smooth.base import SmoothFunction
from flcmo_fast.model.types import MatrixLike, RowsLike
from flcmo_fast.pickles import Stored
from flcmo_fast.prepare.building import build_first
from flcmo_fast.prepare.load.session import LoadableSession
from flcmo_fast.prepare.route import Route
from flcmo_fast.prepare.session import Session
from flcmo_fast.prepare.update import reset
from flcmo_fast.runtime.gate import Head
from flcmo_fast.runtime.threads import Team

if TYPE_CHECKING:
    from flcmo_fast.api.derivatives.gradient import Gradient

_SOLVERS: weakref.WeakSet[Solver] = weakref.WeakSet()
_NO_MATRICES: dict[str, Any] = {}


class Solver(Stored):
    """A problem that is set up once, then updated and solved many times.

    Each solve starts from the last solution. Threads that share a solver take turns; give each its
    own to run them side by side.

    Parameters
    ----------
    f, g, C, d, G, h, **options
        As for `solve`.

    Examples
    --------
    >>> solver = fl.Solver(fl.LeastSquares(np.eye(3), [4, 1, -2]), fl.L1(1.0), C=[1, 1, 1])
    >>> solver.solve().x
    array([ 2.,  0., -2.])
    >>> solver.update(b=[8, 2, -4])
    >>> solver.solve().x
    array([ 5.,  0., -5.])
    """

    def __init__(
        self,
        f: SmoothFunction | None,
        g: Penalty | None,
        C: RowsLike | Affine | None = None,
        d: ArrayLike | None = None,
        *,
        G: RowsLike | None = None,
        h: ArrayLike | None = None,
        **options: Unpack[SolveOptions],
    ) -> None:
        self._set_up(f, g, C, d, G, h, **options)
        self._ready()

    def _set_up(self, f: Any, g: Any, C: Any, d: Any, G: Any, h: Any, **options: Any) -> None:
        self._options = checked_options(options, takes_nonlinear=True)
        # These are read again at a reset.
        for name in ("x0", "multipliers0", "v0", "K", "L", "poles"):
            if (value := getattr(self._options, name)) is not None:
                setattr(self._options, name, copy.deepcopy(value))
        x0, limit = self._options.x0, self._options.memory_limit
        self._problem = checked_problem(f, g, C, d, x0, G, h, limit)
        self._g = g  # as it was stated, where the problem may hold its closed form
        self._axes = self._problem.constraint.axes
        if self._axes:
            self._options.put_in_order(self._axes)
            self._g = g and g.aligned(self._axes.copy())
        rows = {
            k: M
            for k, M in (("C", C), ("G", G))
            if not (M is None or isinstance(M, Affine | Constraint))
        }
        if isinstance(C, Affine) and isinstance(C.C, np.ndarray):
            rows["C"] = C.C
        self._patterns = stated_patterns(self._problem, rows)  # of the matrices last given
        self._unwatched = not self._options.watched
        self._lock, self._running = threading.RLock(), False
        self._route: Route | None = None  # None: start afresh at the next use
        self._status: Status | None = None
        _SOLVERS.add(self)

    def solve(self) -> Result:
        """Solve from the present state: the last solution, or where a solve was cut short."""
        with self._lock:
            if self._running:
                raise _reentered()
            route, self._running, self._status = self._route or self._ready(), True, None
            try:
                if not (self._unwatched and isinstance(route, Session) and not route.setup.jobs):
                    with Team(self._options.threads):
                        result = route.solve(Monitor(self._options))
                elif quick := route.attempt():
                    self._status = quick.status
                    return quick
                else:
                    with Team(self._options.threads):
                        result = route.solve(Monitor(self._options), begun=True)
            finally:
                self._running = False
            self._status = result.status
            if result.status in DEAD_ENDS:
                self._start_afresh()
        warn_unless_asked(result, self._options, stacklevel=2)
        return result

    def update(
        self,
        *,
        d: ArrayLike | None = None,
        q: ArrayLike | None = None,
        b: ArrayLike | None = None,
        g: Penalty | None = None,
        h: ArrayLike | None = None,
        W: MatrixLike | None = None,
        A: MatrixLike | None = None,
        C: RowsLike | Affine | None = None,
        G: RowsLike | None = None,
    ) -> None:
        """Change the data, and keep the state. A refused update changes nothing.

        Parameters
        ----------
        d, h : float or array_like, optional
            The right-hand sides. Any entry of h may become finite or infinite.
        q, b : array_like, optional
            The linear term of a `Quadratic`, or the target of `LeastSquares` or `Huber`.
        g : penalty, optional
        W, A, C, G : array_like or sparse matrix, optional
            New values for a matrix, of the same shape. A sparse one is quickest in the pattern of
            the last; a stored zero reserves its place.
        """
        with self._lock:
            if self._running:
                raise _reentered()
            route, matrices = self._route, _NO_MATRICES
            if W is None and A is None and C is None and G is None:
                if self._axes or not (g is None or q is None):  # q and g may label x alike
                    data = {"d": d, "q": q, "b": b, "g": g, "h": h}
                    d, q, b, g, h = aligned(self._axes, self._problem.f, data)[0].values()
                taken = g is None and isinstance(route, Session) and route.take(d, h, q, b)
            else:
                matrices = {
                    k: M for k, M in (("W", W), ("A", A), ("C", C), ("G", G)) if M is not None
                }
                taken = (
                    g is None
                    and type(route) is LoadableSession
                    and route.take_alike(matrices, d, h, q, b)
                )
            if not taken:
                self._update(matrices, {"d": d, "q": q, "b": b, "g": g, "h": h})
            self._status = None

    def step(self, iterations: int = 1) -> State:
        """Do that many iterations on the whole problem, or fewer if there is a verdict.

        Parameters
        ----------
        iterations : int, default 1

        Returns
        -------
        State
        """
        left = count("iterations", iterations)
        with self._lock:
            if self._running:
                raise _reentered()
            if not isinstance(route := self._ready(), Session):
                route = self._route = detached(
                    self._problem, self._options, iterate_of(route), route
                )
            self._running = True
            try:
                with Team(self._options.threads):
                    self._status = route.step(left) if left else self._status
            finally:
                self._running = False
            state = self.state
            if self._status in DEAD_ENDS:
                self._discard()
            return state

    @property
    def state(self) -> State:
        with self._lock:
            point = iterate_of(self._ready())
            return public_state(point, self._problem.constraint.equations, self._status)

    def reset(self, x0: ArrayLike | None = None, multipliers: ArrayLike | None = None) -> None:
        """Forget the last solution. The data stay.

        Parameters
        ----------
        x0, multipliers : array_like, optional
            Where x and λ start; by default, where they did at first. λ has an entry for each row
            of C, and may have those of G after them.
        """
        with self._lock:
            if self._running:
                raise _reentered()
            constraint = self._problem.constraint
            count, axes = constraint.equations, self._axes.copy()
            if multipliers is not None and np.size(multipliers) == constraint.shape[0] > count:
                count = constraint.shape[0]
                axes = all_rows(axes, count)
            x0 = align(self._axes.copy(), "x0", x0, "variables")
            multipliers = align(axes, "multipliers", multipliers, "equations")
            if x0 is not None:
                x0 = vector("x0", x0, self._problem.size, "variable")
            if multipliers is not None:
                multipliers = vector("multipliers", multipliers, count, "row of C")
            self._discard()
            if x0 is not None or multipliers is not None:
                point = iterate_of(self._ready())
                if multipliers is not None:
                    point.multipliers[:count] = multipliers
                self._restart(point if x0 is None else point._replace(x=x0))

    def solve_many(
        self,
        *,
        d: ArrayLike | None = None,
        q: ArrayLike | None = None,
        b: ArrayLike | None = None,
        h: ArrayLike | None = None,
    ) -> Batch:
        """Solve a problem for each row of the given tables, on all cores or on `threads`.

        Each starts from the solver's present state, which stays as it is, as do its data.

        Parameters
        ----------
        d, q, b, h : array_like, optional
            As for `update`, with a row for each problem.

        Returns
        -------
        Batch

        Examples
        --------
        >>> solver = fl.Solver(fl.Quadratic(np.eye(2)), None, C=[1, 1])
        >>> solver.solve_many(d=[[-1], [-4]]).x
        array([[0.5, 0.5],
               [2. , 2. ]])
        """
        with self._lock:
            axes, given = self._axes.copy(), {"d": d, "q": q, "b": b, "h": h}
            given = {k: align(axes, k, table, "problems", DATA[k]) for k, table in given.items()}
            tables = checked_tables(self._current(), given)
            route = self._ready()
            batch = BatchRun(self._problem, self._options, iterate_of(route), tables).solve(route)
        warn_of_failures(batch, self._options)
        return batch

    def vjp(self, v: ArrayLike) -> Gradient:
        """The gradient of vᵀx with respect to the data, at the last solution.

        Where x is not differentiable, it is the derivative on the present face.

        Parameters
        ----------
        v : array_like
            An entry for each variable; usually the gradient in x of some function of the solution.

        Returns
        -------
        Gradient
            Its attributes are named as the data: `q`, `b`, `d`, `h`, `weight`, `lower`, `upper`,
            `W`, `A`, `C` and `G`. Each is computed when it is first read.

        Raises
        ------
        ValueError
            If the last solve was not "solved", if x is not unique on its face, or if a term is
            your own or a nonconvex penalty.

        Examples
        --------
        >>> solver = fl.Solver(fl.LeastSquares(np.eye(3), [4, 0.5, -2]), fl.L1(1.0))
        >>> solver.solve().x
        array([ 3.,  0., -1.])
        >>> gradient = solver.vjp([1, 1, 0])
        >>> gradient.b.round(6), round(gradient.weight, 6)
        (array([1., 0., 0.]), -1.0)
        """
        from flcmo_fast.api.derivatives.vjp import vjp

        with self._lock:
            if self._running:
                raise _reentered()
            f, g, rows = self._current()
            v = align(self._axes.copy(), "v", v, "variables")
            stated = Problem(f, self._g or g, rows)
            return vjp(v, stated, self._route, self._status, self._patterns, self._options)

    def compiled(self) -> CompiledSolver:
        """A new handle for Numba or C code, with a copy of the present data and state."""
        options = self._options
        for name in ("time_limit", "callback", "history", "verbose"):
            if getattr(options, name) is not getattr(Options(), name):
                raise ValueError(f"{name} needs Python, so a solver with it cannot be compiled")
        with self._lock, Team(options.threads):
            route, problem = self._ready(), self._current()
            sessions = handle_sessions(problem, options, iterate_of(route), self._patterns, route)
            return CompiledSolver(new_solver_handle(*sessions))

    def export(self, folder: str | os.PathLike[str], name: str) -> None:
        """Write the handle of `compiled` as C files and a library that need no Python.

        Parameters
        ----------
        folder : path
            It gets `name.h`, `name.c`, `flcmo_fast.h`, `libflcmo.a`, a Makefile and a
            CMakeLists.txt. Several exports can share it.
        name : str
            A C identifier. `name_init(memory)` returns the handle.

        Raises
        ------
        ValueError
            If the problem needs Python or LAPACK.
        """
        from flcmo_fast.api.export.folder import export

        def fresh_head() -> Head:
            arguments, twin = copy.deepcopy(self._arguments()), Solver.__new__(Solver)
            point = twin._take_problem(arguments)
            sessions = handle_sessions(twin._problem, twin._options, point, twin._patterns)
            return new_solver_handle(*sessions)

        with self._lock, Team(1):
            export(self.compiled()._head, fresh_head, folder, name)

    def __repr__(self) -> str:
        f, g, constraint = self._problem
        g = self._g or g
        m, n = constraint.shape
        return f"<Solver: {type(f).__name__} + {type(g).__name__}, {n} variables, {m} constraints>"

    def _current(self) -> Problem:
        """The problem, with the updates that only compiled code has seen."""
        if isinstance(self._route, Session):
            self._problem = self._route.current()
        return self._problem

    def _ready(self) -> Route:
        if self._route is None:
            with Team(self._options.threads):
                route = new_route(self._problem, self._options)
                if isinstance(route, Session):
                    build_first(route.run, route.setup)
            self._route = route
        return self._route

    def _discard(self) -> None:
        self._current()
        self._route = self._status = None

    def _start_afresh(self) -> None:
        """A layout for new matrices is kept, since a loop may meet many infeasible steps."""
        if isinstance(self._route, LoadableSession) and not self._options.steered:
            reset(self._route.data)
            self._status = None
        else:
            self._discard()

    def _restart(self, point: Iterate) -> None:
        self._discard()
        with Team(self._options.threads):
            self._route = resumed(self._problem, self._options, point)

    def _update(self, given: dict[str, Any], data: dict[str, Any]) -> None:
        """With all checks. If the route fails to take it, the old problem gets a new one."""
        options, old, axes = self._options, self._current(), self._axes
        if given:
            data, axes = aligned(axes, old.f, given | data)
        matrices = {name: data[name] for name in given}
        problem = old.with_matrices(matrices).updated(*map(data.get, "dqbgh"))
        if data["g"] is not None and options.step is not None:
            problem.g.check_step(options.step)
        patterns, route = self._patterns | stated_patterns(problem, matrices), self._ready()
        with Team(options.threads):
            point = iterate_of(route) if given else None
            try:
                if point is None:
                    route.update(problem)
                else:
                    route = route_for(route, point, old, problem, options, patterns, given)
            except BaseException:
                self._route = None
                self._restart(point or iterate_of(route))
                raise
        self._problem, self._route, self._patterns, self._axes = problem, route, patterns, axes
        self._g = self._g if data["g"] is None else data["g"]

    def _arguments(self) -> dict[str, Any]:
        with self._lock:
            point = iterate_of(self._ready())
            problem, options = self._current(), self._options
            return stored_arguments(problem, self._g, options, self._axes, point, self._patterns)

    def _fill(self, arguments: dict[str, Any]) -> None:
        self._restart(self._take_problem(arguments))

    def _take_problem(self, arguments: dict[str, Any]) -> Iterate:
        """From stored arguments. Returns the point that is stored with them."""
        self._set_up(**{k: value for k, value in arguments.items() if k not in ("state", "labels")})
        self._axes = restored_axes(arguments.get("labels", {}))
        return Iterate(**arguments["state"])


def _reentered() -> RuntimeError:
    return RuntimeError("a Solver cannot be changed or run from inside its own solve")


def _after_fork() -> None:
    """A solver that another thread was using is left half way, and that thread is gone."""
    for solver in _SOLVERS:
        if solver._lock.acquire(blocking=False):
            solver._lock.release()
        else:
            solver._lock, solver._running = threading.RLock(), False
            solver._discard()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
