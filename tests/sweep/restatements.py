"""The half of the sweep that needs no peer: the same problem, stated otherwise, has one optimum."""

import traceback
import warnings
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl
from tests.sweep.judge import LARGER_TERMS, OBJECTIVE, ROWS, Verdict, broken_row, judge_answer
from tests.sweep.losses import LONG, REGRESSIONS, STORAGE
from tests.sweep.penalties import penalty_term
from tests.sweep.problems import draw_problems
from tests.sweep.structured import FAMILIES
from tests.sweep.ways import SECONDS, Answer
from tests.sweep.witness import find_witness, objective


def _arguments(problem):
    terms = {"f": problem.f.term(), "g": penalty_term(problem.parts)}
    start = {"x0": np.zeros(problem.anchor.size)} if terms["f"] is None else {}
    return terms | problem.constraints() | start


def _with_term(problem, term):
    given = _arguments(problem)
    return given | {"g": term if given["g"] is None else given["g"] + term}


def _reach(problem, x, random):
    return (np.abs(x) + np.abs(problem.anchor)) * 10.0 ** random.uniform(0.5, 4.0)


def idle_bound(problem, x, random):
    reach = _reach(problem, x, random)
    return _with_term(problem, fl.Box(-reach, reach))


def idle_ball(problem, x, random):
    ball = fl.L1Ball if random.random() < 0.5 else fl.L2Ball
    return _with_term(problem, ball(_reach(problem, x, random).sum()))


def idle_row(problem, x, random):
    row = random.standard_normal(x.size)
    h = np.append(problem.h, np.abs(row) @ _reach(problem, x, random))
    return _arguments(replace(problem, G=np.vstack([problem.G, row]), h=h))


def rows_twice(problem, x, random):
    """A simplex's sum is said again too."""
    C, d = np.vstack([problem.C, -4.0 * problem.C]), np.append(problem.d, -4.0 * problem.d)
    for part in problem.parts:
        if part.kind == "Simplex":
            C, d = np.vstack([C, np.ones(x.size)]), np.append(d, -part.arguments["total"])
    G, h = np.vstack([problem.G, problem.G]), np.append(problem.h, problem.h)
    return _arguments(replace(problem, C=C, d=d, G=G, h=h))


def other_units(problem, x, random):
    """Of the rows, by powers of two. A zero row's tolerance depends on the others' h."""
    a, b = (2.0 ** random.integers(-20, 21, len(rows)) for rows in (problem.C, problem.G))
    h = np.where(problem.h < 1e20, b * problem.h * problem.G.any(axis=1), np.inf)
    C, G = a[:, None] * problem.C, b[:, None] * problem.G
    return _arguments(replace(problem, C=C, d=a * problem.d, G=G, h=h))


def other_storage(problem, x, random):
    f = replace(problem.f, storage=random.choice([s for s in STORAGE if s != problem.f.storage]))
    parts = [replace(part, sparse=not part.sparse) for part in problem.parts]
    return _arguments(replace(problem, f=f, parts=parts, sparse=not problem.sparse))


def lifted(problem, x, random):
    given = _arguments(problem)
    return given | {"g": fl.Composed(given["g"] or fl.Box(), sp.eye_array(x.size))}


def shifted_origin(problem, x, random):
    """x + shift is the variable. Only a regression can say that, so others are left as they are."""
    if getattr(problem.f, "kind", "") not in REGRESSIONS:
        return _arguments(problem)
    shift = np.abs(x) * random.standard_normal(x.size)
    f = replace(problem.f, target=problem.f.target + problem.f.A @ shift)
    d, h = problem.d - problem.C @ shift, problem.h + problem.G @ shift
    given = _arguments(replace(problem, f=f, d=d, h=h))
    return given | {"g": given["g"] and fl.Composed(given["g"], center=shift)}


def offset(problem, x, random):
    """A constant in a regression's target, which an intercept or a constant in x takes up."""
    if getattr(f := problem.f, "kind", "") not in REGRESSIONS:
        return _arguments(problem)
    size, ones = 2.0 ** np.round(np.log2(f.target.std() or 1.0) + random.uniform(0, 13)), 0 * x + 1
    rows = [problem.C, problem.G, *(part.matrix(x.size) for part in problem.parts)]
    if f.intercept:
        return _arguments(replace(problem, f=replace(f, target=f.target + size)))
    if any((matrix @ ones).any() for matrix in rows):
        return _arguments(problem)
    return _arguments(replace(problem, f=replace(f, target=f.target + size * (f.A @ ones))))


def warm_start(problem, x, random):
    return _arguments(problem) | {"x0": x + random.choice([0.0, 1.0, 100.0]) * problem.anchor}


RESTATEMENTS = {
    way.__name__: way
    for way in (
        *(idle_bound, idle_ball, idle_row, rows_twice, other_units, other_storage),
        *(lifted, shifted_origin, offset, warm_start),
    )
}


def family_of(seed):
    """Every tenth seed is a portfolio, a trend or an image."""
    return FAMILIES[seed // 10 % len(FAMILIES)] if seed % 10 == 3 else None


def draw_problem(seed):
    family = family_of(seed)
    return draw_problems(seed)[0] if family is None else family(np.random.default_rng([seed, 4]))


def restatement_of(seed):
    return list(RESTATEMENTS)[np.random.default_rng([seed, 2]).integers(len(RESTATEMENTS))]


def compare(first, second, rounding):
    """Two results for one problem, the first of them solved, whose objective has that rounding."""
    if second.status in ("infeasible", "unbounded"):
        return Verdict("false", f'"{second.status}", but it has a solution')
    if second.status != "solved":
        outcome = "inaccurate" if second.status == "inaccurate" else "unfinished"
        return Verdict(outcome, f"restated: {second.status}")
    reason = f"objectives {first.objective:.9g} and {second.objective:.9g}"
    promised = [OBJECTIVE * abs(result.objective) + rounding for result in (first, second)]
    if first.gap > promised[0] or second.gap > promised[1]:
        return Verdict("false", f"gaps {first.gap:.1e} and {second.gap:.1e} at {reason}")
    gaps = np.fmin([first.gap, second.gap], promised)  # NaN where only the residual was tested
    if abs(first.objective - second.objective) > gaps.sum() + rounding:
        return Verdict("false", f"{reason}, with gaps {first.gap:.1e} and {second.gap:.1e}")
    return Verdict("right", reason)


def judge_restatement(seed):
    """A problem that is not solved as it is first stated is not restated."""
    problem, options = draw_problem(seed), {"threads": 1, "time_limit": SECONDS}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            if (first := fl.solve(**_arguments(problem), **options)).status != "solved":
                answer = Answer(first.status, first.x, first.intercept, None)
                return judge_answer(problem, answer, lambda: find_witness(problem))
            random = np.random.default_rng([seed, 3])
            second = fl.solve(
                **RESTATEMENTS[restatement_of(seed)](problem, first.x, random), **options
            )
        except Exception:
            return Verdict("crash", traceback.format_exc())
        error, row = broken_row(problem, first.x.astype(LONG))
        if error > ROWS:
            return Verdict("false", f"{row} is off by {error:.1e} of its terms")
        points = (first.x, first.intercept), (problem.anchor, 0.0), (second.x, second.intercept)
        *usual, own = (float(objective(problem, x.astype(LONG), b)[1]) for x, b in points)
        rounding = max(*usual, min(own, LARGER_TERMS * max(usual)))
        return compare(first, second, first.x.size * rounding)
