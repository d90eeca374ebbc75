"""`solve`, `Solver`, `solve_many` and a handle give the same status and objective."""

import itertools
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
import scipy.sparse as sp

import flcmo_fast as fl
from flcmo_fast import compiled
from tests.core.planted import KINDS, plant
from tests.sweep import ways
from tests.sweep.problems import draw_case, draw_problems
from tests.sweep.witness import objective


class Outcome(NamedTuple):
    status: str
    objective: float
    terms: float  # what its error is measured against


def updates_of(p, random):
    """Then: rows of G left out; moved sides; other slopes; other units; and the first again."""
    walls = np.arange(len(p.R)) >= p.split
    absent = walls & (random.random(len(p.R)) < 0.5)
    opened = np.where(absent, random.choice([np.inf, 1e20]), p.side)
    moved = p.side + random.integers(-2, 3, len(p.R)) * (random.random(len(p.R)) < 0.2)
    factor = 10.0 ** random.choice([-6, 6])
    return [
        replace(p, side=opened),
        p,
        replace(p, side=moved, truth=None),
        replace(p, side=opened, q=p.q + random.integers(-1, 2, p.q.size), truth=None),
        replace(p, side=factor * p.side, q=factor * p.q, truth=None),
        p,
    ]


def planted_outcomes(seed):
    """For each problem of a sequence, its planted verdict if it has one, and each way's outcome."""
    random, first = np.random.default_rng([seed, 2]), plant(seed)
    problems, (m, n), split = updates_of(first, random), first.R.shape, first.split
    problems[0].truth = None
    columns, rows = (10.0 ** (random.choice([0, 3]) * random.uniform(-1, 1, k)) for k in (n, m))
    store = sp.csr_array if random.random() < 0.3 else np.asarray
    A, R = first.A * columns, rows[:, None] * first.R * columns
    W, C, G = store(A.T @ A), store(R[:split]), store(R[split:])
    g = fl.L1(first.weight * columns, first.lower / columns, first.upper / columns)

    def data(p):
        side = np.where(p.side < 1e20, rows * p.side, p.side)
        given = {"q": p.q * columns, "d": -side[:split], "h": side[split:]}
        return {name: values for name, values in given.items() if values.size}

    def arguments(p):
        given = data(p)
        return {"f": fl.Quadratic(W, given.pop("q")), "g": g, "C": C, "G": G, "threads": 1} | given

    def outcome(p, status, x):
        if status != "solved":
            return Outcome(str(status), 0.0, 0.0)
        x = x * columns
        return Outcome("solved", p.objective(x), 1e-3 * (1.0 + np.abs(p.q) @ np.abs(x)))

    solver = fl.Solver(**arguments(problems[0]))
    handle, tables = solver.compiled(), [data(p) for p in problems]
    many = solver.solve_many(**{name: [table[name] for table in tables] for name in tables[0]})
    for k, p in enumerate(problems):
        solver.update(**tables[k])
        for name, values in tables[k].items():
            assert getattr(handle, f"set_{name}")(values) == compiled.OK
        alone, again, x = fl.solve(**arguments(p)), solver.solve(), np.empty(n)
        found = {
            "solve": outcome(p, alone.status, alone.x),
            "Solver": outcome(p, again.status, again.x),
            "solve_many": outcome(p, many.status[k], many.x[k]),
            "handle": outcome(p, ways.STATUSES[handle.solve(x)], x),
        }
        yield p.truth, found


def untidy_outcomes(seed):
    """The same for a sequence of the sweep: any loss and penalty, on columns with levels."""
    problems = draw_problems(seed)
    answers = {way: list(ways.WAYS_IN[way](problems)) for way in ("solve", "updates", "handle")}
    answers["batch"] = list(ways.batch(problems))
    for k, problem in enumerate(problems[: len(answers["batch"])]):
        found = {}
        for way, (status, x, intercept, *_) in ((way, answers[way][k]) for way in answers):
            value, rounding = objective(problem, x, intercept) if status == "solved" else (0, 0)
            found[way] = Outcome(str(status), float(value), 1e6 * float(rounding))
        yield None, found


def disagreements(outcomes):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fl.ConvergenceWarning)
        for k, (truth, found) in enumerate(outcomes):
            statuses, values, terms = zip(*found.values(), strict=True)
            allowed = 2e-6 * max(*np.abs(values), *terms)
            if len({truth or statuses[0], *statuses}) > 1 or not np.ptp(values) <= allowed:
                yield k, truth, found


@pytest.mark.parametrize("seed", range(60))
def test_planted_programs_end_alike_after_any_update(seed):
    assert list(disagreements(planted_outcomes(seed))) == []


def test_those_updates_change_the_verdict_in_every_direction():
    changes = set()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fl.ConvergenceWarning)
        for seed in range(30):
            statuses = [found["handle"].status for _, found in planted_outcomes(seed)]
            changes |= set(itertools.pairwise(statuses))
    assert changes == set(itertools.product(KINDS, KINDS))


@pytest.mark.parametrize("seed", [k for k in range(120) if draw_case(k).way == "batch"])
def test_untidy_problems_end_alike(seed):
    assert list(disagreements(untidy_outcomes(seed))) == []
