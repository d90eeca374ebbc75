"""The 91 problems of cutest.json, judged without the solver's help."""

import numpy as np
import pytest

from tests.nonlinear.cutest import problems


def _passes(stated, **options):
    """The names of the problems that are solved. No answer that is called so may be wrong."""
    passed = set()
    for name, problem in stated.items():
        result = problem.solve(**options)
        assert problem.strays == 0, name
        if result.status == "solved":
            assert problem.is_solution(result.x), name
            assert problem.stationarity(result) < 1e-6, name
            passed.add(name)
    return passed


def test_nearly_all_pass_in_few_evaluations(shared):
    stated = problems(shared)
    assert len(_passes(stated)) >= 88
    assert np.median([problem.evaluations for problem in stated.values()]) <= 45


@pytest.mark.parametrize("options", [{"copies": 2}, {"jacobian": False}], ids=str)
def test_redundant_rows_and_differences_cost_few_passes(shared, options):
    assert len(_passes(problems(shared), max_iter=500, **options)) >= 88


def test_the_judge_refuses_a_start(shared):
    assert not any(problem.is_solution(problem.x0) for problem in problems(shared).values())
