"""The CVXPY solver, on CVXPY's own test problems and beside Clarabel."""

import doctest
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as standard

import flcmo_fast as fl
from benchmarks import workloads
from benchmarks.compare import models
from flcmo_fast.cvxpy import FLCMO, interface

TIGHT = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-12)
# lp_7 is left out: it is for a solver in extended precision, and imports that one.
STANDARD = [
    *(getattr(standard.StandardTestLPs, f"test_lp_{k}") for k in range(7)),
    standard.StandardTestQPs.test_qp_0,
    standard.StandardTestQPs.test_qp_parameter_update,
    standard.StandardTestInfeasibleProblems.test_lp_ineq_constraints,
    standard.StandardTestInfeasibleProblems.test_lp_eq_constraints,
]
LASSO = workloads.wide(30, 60, 5, 1)
MODELS = {
    "lasso": lambda: models.lasso(LASSO.A, LASSO.b, LASSO.delta(0.2)),
    "portfolio": models.portfolio,
    "mpc": models.mpc,
    "mpc with new matrices": lambda: models.mpc(varying=True),
}


def kept(problem):
    return problem._solver_cache["FLCMO"].solver


def answers(problem):
    values = [x.value for x in problem.variables()] + [c.dual_value for c in problem.constraints]
    return np.concatenate([np.ravel(value) for value in (problem.value, *values)])


def projection():
    x, point = cp.Variable(3), cp.Parameter(3, value=[1.0, 2.0, -3.0])
    return cp.Problem(cp.Minimize(cp.sum_squares(x - point)), [cp.sum(x) == 1, x >= 0])


@pytest.mark.parametrize("test", STANDARD, ids=lambda test: test.__name__)
def test_cvxpys_standard_problems(test):
    test(FLCMO())


@pytest.mark.parametrize("make", [standard.lp_bound_attr, standard.qp_bound_attr])
def test_their_problems_with_bounds_as_attributes(make):
    (helper := make()).solve(FLCMO())
    helper.verify_objective(6), helper.verify_primal_values(6), helper.verify_dual_values(6)


@pytest.mark.parametrize("seed", range(3))
def test_piecewise_atoms_end_as_with_clarabel(seed):
    random, x = np.random.default_rng(seed), cp.Variable(6)
    A, b = random.standard_normal((20, 6)), random.standard_normal(20)
    hinge = cp.sum(cp.pos(1 - cp.multiply(np.sign(b), A @ x))) + cp.sum_squares(x)
    costs = cp.sum(cp.huber(A @ x - b)), cp.norm_inf(A @ x - b), cp.sum_largest(A @ x - b, 3)
    for cost in (hinge, *costs, cp.norm1(A @ x - b) + cp.tv(x), cp.sum(x)):
        problem = cp.Problem(cp.Minimize(cost))
        wanted = problem.solve(solver=cp.CLARABEL)
        assert problem.solve(solver=FLCMO()) == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize(("make", "status"), [("lp_3", "unbounded"), ("lp_4", "infeasible")])
def test_their_statuses_without_a_solution(make, status):
    (problem := getattr(standard, make)().prob).solve(solver=FLCMO())
    assert problem.status == status and problem.solver_stats.extra_stats.certificate.any()


@pytest.mark.parametrize("name", MODELS)
def test_values_and_duals_are_clarabels_and_one_solver_serves_all_steps(name):
    (ours, set_ours), (theirs, set_theirs), solvers = MODELS[name](), MODELS[name](), []
    for k in range(5):
        set_ours(k), set_theirs(k)
        ours.solve(solver=FLCMO()), theirs.solve(solver=cp.CLARABEL, **TIGHT)
        assert ours.status == theirs.status == cp.OPTIMAL
        np.testing.assert_allclose(answers(ours), answers(theirs), atol=2e-6)
        assert ours.solution.opt_val == pytest.approx(theirs.value, abs=1e-7)
        solvers.append(kept(ours))
    assert all(solver is solvers[0] for solver in solvers)


def test_every_datum_may_change_with_its_pattern_and_through_infeasible_steps():
    random, x = np.random.default_rng(0), cp.Variable(5, bounds=[-1.0, 2.0])
    shapes = {"q": 5, "C": (2, 5), "d": 2, "G": (4, 5), "h": 4}
    p, w = {k: cp.Parameter(shape) for k, shape in shapes.items()}, cp.Parameter(5, nonneg=True)
    cost = cp.Minimize(w @ cp.square(x) + p["q"] @ x + 3.0)
    rows = [p["C"] @ x == p["d"], p["G"] @ x <= p["h"]]
    ours, theirs, statuses = cp.Problem(cost, rows), cp.Problem(cost, rows), []
    for k in range(40):
        for parameter in (*p.values(), w):
            if k == 0 or random.random() < 0.4:
                value = random.standard_normal(parameter.shape)
                value *= random.random(parameter.shape) < (0.7 if value.ndim == 2 else 1.0)
                parameter.value = abs(value) if parameter is w else value
        ours.solve(solver=FLCMO(), enforce_dpp=True)
        statuses.append(ours.status)
        found = answers(ours) if ours.status == cp.OPTIMAL else None
        theirs.solve(solver=cp.CLARABEL, **TIGHT)
        assert ours.status == theirs.status
        if found is not None:
            np.testing.assert_allclose(found, answers(theirs), rtol=1e-5, atol=1e-6)
    assert min(map(statuses.count, (cp.OPTIMAL, cp.INFEASIBLE))) >= 5


def test_new_options_or_no_warm_start_take_a_new_solver():
    problem = projection()
    problem.solve(solver=FLCMO(), tol=1e-6)
    first = kept(problem)
    problem.solve(solver=FLCMO(), tol=1e-6)
    assert kept(problem) is first
    problem.solve(solver=FLCMO(), tol=1e-6, warm_start=False)
    assert (second := kept(problem)) is not first
    problem.solve(solver=FLCMO())
    assert kept(problem) is not second


def test_options_reach_the_solver_and_stats_come_back(capsys):
    problem = projection()
    problem.solve(solver=FLCMO(), polish=False, history=True, use_quad_obj=True)
    stats = problem.solver_stats
    assert stats.solver_name == "FLCMO" and stats.solve_time > 0 and stats.setup_time > 0
    assert stats.num_iters == stats.extra_stats.iterations > 0
    assert stats.extra_stats.finish == "iteration" and stats.extra_stats.history
    assert not capsys.readouterr().out
    problem.solve(solver=FLCMO(), verbose=True, bibtex=True)
    assert "optimality" in (out := capsys.readouterr().out) and "@misc{flcmo_fast" in out
    with pytest.raises(TypeError, match="eps_abs is not an option"):
        problem.solve(solver=FLCMO(), eps_abs=1e-3)


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"time_limit": 0}, {"callback": bool}])
def test_a_solve_that_is_cut_short_is_a_user_limit(limit):
    problem, set_step = models.mpc()
    set_step(0)
    with pytest.warns(UserWarning, match="Solution may be inaccurate"):
        problem.solve(solver=FLCMO(), polish=False, **limit)
    assert problem.status == cp.USER_LIMIT and problem.variables()[0].value is not None


def test_a_solve_that_diverges_is_an_error_and_later_solves_warn_again():
    with pytest.raises(cp.SolverError, match="'FLCMO' failed"):
        projection().solve(solver=FLCMO(), step=1e3, accelerate=False, polish=False)
    with pytest.warns(fl.ConvergenceWarning):
        fl.solve(None, fl.Box(0, 1), [1.0, 1.0], 1.0)


def test_the_example_in_the_docstring_runs():
    assert doctest.testmod(interface) == (0, 5)


def test_every_status_is_mapped():
    assert interface.STATUSES.keys() == set(fl.Status)


def test_infinite_sides_and_crossed_bounds():
    low, top = cp.Parameter(value=0.0), cp.Parameter(value=np.inf)
    x = cp.Variable(2, bounds=[low, 1.0])
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [x <= top])
    for *sides, value in [(0, np.inf, 2), (2, 1, -np.inf), (0, 0.25, 0.5)]:
        low.value, top.value = sides
        assert problem.solve(solver=FLCMO()) == pytest.approx(value)
    for row in (x <= -np.inf, x == np.inf):
        assert cp.Problem(cp.Minimize(0), [row]).solve(solver=FLCMO()) == np.inf


def test_a_matrix_that_is_symmetric_only_for_cvxpy():
    x = cp.Variable(2)
    cost = cp.quad_form(x, np.array([[1.0, 1e-9], [0.0, 1.0]])) - 2 * cp.sum(x)
    assert cp.Problem(cp.Minimize(cost)).solve(solver=FLCMO()) == pytest.approx(-2)


@pytest.mark.parametrize("make", ["socp_0", "expcone_1", "sdp_2", "mi_lp_0"])
def test_cones_and_integers_get_cvxpys_refusal(make):
    with pytest.raises(cp.SolverError, match="cannot solve this problem|not MIP-capable"):
        getattr(standard, make)().solve(FLCMO())


def test_the_package_needs_no_cvxpy_and_the_module_names_its_extra():
    program = "import sys; sys.modules['cvxpy'] = None; import flcmo_fast; import flcmo_fast.cvxpy"
    error = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert "pip install 'flcmo_fast[cvxpy]'" in error
