"""Hold each answer to what "solved" promises, in extended precision."""

import time
import traceback
import warnings
from typing import NamedTuple

import numpy as np

from tests.sweep.existence import has_no_minimum
from tests.sweep.losses import LONG, ROUNDING
from tests.sweep.problems import draw_case, draw_problems
from tests.sweep.ways import SECONDS, WAYS_IN
from tests.sweep.witness import equations, find_witness, inequalities, objective

ROWS = 1e-8  # of a row's own terms
OBJECTIVE = 1e-6  # of the optimum
_ABOUT_ZERO = 1e3  # times its rounding error: an optimum that is held to that error only
LARGER_TERMS = 1e3  # how far an answer's rounding error may exceed the witness's, and still excuse

# From best to worst. "unmatched" is an answer that keeps the rows and lies well below the witness,
# which therefore says nothing of it. The next two are an "inaccurate" with need: the loss has no
# minimum, or the rounding error of the optimum's objective is more than the promise allows.
OUTCOMES = (
    "right",
    "unmatched",
    "no minimum",
    "unresolved",
    "inaccurate",
    "unfinished",
    "false",
    "crash",
)


class Verdict(NamedTuple):
    outcome: str
    reason: str


def broken_row(problem, x):
    """The largest error of a row or a set, relative to its terms, and which it is."""
    (C, d), (G, h), size = equations(problem), inequalities(problem), np.abs(x)
    # A row whose terms are all rounding errors of the other variables has nothing to hold to.
    noise = ROUNDING * (size * problem.scales).max() / problem.scales
    errors = {
        "C": (np.abs(C @ x + d) - np.abs(C) @ noise, np.abs(C) @ size + np.abs(d)),
        "G": (G @ x - h - np.abs(G) @ noise, np.abs(G) @ size + np.abs(h)),
    }
    for k, part in enumerate(problem.parts):
        for j, (excess, terms) in enumerate(part.excess(*part.argument(x))):
            exact = part.D is None and part.center is None and "Ball" not in part.kind
            errors[f"{part.kind} (part {k}, side {j})"] = excess, 0.0 if exact else terms
    shares = {
        name: float(np.where(excess > 0.0, excess / terms, 0.0).max(initial=0.0))
        for name, (excess, terms) in errors.items()
    }
    worst = max(shares, key=shares.get)
    return shares[worst], worst


def judge_answer(problem, answer, witness):
    """`witness` is called only if the verdict needs it."""
    if answer.status in ("infeasible", "unbounded"):
        return Verdict("false", f'"{answer.status}", but it is feasible and bounded')
    if answer.status == "solved" and has_no_minimum(problem, 1e-9):
        return Verdict("false", "there is no minimum")
    if answer.status == "inaccurate" and has_no_minimum(problem, 1e-6):
        return Verdict("no minimum", answer.status)
    if answer.status == "inaccurate":
        return Verdict(
            "unresolved" if _is_unresolved(problem, answer, witness()) else "inaccurate",
            answer.status,
        )
    if answer.status != "solved":
        return Verdict("unfinished", answer.status)
    if not np.isfinite(x := answer.x.astype(LONG)).all():
        return Verdict("false", "x is not finite")
    error, row = broken_row(problem, x)
    if error > ROWS:
        return Verdict("false", f"{row} is off by {error:.1e} of its terms")
    value, rounding = map(float, objective(problem, x, answer.intercept))
    reported = value if answer.objective is None else answer.objective
    if not abs(reported - value) <= OBJECTIVE * abs(value) + x.size * rounding:
        return Verdict("false", f"the objective is {value:.9g}, but {reported:.9g} is reported")
    best = witness()
    # Where all the witness's terms vanish with x, the size of the anchor is the only scale.
    usual = best.rounding or float(objective(problem, problem.anchor, 0.0)[1])
    rounding = max(min(rounding, LARGER_TERMS * usual), best.rounding or ROUNDING * usual)
    allowed = OBJECTIVE * abs(best.objective)
    if abs(best.objective) <= _ABOUT_ZERO * rounding:
        allowed += rounding
    reason = f"objective {value:.9g}, witness {best.objective:.9g}"
    if not value - best.objective <= allowed:
        return Verdict("false", reason)
    if answer.gap > max(allowed, OBJECTIVE * abs(value)) + x.size * max(rounding, usual):
        return Verdict("false", f"the gap {answer.gap:.1e} breaks the promise at {reason}")
    if value - best.objective > answer.gap + x.size * rounding + np.spacing(abs(value)):
        return Verdict("false", f"the gap {answer.gap:.1e} is under the error at {reason}")
    matched = best.objective - value <= allowed + rounding < np.inf
    return Verdict("right" if matched else "unmatched", reason)


def _is_unresolved(problem, answer, best):
    """Whether rounding exceeds the promise, at the lower of the answer and the witness."""
    value, rounding = map(float, objective(problem, answer.x.astype(LONG), answer.intercept))
    if value < best.objective and broken_row(problem, answer.x.astype(LONG))[0] <= ROWS:
        return rounding > OBJECTIVE * abs(value)
    return best.rounding > OBJECTIVE * abs(best.objective) > OBJECTIVE * best.rounding


def judge_seed(seed, witness=find_witness):
    """A verdict and an answer for each of the seed's problems."""
    problems, judged = draw_problems(seed), []
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        started = time.thread_time()
        try:
            answers = list(WAYS_IN[draw_case(seed).way](problems))
        except Exception:
            return [(Verdict("crash", traceback.format_exc()), None)]
        slow = time.thread_time() - started > SECONDS * len(problems)
        for problem, answer in zip(problems, answers, strict=False):
            verdict = judge_answer(problem, answer, lambda problem=problem: witness(problem))
            if slow and verdict.outcome in OUTCOMES[:2]:
                verdict = Verdict("unfinished", "time_limit")
            judged.append((verdict, answer))
    return judged


def worst(judged):
    return max((verdict for verdict, _ in judged), key=lambda v: OUTCOMES.index(v.outcome))
