import ctypes
import shutil
import subprocess

import numpy as np
import pytest

import flcmo_fast as fl
from examples import flight_from_c, sparse_mpc
from flcmo_fast import compiled
from tests.api.handles.problems import A, B, C, D, M, N, Q, W, assert_optimal

needs_cc = pytest.mark.skipif(shutil.which("cc") is None, reason="there is no C compiler")
CODES = [name for name in compiled.__all__ if name.isupper()]
PROBE = """
#include "flcmo_fast.h"
int codes[] = {%s};
int change(flcmo_handle *s, double *d, double *q, double *weight, double *lower, double *upper) {
    return flcmo_set_d(s, d, s->m) | flcmo_set_q(s, q, s->n) | flcmo_set_weight(s, weight, s->n)
        | flcmo_set_bounds(s, lower, upper, s->n);
}
int retarget(flcmo_handle *s, double *b, double *h) {
    return flcmo_set_b(s, b, 20) | flcmo_set_h(s, h, 1);
}
int restate(flcmo_handle *s, double *W, double *C, double *G) {
    return flcmo_set_W(s, W, 4) | flcmo_set_C(s, C, 2) | flcmo_set_G(s, G, 2);
}
int resample(flcmo_handle *s, double *A) { return flcmo_set_A(s, A, 4); }
int solve(flcmo_handle *s, double *x, double *multipliers, double *report) {
    int status = flcmo_solve(s, x, s->n) | flcmo_get_multipliers(s, multipliers, s->m);
    report[0] = (double)s->iterations, report[1] = s->feasibility, report[2] = s->optimality;
    report[3] = s->intercept;
    return status;
}
int first_step(flcmo_handle *s, double *x, double *v) {
    return flcmo_reset(s) ? -99 : flcmo_step(s, x, s->n) | flcmo_get_v(s, v, s->m);
}
int shrink(flcmo_handle *g, double *v, double *out) { return flcmo_prox(g, v, 0.5, out, g->n); }
"""


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("c")
    (folder / "probe.c").write_text(PROBE % ", ".join(f"FLCMO_{name}" for name in CODES))
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    command = ["cc", *flags, f"-I{compiled.get_include()}", "probe.c", "-o", "probe.so"]
    subprocess.run(command, cwd=folder, check=True)
    return ctypes.CDLL(str(folder / "probe.so"))


def run(function, handle, *arrays):
    addresses = [handle.address, *(None if a is None else a.ctypes.data for a in arrays)]
    return function(*map(ctypes.c_void_p, addresses))


@needs_cc
def test_the_header_has_the_codes_of_the_module(library):
    codes = (ctypes.c_int * len(CODES)).in_dll(library, "codes")
    assert list(codes) == [getattr(compiled, name) for name in CODES]


@needs_cc
def test_c_changes_solves_and_steps(library):
    solver = fl.Solver(fl.Quadratic(W), fl.L1(1.0), C, K=0.5, v0=np.ones(M))
    handle, x, dual, report = solver.compiled(), np.empty(N), np.empty(M), np.empty(4)
    assert run(library.first_step, handle, x, dual) == compiled.RUNNING
    np.testing.assert_allclose([C @ x, 2 * dual], 1.0)
    weight, bound = np.linspace(0, 3, N), np.full(N, 0.3)
    assert run(library.change, handle, D, Q, weight, -bound, bound) == compiled.OK
    assert run(library.solve, handle, None, dual, report) == compiled.BAD_VALUE
    assert run(library.solve, handle, x, dual, report) == compiled.SOLVED
    assert_optimal(x, dual, weight=weight, lower=-bound, upper=bound)
    assert list(report[:3]) == [handle.iterations, handle.feasibility, handle.optimality]


@needs_cc
def test_c_sets_b_and_h(library):
    f, G = fl.LeastSquares(A, B, intercept=True), np.ones(N)
    handle, x, report = fl.Solver(f, None, G=G).compiled(), np.empty(N), np.empty(4)
    assert run(library.retarget, handle, B + 3, np.array([-9.0])) == compiled.OK
    assert run(library.solve, handle, x, np.empty(1), report) == compiled.SOLVED
    assert x.sum() == pytest.approx(-9.0)
    assert report[3] == pytest.approx(np.mean(B + 3 - A @ x))


@needs_cc
def test_c_sets_each_matrix(library):
    x, more = np.empty(2), (np.empty(2), np.empty(4))
    handle = fl.Solver(fl.Quadratic(np.eye(2)), None, [1, 0], -4, G=[1, 1], h=9).compiled()
    matrices = np.diag([1.0, 3.0]), np.ones(2), np.array([9.0, 0.0])
    assert run(library.restate, handle, *matrices) == run(library.solve, handle, x, *more) == 0
    assert x == pytest.approx([1, 3])
    handle = fl.Solver(fl.LeastSquares(np.eye(2), [3, 1]), None).compiled()
    assert run(library.resample, handle, np.array([1.0, 1, 0, 1])) == compiled.OK
    assert run(library.solve, handle, x, *more) == compiled.SOLVED and x == pytest.approx([2, 1])


@needs_cc
def test_c_calls_a_prox_and_cannot_mistake_it_for_a_solver(library):
    g, out = compiled.CompiledProx(fl.L1(2.0), 2), np.empty(2)
    assert run(library.shrink, g, np.array([3.0, 0.5]), out) == compiled.OK
    np.testing.assert_array_equal(out, [2.0, 0.0])
    assert run(library.solve, g, out, out, np.empty(4)) == compiled.UNSUPPORTED


@pytest.fixture(scope="module")
def flight():
    (A, B), noise = sparse_mpc.plant(), sparse_mpc.disturbances()
    return sparse_mpc.fly(sparse_mpc.controller(A, B), A, B, noise)


def test_the_spacecraft_docks_with_sparse_bounded_thrust(flight):
    states, inputs = flight
    assert np.hypot(*states[-1, :2]) < 2.0
    assert np.abs(inputs).max() == 1.0
    assert np.mean(inputs == 0.0) > 0.5


@needs_cc
def test_the_c_example_flies_the_same_flight(flight):
    status, state, inputs = flight_from_c.fly_in_c()
    assert status == compiled.SOLVED
    np.testing.assert_allclose(inputs, flight[1], atol=1e-5)
    np.testing.assert_allclose(state, flight[0][-1], atol=1e-4)
