"""The ways in. Each solves a sequence of problems through the public interface."""

from typing import NamedTuple

import numpy as np

import flcmo_fast as fl
from flcmo_fast import compiled
from tests.sweep.losses import STORAGE
from tests.sweep.penalties import penalty_term

SECONDS = 2.0  # for each problem
STATUSES = {getattr(compiled, s.name): s.value for s in fl.Status if hasattr(compiled, s.name)}


class Answer(NamedTuple):
    status: str
    x: np.ndarray
    intercept: float
    objective: float | None  # as reported; a handle reports none
    gap: float = np.nan  # likewise
    note: str = ""


def solver_for(problem, **options):
    terms = problem.f.term(), penalty_term(problem.parts)
    return fl.Solver(*terms, **problem.constraints(), **_start(problem), threads=1, **options)


def _start(problem):
    """x0, where nothing else need give the number of variables."""
    return {"x0": np.zeros(problem.anchor.size)} if problem.f.term() is None else {}


def _answer(result):
    note = f"{result.iterations} iterations, {getattr(result, 'finish', result.route)}: "
    return Answer(
        result.status,
        result.x,
        result.intercept,
        result.objective,
        result.gap,
        note + result.message,
    )


def solve(problems):
    for problem in problems:
        terms = problem.f.term(), penalty_term(problem.parts)
        options = {"threads": 1, "time_limit": SECONDS} | _start(problem)
        yield _answer(fl.solve(*terms, **problem.constraints(), **options))


def updates(problems):
    solver = solver_for(problems[0])
    for problem in problems:
        g = {"g": penalty_term(problem.parts)} if "g" in problem.changes else {}
        solver.update(**problem.changes | g)
        yield _answer(solver.solve())


def handle(problems):
    solver = solver_for(problems[0]).compiled()
    for problem in problems:
        x = np.empty(solver.n)
        for name, value in problem.changes.items():
            if name == "g":
                given = value[0].arguments
                name, value = "weight", np.full(solver.n, given.get("weight", given.get("l1")))
            if (code := getattr(solver, f"set_{name}")(value)) != compiled.OK:
                raise RuntimeError(f"set_{name} returned {code}")
        status = STATUSES[solver.solve(x)]
        yield Answer(status, x, solver.intercept, None, note=f"{solver.iterations} iterations")


def batch(problems):
    """The first problem by a solver, and the others as a batch from its answer."""
    solver, later = solver_for(problems[0]), problems[1:]
    yield _answer(solver.solve())
    if tables := {name: [p.changes[name] for p in later] for name in later[0].changes}:
        many = solver.solve_many(**tables)
        yield from map(Answer, many.status, many.x, many.intercept, many.objective)


def path(problems):
    f, given = problems[0].f, dict(problems[0].parts[0].arguments)
    weights = given.pop("weight") if "weight" in given else given.pop("l1")
    found = fl.lasso_path(
        STORAGE[f.storage](f.A),
        f.target,
        **problems[0].constraints(),
        deltas=0.1 ** np.arange(len(problems)),
        weights=weights,
        sample_weight=f.sample_weight,
        intercept=f.intercept,
        threads=1,
        time_limit=SECONDS * len(problems),
        **given,
    )
    yield from map(
        Answer, found.statuses, found.coefs.toarray(), found.intercepts, found.objectives
    )


WAYS_IN = {way.__name__: way for way in (solve, updates, handle, batch, path)}
