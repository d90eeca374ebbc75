"""A problem that is solved in the records of an earlier one ends as it would by itself."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import flcmo_fast as fl
from flcmo_fast.api import functions, spares

N = 12


def _draw(seed, kind):
    random = np.random.default_rng(seed)
    root, G = random.standard_normal((3 * N, N)), random.standard_normal((20, N))
    W, q = root.T @ root, 30 * random.standard_normal(N)
    equations = {"C": random.standard_normal((3, N)), "d": 0.1 * random.standard_normal(3)}
    rows = {"G": G, "h": 0.5 + random.random(20)}
    if kind == "uneven":
        units = np.geomspace(0.1, 10, N)
        W, q = W * np.outer(units, units), q * units
    if kind == "zero row":
        G[seed % 20], rows["h"][seed % 20], rows["h"][seed % 20 - 1] = 0.0, -1e-17, np.inf
    if kind == "strided":
        rows = {"G": np.asfortranarray(G), "h": np.repeat(rows["h"], 2)[::-2]}
    if kind == "singular":
        W = root[: N - seed % 2].T @ root[: N - seed % 2] + (1 - seed % 2) * np.eye(N)
    if kind == "flat":
        W[-2:], W[:, -2:] = 0.0, 0.0
    box = fl.Box(-random.random(N), 1.0)
    g, constraints = {
        "lasso": (fl.L1(1.0 + random.random(N)), equations),
        "net": (fl.ElasticNet(1.0 + seed, 0.5), {"C": equations["C"][:1], "d": -1.0}),
        "unconstrained": (fl.L1(10.0), {}),
        "box": (box, {}),
        "singular": (box, {}),
        "flat": (box, rows),
        "all": (box, equations | rows),
    }.get(kind, (None, rows))
    return {"f": fl.Quadratic(W, q), "g": g, **constraints}


def _alone(problem, **options):
    spares._spares.clear()
    return fl.solve(**problem, **options)


def _assert_same(result, expected):
    np.testing.assert_equal(dataclasses.asdict(result), dataclasses.asdict(expected))


KINDS = "rows", "uneven", "zero row", "strided", "box", "singular", "flat", "all"


def _assert_reused(problems, monkeypatch):
    expected, laid_out, usual = [*map(_alone, problems)], [], functions.checked_problem
    monkeypatch.setattr(functions, "checked_problem", lambda *a: laid_out.append(1) or usual(*a))
    results = [fl.solve(**problem) for problem in problems]
    for result, alone in zip(results, expected, strict=True):
        assert alone.status == "solved"
        _assert_same(result, alone)
    assert len(laid_out) <= len(problems) // 2


@pytest.mark.parametrize("kind", [*KINDS, "lasso", "net", "unconstrained"])
def test_earlier_problems_change_no_bit(kind, monkeypatch):
    _assert_reused([_draw(seed, kind) for seed in range(8)], monkeypatch)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("spread", [1.0, 30.0])
@pytest.mark.parametrize("rows", [{}, {"C": np.ones((1, N))}, {"G": np.eye(3, N), "h": 0.1}])
def test_earlier_regressions_change_no_bit(order, spread, rows, monkeypatch):
    random, problems = np.random.default_rng(0), []
    for seed in range(8):
        A = (random.standard_normal((41, N)) + 20 * (seed == 4)) * np.geomspace(1, spread, N)
        f = fl.LeastSquares(np.asarray(A, order=order), 10.0**seed * random.standard_normal(41))
        g = fl.Box(-(10.0**seed), 10.0**seed) if "G" in rows else fl.L1(10.0**seed)
        problems.append({"f": f, "g": g, **rows})
    _assert_reused(problems, monkeypatch)


def test_a_large_matrix_is_still_scanned_for_nan():
    A, b = np.random.default_rng(0).standard_normal((2000, N)), np.ones(2000)
    assert fl.lasso(A, b, 1.0).status == "solved"
    A[7, 3] = np.nan
    with pytest.raises(ValueError, match=r"A\[7, 3\]"):
        fl.lasso(A, b, 1.0)


def test_problems_of_one_shape_but_other_kinds_change_no_bit():
    problems = [_draw(seed, kind) for seed in range(3) for kind in KINDS]
    problems += [_draw(0, "lasso") | {"g": fl.L1(weight, 0.0)} for weight in (1.0, 0.0, 2.0)]
    for problem, alone in zip(problems, [*map(_alone, problems)], strict=True):
        _assert_same(fl.solve(**problem), alone)


def _degenerate(random, shape):
    """Mostly plain; else with a zero line, a repeated row, mixed units, offsets or no entries."""
    M, kind = random.standard_normal(shape), random.integers(12)
    if kind == 0:
        M[-1] = 0.0
    elif kind == 1:
        M[:, 0] = 0.0
    elif kind == 2:
        M[0] = M[-1]
    elif kind == 3:
        M *= 10.0 ** random.integers(-3, 4, shape[1])
    return M + 30.0 if kind == 4 else M * (kind != 5)


def check_untidy_sequence(seed):
    random = np.random.default_rng([4, seed])
    n, squares, problems = int(random.integers(2, 40)), random.random() < 0.5, []
    heights = {name: int(random.integers(1, most * n)) for name, most in (("C", 1), ("G", 2))}
    heights = {name: height for name, height in heights.items() if random.random() < 0.5}
    samples, penalty = int(random.integers(n // 2, 3 * n)), random.integers(3)
    for _ in range(8):
        A, b = _degenerate(random, (samples, n)), random.standard_normal(samples)
        weight, bound = random.choice([0.0, 0.1, 1.0]), random.choice([2.0, 2.0, np.inf])
        problem = {name: _degenerate(random, (height, n)) for name, height in heights.items()}
        x = random.uniform(-1.0, 1.0, n)
        problem |= {"d": -problem["C"] @ x} if "C" in problem else {}
        problem |= {"h": problem["G"] @ x + random.integers(2)} if "G" in problem else {}
        problem["f"] = fl.LeastSquares(A, b) if squares else fl.Quadratic(A.T @ A, -b @ A)
        problem["g"] = [None, fl.Box(-bound, bound), fl.L1(weight, -bound, bound)][penalty]
        problems.append(problem)
    for problem, alone in zip(problems, [*map(_alone, problems)], strict=True):
        _assert_same(fl.solve(**problem), alone)


@pytest.mark.filterwarnings("ignore::flcmo_fast.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(40))
def test_values_that_need_another_layout_change_no_bit(seed):
    check_untidy_sequence(seed)


def test_the_arrays_of_an_earlier_problem_are_left_alone():
    first, second = _draw(0, "all"), _draw(1, "all")
    arrays = [first["f"].table, first["f"].q, first["g"].lower, *(first[key] for key in "CdGh")]
    arrays.append(_alone(first).x)
    copies = [array.copy() for array in arrays]
    fl.solve(**second)
    np.testing.assert_equal(arrays, copies)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"h": np.full(20, np.nan)}, r"h\[0\] is nan"),
        ({"h": np.full(20, -np.inf)}, "h must be above -inf"),
        ({"h": np.ones(19)}, "h must have 20 entries"),
        ({"d": np.array([0, np.inf, 0])}, r"d\[1\] is inf"),
        ({"G": np.full((20, N), np.inf)}, r"G\[0, 0\] is inf"),
        ({"C": np.full((3, N), np.nan)}, r"C\[0, 0\] is nan"),
        ({"g": fl.Box(np.zeros(N + 1))}, "for 13 variables"),
        ({"tol": 2.0}, "tol is a relative error"),
    ],
)
def test_bad_input_is_refused_in_the_same_words(change, message):
    problem = _draw(0, "all")
    expected = _alone(problem)
    with pytest.raises(ValueError, match=message):
        fl.solve(**problem | change)
    _assert_same(fl.solve(**problem), expected)


def test_other_types_and_other_ends_take_the_usual_way():
    problem = _draw(0, "rows")
    whole = problem | {"G": problem["G"].round().astype(int), "h": [1] * 20}
    expected = _alone(whole)
    _assert_same(fl.solve(**whole), expected)
    with pytest.warns(fl.ConvergenceWarning, match="infeasible"):
        fl.solve(**problem | {"G": np.vstack([problem["G"][:10], -problem["G"][:10]]), "h": -1.0})
    assert fl.solve(**problem, polish=False).finish == "iteration"


def test_threads_share_no_records():
    problems = [_draw(seed, "all") for seed in range(8)]
    expected = [*map(_alone, problems)]
    with ThreadPoolExecutor(4) as pool:
        results = [*pool.map(lambda problem: fl.solve(**problem), 20 * problems)]
    for result, alone in zip(results, 20 * expected, strict=True):
        _assert_same(result, alone)
