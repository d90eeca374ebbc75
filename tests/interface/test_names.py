"""A call that 0.1.0 accepted is still accepted, with the same defaults. Additions are free."""

import json
from pathlib import Path

import pytest

import flcmo_fast as fl
from tests.interface.surface import surface

OLD = json.loads((Path(__file__).parent / "v0_1_0" / "surface.json").read_text())
del OLD["compiled.CompiledSolver"]  # users never call its constructor
STATUSES = "solved fixed_point max_iter time_limit stopped infeasible unbounded diverged"
EITHER, KEYWORD = "POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY"


def breaks(old, new):
    """The parameters on account of which an old call would fail, or mean something else."""
    known = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    broken = []
    for place, (name, kind, default) in enumerate(old):
        if name not in known:
            broken.append(name)
            continue
        new_place, new_kind, new_default = known.pop(name)
        reachable = (new_place, new_kind) == (place, kind)
        reachable |= kind == KEYWORD and new_kind in (KEYWORD, EITHER)
        reachable |= kind == new_kind == "VAR_KEYWORD"
        if not reachable or default not in (None, new_default):
            broken.append(name)
    required = [n for n, (_, kind, default) in known.items() if not default and "VAR" not in kind]
    return broken + required


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        ([["a", EITHER, "0"], ["c", EITHER, "2"], ["b", KEYWORD, "1"]], []),
        ([["a", EITHER, None]], ["b"]),
        ([["a", EITHER, None], ["b", KEYWORD, "2"]], ["b"]),
        ([["a", KEYWORD, None], ["b", KEYWORD, "1"]], ["a"]),
        ([["c", EITHER, None], ["a", EITHER, None], ["b", KEYWORD, "1"]], ["a", "c"]),
    ],
)
def test_the_comparison_allows_only_additions(new, broken):
    assert breaks([["a", EITHER, None], ["b", KEYWORD, "1"]], new) == broken


def test_names_codes_and_signatures_are_kept():
    new = surface()
    assert not OLD.keys() - new.keys()
    calls = {name for name, old in OLD.items() if isinstance(old, list)}
    assert not {name: broken for name in calls if (broken := breaks(OLD[name], new[name]))}
    codes = {name: old for name, old in OLD.items() if isinstance(old, int)}
    assert {name: new[name] for name in codes} == codes


def test_a_status_equals_its_string():
    assert all(fl.Status[name.upper()] == name for name in STATUSES.split())


def test_progress_unpacks_in_order_and_the_warning_is_a_user_warning():
    assert " ".join(fl.Progress._fields) == "iteration x objective feasibility optimality y v"
    assert issubclass(fl.ConvergenceWarning, UserWarning)


def test_every_entry_point_takes_the_options():
    options = {"tol": 1e-7, "max_iter": 999, "time_limit": 500.0, "memory_limit": 2**30}
    options |= {"accelerate": True, "polish": True, "threads": 1, "verbose": False}
    A, b, C = [[1.0, 0, 0], [0, 1, 0], [0, 0, 1]], [4.0, 1, -2], [1.0, 1, 1]
    assert fl.lasso_path(A, b, C, deltas=[1.0], **options).statuses[0] == "solved"
    options |= {"x0": [0, 0, 0], "method": "exact", "step": 0.5, "K": 0.1, "L": 0.0, "v0": [0.0]}
    options |= {"poles": None, "callback": lambda progress: False, "history": True}
    solver = fl.Solver(fl.LeastSquares(A, b), fl.L1(1.0), C, **options)
    for result in (solver.solve(), fl.lasso(A, b, 1.0, C, **options)):
        assert result.x == pytest.approx([2, 0, -2], abs=1e-5)
        assert set(result.history) >= set(fl.Progress._fields) - {"x"}
