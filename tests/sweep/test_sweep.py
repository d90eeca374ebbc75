"""A slice of the sweep, and proof that its judge can fail."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.sweep.judge import judge_answer, judge_seed, worst
from tests.sweep.losses import Loss
from tests.sweep.penalties import Part
from tests.sweep.problems import Problem, draw_case
from tests.sweep.restatements import compare, judge_restatement
from tests.sweep.ways import Answer
from tests.sweep.witness import find_witness


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_no_verdict_is_false(first):
    verdicts = {seed: worst(judge_seed(seed)) for seed in range(first, first + 50)}
    wrong = {s: (draw_case(s), v) for s, v in verdicts.items() if v.outcome in ("false", "crash")}
    assert not wrong
    assert sum(verdict.outcome == "right" for verdict in verdicts.values()) >= 40


ONCE_FALSE = [61, 689, 1591, 1625, 1941, 2162, 2609, 3055, 3084, 3204, 6439, 100167, 100632]
ONCE_FALSE += [102917, 103318, 203550, 205910, 209106, 305678, 408251, 408900, 409809]
ONCE_FALSE += [500460, 507745, 509345, 702221, 706199, 706826, 707040, 707824, 709289]
ONCE_FALSE += [
    803477,
    804108,
    804897,
    805767,
    807562,
    807909,
    830212,
    832947,
    865459,
    891701,
    925852,
]


@pytest.mark.parametrize("seed", ONCE_FALSE)
def test_verdicts_that_were_once_false(seed):
    assert worst(judge_seed(seed)).outcome not in ("false", "crash")


def _problem(A, b, parts, C):
    n, f = A.shape[1], Loss("LeastSquares", A, np.array(b, float), None, False, "rows")
    rows = C, np.zeros(len(C)), np.zeros((0, n)), np.zeros(0)
    return Problem(f, parts, *rows, np.zeros(n), A.std(0), False, {})


def test_the_witness_reaches_the_optimum_under_a_level():
    A = 1e6 + np.array([[9.0, 8], [5, 9], [9, 9], [0, 4]])
    problem = _problem(A, 1e6 + np.array([10, 0, 9, -4]), [], np.zeros((0, 2)))
    assert find_witness(problem).objective == pytest.approx(0.253012, abs=1e-6)


@pytest.mark.parametrize(
    ("status", "x", "reported", "outcome"),
    [
        ("solved", [2, 0, -2], 6.5, "right"),
        ("solved", [2.01, 0, -2.01], None, "false"),
        ("solved", [2 + 1e-7, 0, -2], None, "false"),
        ("solved", [2, 0, -2], 6.4, "false"),
        ("solved", [2, np.nan, -2], None, "false"),
        ("infeasible", [2, 0, -2], None, "false"),
        ("max_iter", [2, 0, -2], None, "unfinished"),
    ],
)
def test_the_judge_tells_right_from_wrong(status, x, reported, outcome):
    problem = _problem(np.eye(3), [4, 1, -2], [Part("L1", {"weight": 1.0})], np.ones((1, 3)))
    answer = Answer(status, np.array(x, float), 0.0, reported)
    assert judge_answer(problem, answer, lambda: find_witness(problem)).outcome == outcome


@pytest.mark.parametrize("first", [0, 100])
def test_restating_a_problem_does_not_change_its_optimum(first):
    verdicts = {seed: judge_restatement(seed) for seed in range(first, first + 90)}
    outcomes = {seed: verdict.outcome for seed, verdict in verdicts.items()}
    assert not {seed: verdicts[seed] for seed in outcomes if outcomes[seed] in ("false", "crash")}
    assert list(outcomes.values()).count("right") >= 85


@pytest.mark.parametrize(
    ("status", "value", "gap", "outcome"),
    [
        ("solved", 1.0 + 1e-9, 1e-8, "right"),
        ("solved", 1.0 + 1e-7, 1e-8, "false"),
        ("solved", 1.0, 1e-3, "false"),
        ("solved", 1.0 + 1e-5, np.nan, "false"),
        ("infeasible", 1.0, np.nan, "false"),
        ("max_iter", 1.0, np.nan, "unfinished"),
    ],
)
def test_two_statements_must_agree_within_their_gaps(status, value, gap, outcome):
    first = SimpleNamespace(status="solved", objective=1.0, gap=0.0)
    second = SimpleNamespace(status=status, objective=value, gap=gap)
    assert compare(first, second, 1e-15).outcome == outcome
