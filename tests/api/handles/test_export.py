"""Exports are compiled with `cc`, and run in programs that hold no Python."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import flcmo_fast as fl
from benchmarks.changing import unicycle
from examples.cart import export as cart
from flcmo_fast.api.handles import abi
from tests.api.handles.problems import A, B, C, D, N, Q, W, lasso_solver, quadratic_solver
from tests.processes import ROOT, run

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and a C compiler"
)
EXAMPLE = Path(cart.__file__).parent
STRICT = ["-std=c11", "-pedantic", "-Wall", "-Wextra", "-Werror"]
# It reads calls as (operation, size, values), and writes each status and the values after it.
REPLAY = """
#include <unistd.h>
#include "plant.h"
static _Alignas(64) unsigned char memory[PLANT_BYTES];
static double values[100000];
static int take(void *to, ssize_t size) { return read(0, to, (size_t)size) == size; }
int main(void) {
    int64_t head[2];
    flcmo_handle *solver = plant_init(memory);
    if (plant_init(memory + 8) || plant_init(0) || plant_bytes() != PLANT_BYTES) return 1;
    while (take(head, sizeof head) && take(values, 8 * head[1])) {
        double report[3];
        report[0] = (double)solver->call(solver, head[0], values, 0, head[1], 0);
        report[1] = (double)solver->iterations, report[2] = solver->optimality;
        if (write(1, report, sizeof report) < 0) return 1;
        if (write(1, values, 8 * (size_t)head[1]) < 0) return 1;
    }
    return 0;
}
"""
METHODS = {"SOLVE": "solve", "STEP": "step", "GET_MULTIPLIERS": "get_multipliers"}
METHODS |= {f"SET_{name.upper()}": f"set_{name}" for name in [*"dhqbWACG", "weight"]}


def shell(*command, cwd, **more):
    done = subprocess.run(command, cwd=cwd, capture_output=True, timeout=300, **more)
    assert done.returncode == 0, done.stderr.decode()
    return done


def replayed(solver, calls, folder, *tool):
    """The bytes that the handle and the export give for the same calls."""
    handle, script, expected = solver.compiled(), b"", b""
    solver.export(folder, "plant")
    for name, values in calls:
        values = np.array(values, float).ravel()
        script += np.array([getattr(abi, name), values.size]).tobytes() + values.tobytes()
        status = getattr(handle, METHODS[name])(values)
        assert status == 0 or name == "STEP"
        expected += np.r_[status, handle.iterations, handle.optimality, values].tobytes()
    (folder / "main.c").write_text(REPLAY)
    (folder / "script").write_bytes(script)
    shell("cc", *STRICT, "main.c", "plant.c", "libflcmo.a", "-lm", cwd=folder)
    with (folder / "script").open("rb") as file:
        return expected, shell(*tool, "./a.out", cwd=folder, stdin=file)


def driving(steps=20):
    plant = unicycle(10)
    calls = [("SOLVE", np.zeros(50))]
    for C_now, d in zip(plant.C[:steps], plant.d[:steps], strict=True):
        calls += [("SET_C", C_now.data), ("SET_D", d), ("SOLVE", np.zeros(50))]
    return plant.solver(), [*calls, ("GET_MULTIPLIERS", np.zeros(30))]


def refitting():
    solver, x = lasso_solver(G=np.eye(N)[:3], h=0.05), ("SOLVE", np.zeros(N))
    solver.solve()
    changes = [("SET_B", 2 * B), ("SET_A", A[::-1]), ("SET_H", [0, 1, np.inf]), ("SET_G", C[:3])]
    return solver, [x, *(call for change in changes for call in (change, x))]


def after_updates():
    solver, x = quadratic_solver(), ("SOLVE", np.zeros(N))
    solver.solve(), solver.update(C=C[::-1], q=2 * Q), solver.solve()
    return solver, [x, ("SET_W", W + np.eye(N)), x, ("SET_WEIGHT", np.arange(N)), x]


def steered():
    return quadratic_solver(K=0.5, v0=np.ones(4)), [("STEP", np.zeros(N))] * 30


def classifying():
    f = fl.Logistic(sp.csr_array(A.astype(np.float32)), np.sign(B), intercept=True)
    solver = fl.Solver(f, fl.GroupL2(np.arange(N) // 3, 0.5), C, 0.1 * D)
    return solver, [("SOLVE", np.zeros(N)), ("SET_D", 0.2 * D), ("SOLVE", np.zeros(N))]


def on_a_sphere():
    solver, x = lasso_solver(nonlinear=fl.Orthonormal((N, 1)), x0=np.ones(N)), np.zeros(N)
    return solver, [("SOLVE", x), ("SET_B", 2 * B), ("SOLVE", x)]


@pytest.mark.parametrize(
    "case", [driving, refitting, after_updates, steered, classifying, on_a_sphere]
)
def test_an_export_gives_the_bits_of_the_handle(case, tmp_path):
    expected, done = replayed(*case(), tmp_path)
    assert done.stdout == expected


@pytest.mark.skipif(not shutil.which("valgrind"), reason="needs valgrind")
def test_it_is_clean_under_valgrind_and_allocates_nothing(tmp_path):
    solver, calls = driving(5)
    solver.export(tmp_path, "plant")
    if "avx512" in (tmp_path / "plant.c").read_text():
        pytest.skip("valgrind cannot run AVX-512")
    report = replayed(solver, calls, tmp_path, "valgrind")[1].stderr.decode()
    assert "ERROR SUMMARY: 0 errors" in report and "total heap usage: 0 allocs" in report


def test_the_same_problem_gives_the_same_bytes_whatever_the_heap_holds(tmp_path):
    code = """
        import numpy as np, flcmo_fast as fl
        litter = [np.full(size, {secret}) for size in range(1, 1500) for _ in range(8)]
        del litter
        random = np.random.default_rng(0)
        A, C = random.standard_normal((20, 12)), random.standard_normal((4, 12))
        solver = fl.Solver(fl.LeastSquares(A, A[:, 0]), fl.L1(1.0), C, G=np.eye(12), h=0.5)
        solver.solve()
        solver.export({folder!r}, "plant")
    """
    for secret in (1234.5, 6789.25):
        run(code.format(secret=secret, folder=str(tmp_path / str(secret))), ROOT)
    first, second = ({p.name: p.read_bytes() for p in f.iterdir()} for f in tmp_path.iterdir())
    assert first == second and len(first) == 6


TWO = """
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include "ball.h"
#include "box.h"
typedef struct { flcmo_handle *solver; double x[2]; int status; } job;
static void *work(void *argument) {
    job *j = argument;
    for (int k = 0; k < 2000; k++) {
        double q[2] = {-3.0 * (k % 4), -4.0 * (k % 4)};
        j->status |= flcmo_set_q(j->solver, q, 2) | flcmo_solve(j->solver, j->x, 2);
    }
    return NULL;
}
int main(void) {
    job jobs[3] = {{ball_init(aligned_alloc(64, BALL_BYTES)), {0}, 0},
                   {box_init(aligned_alloc(64, BOX_BYTES)), {0}, 0},
                   {box_init(aligned_alloc(64, BOX_BYTES)), {0}, 0}};
    pthread_t threads[3];
    for (int k = 0; k < 3; k++) pthread_create(&threads[k], NULL, work, &jobs[k]);
    for (int k = 0; k < 3; k++) pthread_join(threads[k], NULL);
    for (int k = 0; k < 3; k++) printf("%d %.4f %.4f ", jobs[k].status, jobs[k].x[0], jobs[k].x[1]);
    return 0;
}
"""


@pytest.mark.parametrize("tool", ["make", "cmake"])
def test_two_exports_link_into_one_program_and_run_on_threads(tool, tmp_path):
    if not shutil.which(tool):
        pytest.skip(f"needs {tool}")
    folder = tmp_path / "solvers"
    for name, g in (("ball", fl.L2Ball(1.0)), ("box", fl.Box(0, 10))):
        fl.Solver(fl.Quadratic(np.eye(2)), g).export(folder, name)
    if tool == "make":
        (folder / "main.c").write_text(TWO)
        shell("make", "main", "LDLIBS=-pthread", cwd=folder)
    else:
        (tmp_path / "main.c").write_text(TWO)
        (tmp_path / "CMakeLists.txt").write_text(
            "cmake_minimum_required(VERSION 3.13)\nproject(two C)\nadd_subdirectory(solvers)\n"
            "add_executable(main main.c)\ntarget_link_libraries(main ball box pthread)\n"
        )
        shell("cmake", "-B", folder := tmp_path / "made", cwd=tmp_path)
        shell("cmake", "--build", folder, cwd=tmp_path)
    printed = shell("./main", cwd=folder).stdout
    assert list(map(float, printed.split())) == [0, 0.6, 0.8, 0, 9, 10, 0, 9, 10]


@pytest.mark.parametrize(("compiler", "main"), [("cc", "main.c"), ("gfortran", "main.f90")])
def test_the_examples_steer_as_python_does(compiler, main, tmp_path):
    if not shutil.which(compiler):
        pytest.skip(f"needs {compiler}")
    solver, (position, speed, mass) = cart.controller(), (5.0, 0.0, 2.0)
    solver.export(tmp_path, "cart")
    shell("make", cwd=tmp_path)
    traps = ["-ffpe-trap=invalid,zero,overflow"] if compiler == "gfortran" else STRICT
    shell(compiler, *traps, "-I.", EXAMPLE / main, "cart.o", "libflcmo.a", "-lm", cwd=tmp_path)
    for _ in range(40):
        solver.update(C=cart.dynamics(mass), d=np.r_[position + speed / 2, speed, np.zeros(18)])
        thrust = solver.solve().x[0]
        position, speed = position + speed / 2, speed + thrust / mass / 2
        mass -= 0.05 * abs(thrust)
    printed = re.findall(r"-?\d*\.\d+", shell("./a.out", cwd=tmp_path).stdout.decode())
    assert list(map(float, printed)) == pytest.approx([position, speed, mass], abs=1e-5)
    assert abs(position) < 0.05 and mass < 1.8


@pytest.mark.parametrize(
    ("f", "g", "options", "reason"),
    [
        (fl.Quadratic(np.eye(4)), fl.Nuclear((2, 2), 1.0), {}, "LAPACK"),
        (fl.Smooth(np.sum, np.ones_like), fl.Box(0, 1), {"x0": np.ones(4)}, "Smooth"),
        (fl.Quadratic(np.eye(4)), fl.Prox(None, numba.njit(lambda v, step: v)), {}, "Prox"),
        (fl.LeastSquares(aslinearoperator(A), B), None, {}, "operator"),
        (fl.Quadratic(np.eye(4)), None, {"time_limit": 1.0}, "time_limit"),
    ],
)
def test_what_needs_python_or_lapack_is_refused_with_the_reason(f, g, options, reason, tmp_path):
    with pytest.raises(ValueError, match=reason):
        fl.Solver(f, g, **options).export(tmp_path / "new", "plant")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["", "2d", "a-b", "../up", "flcmo_fast", "é", "string"])
def test_a_name_that_c_cannot_use_is_refused(name, tmp_path):
    with pytest.raises(ValueError, match="name must"):
        quadratic_solver().export(tmp_path, name)


def test_no_file_of_the_users_is_replaced(tmp_path):
    for name in ("main.c", "Makefile"):
        (tmp_path / name).write_text("mine")
    with pytest.raises(FileExistsError, match="main.c"):
        quadratic_solver().export(tmp_path, "main")
    for _ in range(2):
        quadratic_solver().export(str(tmp_path), "plant")
    assert (tmp_path / "main.c").read_text() == (tmp_path / "Makefile").read_text() == "mine"
