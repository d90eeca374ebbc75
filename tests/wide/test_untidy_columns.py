"""Untidy wide problems, each checked by its optimality conditions on all columns."""

import numpy as np
import pytest
from scipy.special import expit

import flcmo_fast as fl
from benchmarks import workloads
from benchmarks.compare.accuracy import kkt_error
from flcmo_fast.wide.pricing import best_beside
from tests.sweep.judge import judge_seed

ROWS, N = 70, 2400
RANDOM = np.random.default_rng(0)
PLAIN = RANDOM.standard_normal((ROWS, N))
COLUMNS = {
    "plain": PLAIN,
    "levels": PLAIN + 1e6 * RANDOM.random(N),
    "units": (PLAIN + 2.0) * 10.0 ** RANDOM.uniform(-2, 3, N),
    "repeated": PLAIN[:, np.arange(N) % 300],
    "constant": np.where(np.arange(N) % 3 == 2, 1e3, PLAIN),
    "collinear": PLAIN.cumsum(axis=1),
    "binary": (PLAIN > 1.5) * 1.0,
}
B = PLAIN[:, 0] - PLAIN[:, 1] + 0.3 * RANDOM.standard_normal(ROWS)
Y, COUNTS = np.sign(B), RANDOM.poisson(np.exp(B / 2))
# Each loss, and its derivative in the predictions.
LOSSES = {
    "squares": (lambda A: fl.LeastSquares(A, B, intercept=True), lambda z: z - B),
    "huber": (lambda A: fl.Huber(A, B, 0.3, intercept=True), lambda z: np.clip(z - B, -0.3, 0.3)),
    "logistic": (lambda A: fl.Logistic(A, Y, intercept=True), lambda z: -Y * expit(-Y * z)),
    "poisson": (lambda A: fl.Poisson(A, COUNTS, intercept=True), lambda z: np.exp(z) - COUNTS),
    "hinge": (
        lambda A: fl.SquaredHinge(A, Y, intercept=True),
        lambda z: -2.0 * Y * np.maximum(1.0 - Y * z, 0.0),
    ),
}


@pytest.mark.parametrize("fraction", [0.1, 1e-4])
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("columns", COLUMNS)
def test_every_loss_is_certified_on_untidy_columns(columns, loss, fraction):
    A, (term, derivative), C = COLUMNS[columns], LOSSES[loss], np.ones((1, N))
    means = A.mean(axis=0)
    delta = fraction * np.ptp(derivative(np.zeros(ROWS)) @ (A - means)) / 2
    result = fl.solve(term(A), fl.L1(delta), C)
    assert (result.status, result.route) == ("solved", "working_set")
    assert 0.0 <= result.gap <= 1e-6 * abs(result.objective)
    slopes = derivative((A - means) @ result.x + (result.intercept + means @ result.x))
    assert kkt_error(slopes @ (A - means), result.x, delta, C) < 1e-4
    assert abs(result.x.sum()) <= 1e-8 * np.abs(result.x).sum()


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
def test_the_engine_finishes_where_the_loss_has_all_but_vanished(loss):
    assert fl.solve(LOSSES[loss][0](PLAIN), fl.L1(1e-4), np.ones(N)).finish == "active_set"


PENALTIES = {
    "simplex": fl.Simplex(2.0),
    "ball": fl.L1Ball(1.5),
    "slope": fl.Slope(np.linspace(12.0, 8.0, 600)),
    "groups": fl.GroupL2(np.arange(600) // 4, 15.0),
    "blocks": fl.Blocks([(300, fl.L1(8.0)), (200, fl.L1Ball(0.5)), (100, fl.Simplex(0.2))]),
}


@pytest.mark.parametrize("name", PENALTIES)
def test_other_penalties_agree_with_the_full_route(name):
    f, C = fl.LeastSquares(PLAIN[:, :600], B), (-1.0) ** np.arange(600)
    result = fl.solve(f, PENALTIES[name], [C, C * (np.arange(600) < 100)])
    whole = fl.solve(
        fl.Quadratic(PLAIN[:, :600].T @ PLAIN[:, :600], -B @ PLAIN[:, :600]),
        PENALTIES[name],
        [C, C * (np.arange(600) < 100)],
    )
    assert (result.status, result.route, whole.status) == ("solved", "working_set", "solved")
    assert result.objective == pytest.approx(whole.objective + 0.5 * B @ B, 1e-6)
    assert result.gap <= 1e-6 * result.objective


@pytest.mark.parametrize("seed", [1292, 2511, 4442])
def test_what_the_judge_excuses_hides_no_violator(seed):
    judge_seed(seed)  # whose time may go to compiling
    assert [verdict.outcome for verdict, _ in judge_seed(seed)] == ["right"]


@pytest.mark.parametrize("sparse", [False, True])
def test_a_support_that_outgrows_the_factor_is_solved(sparse):
    A, b, C, _ = w = (
        workloads.sparse(2000, 30_000, 60, 5) if sparse else workloads.wide(60, N, 9, 2)
    )
    delta, l2 = w.delta(0.02), 0.0 if sparse else 3000.0
    result = fl.lasso(A, b, delta, C, l2=l2)
    assert result.status == "solved" and np.count_nonzero(result.x) > 700
    assert kkt_error(A.T @ (A @ result.x - b) + l2 * result.x, result.x, delta, C) < 1e-6


def test_the_columns_in_use_are_kept_whatever_the_scores():
    scores = np.array([np.nan, np.inf, -5.0, np.inf, 1.0, -7.0, 0.0])
    assert {2, 5} <= set(best_beside(np.array([2, 5]), scores, 2)) and scores[2] == -5.0


@pytest.mark.parametrize("n", [500, 100_000])
@pytest.mark.parametrize("levels", [1, 3, 10**9])
def test_just_so_many_of_the_best_are_taken_whatever_the_ties(n, levels):
    scores, kept = np.random.default_rng(0).integers(levels, size=n).astype(float), np.array([7, 9])
    chosen = best_beside(kept, scores, count := 400)
    others, rest = np.setdiff1d(chosen, kept), np.delete(scores, chosen)
    assert chosen.size == count + 2 == others.size + 2 and (np.diff(chosen) > 0).all()
    assert scores[others].min() >= rest.max()


@pytest.mark.skipif(not workloads.SHARED.is_dir(), reason="the public data is absent")
@pytest.mark.parametrize("fraction", [1e-3, 1e-4])
def test_monomials_reach_the_reference_optimum(fraction):
    w = workloads.expanded("pyrim5")
    result = fl.lasso(w.A, w.b, w.delta(fraction), w.C)
    assert result.status == "solved"
    assert result.objective == pytest.approx(workloads.MONOMIALS["pyrim5"][2][fraction], 1e-8)
