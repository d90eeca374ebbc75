"""The wheel: its first answer, its kernels beside compiled ones, and an export beside OSQP's code.

python -m benchmarks.compare.deployment [first_answer] [kernels] [exported]
`make compare` installs the wheel in .venv/wheel for this.
"""

import contextlib
import itertools
import os
import pickle
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import osqp
import scipy.sparse as sp

from benchmarks.compare.timing import duration, print_header, print_row
from benchmarks.inner_loops import Controller, with_dynamics
from benchmarks.tracking import commits

WHEEL = commits.ROOT / ".venv" / "wheel"
ACCURACY = 1e-6  # the field's absolute test, at every step
LASSO = """
import numpy as np, flcmo_fast as fl
random = np.random.default_rng(0)
A, b = random.standard_normal((30, 20)), random.standard_normal(30)
assert fl.lasso({}, b, 1.0, np.ones((1, 20))).status == "solved"
"""
PROGRAM = """
import numpy as np, osqp, scipy.sparse as sp
solver, eye = osqp.OSQP(), sp.csc_matrix(np.eye(2))
solver.setup(eye, np.ones(2), eye, np.zeros(2), np.ones(2), verbose=False)
assert solver.solve(raise_error=True).info.status == "solved"
"""
PEAK = "print([line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line][0])"


def _process(code: str, cache: str, **variables: str) -> tuple[float, float]:
    """Its seconds and megabytes, with the wheel."""
    environment = os.environ | {"PYTHONPATH": str(WHEEL), "NUMBA_CACHE_DIR": cache} | variables
    command, started = [sys.executable, "-P", "-c", code + PEAK], time.perf_counter()
    done = subprocess.run(command, env=environment, check=True, capture_output=True)
    return time.perf_counter() - started, int(done.stdout) / 1024


def first_answer() -> None:
    dense = LASSO.format("A")
    programs = {
        "OSQP, on two variables": PROGRAM,
        "a dense Lasso, built": dense,
        "a sparse Lasso, built": "import scipy.sparse as sp" + LASSO.format("sp.csr_array(A)"),
    }
    runs: dict[str, list[tuple[float, float]]] = {name: [] for name in programs}
    with tempfile.TemporaryDirectory() as cache:
        for _, (name, code) in itertools.product(range(15), programs.items()):
            runs[name].append(_process(code, cache))
        assert not os.listdir(cache), "something was compiled"
        cold, *warm = (_process(dense, cache, FLCMO_BUILD_KERNELS="0") for _ in range(6))
    runs |= {"a dense Lasso, from the cache": warm, "a dense Lasso, compiling": [cold]}
    medians = {name: np.median(values, axis=0) for name, values in runs.items()}
    print_header(["a process, to its first answer", "time", "memory", "OSQP's time over it"])
    for name, (seconds, size) in medians.items():
        ratio = medians["OSQP, on two variables"][0] / seconds
        print_row(name, duration(seconds), f"{size:.0f} MB", f"{ratio:.2f}×")


def kernels() -> None:
    """The timed cases of the asv suite, in turns, with compiled kernels and with built ones."""
    trees, ratios = (commits.exported("HEAD"), WHEEL), {}
    with commits.started(trees, "process_time") as sides:
        for name in (name for name in sides[1].ask("names") if ".time_" in name):
            with contextlib.suppress(commits.Skipped):
                ratios[name] = commits.slowdown(*commits.measure(sides, name))
    print_header([f"{len(ratios)} cases", "built time over compiled time"])
    print_row("median", f"{statistics.median(ratios.values()):.2f}")
    order = sorted(ratios, key=ratios.__getitem__)
    for name in (name for name in order if name in order[:3] + order[-3:] or ratios[name] > 1.1):
        print_row(name, f"{ratios[name]:.2f}")


# It reads each step's d, laps them for a third of a second, and writes the last lap's x and λ.
LOOP = """
#include <stdio.h>
#include <string.h>
#include <time.h>
static double d[STEPS][M], answers[STEPS][N + M];
%s
int main(int count, char **settings) {
    int laps = 0;
    if (fread(d, sizeof d, 1, stdin) != 1) return 1;
    set_up(settings);
    for (int k = 0; k < STEPS; k++) solve(d[k], answers[k]);
    clock_t started = clock();
    for (; clock() - started < CLOCKS_PER_SEC / 3; laps++)
        for (int k = 0; k < STEPS; k++) solve(d[k], answers[k]);
    double each = (double)(clock() - started) / CLOCKS_PER_SEC / laps / STEPS;
    fwrite(&each, sizeof each, 1, stdout);
    return !fwrite(answers, sizeof answers, 1, stdout);
}
"""
OURS = """
#include <stdlib.h>
#include "plant.h"
static flcmo_handle *solver;
static void set_up(char **settings) { solver = plant_init(aligned_alloc(64, PLANT_BYTES)); }
static void solve(const double *d, double *answer) {
    if (flcmo_set_d(solver, d, M) || flcmo_solve(solver, answer, N)) exit(1);
    flcmo_get_multipliers(solver, answer + N, M);
}
"""
THEIRS = """
#include <stdlib.h>
#include "osqp.h"
#include "workspace.h"
static double lower[M + N] = {LOWER}, upper[M + N] = {UPPER};
static void set_up(char **settings) {
    solver.settings->eps_abs = atof(settings[1]), solver.settings->eps_rel = 0;
    solver.settings->check_termination = atoi(settings[2]);
}
static void solve(const double *d, double *answer) {
    for (int i = 0; i < M; i++) lower[i] = upper[i] = -d[i];
    osqp_update_data_vec(&solver, NULL, lower, upper);
    osqp_solve(&solver);
    memcpy(answer, solver.solution->x, N * sizeof *answer);
    memcpy(answer + N, solver.solution->y, M * sizeof *answer);
}
"""


def _compile(folder: Path, problem: Controller, part: str, *inputs: object) -> None:
    (steps, m), n = problem.d.shape, len(problem.W)
    (folder / "main.c").write_text(f"enum {{ STEPS = {steps}, M = {m}, N = {n} }};" + LOOP % part)
    command = ["cc", "-O3", "-march=native", "-w", "main.c", *map(str, inputs), "-lm"]
    subprocess.run(command, cwd=folder, check=True)


def _lap(folder: Path, problem: Controller, *settings: object) -> tuple[float, float]:
    """The seconds of a step, and the worst error."""
    command, n = [folder / "a.out", *map(str, settings)], len(problem.W)
    done = subprocess.run(command, input=problem.d.tobytes(), capture_output=True, check=True)
    numbers = np.frombuffer(done.stdout)
    answers = enumerate(numbers[1:].reshape(len(problem.d), -1))
    return numbers[0], max(problem.error(k, a[:n], a[n:], np.empty(0)) for k, a in answers)


def _generate(folder: Path, problem: Controller, rho: float) -> None:
    """OSQP's code for fixed matrices. It cannot adapt ρ, so that is chosen here."""
    rows = sp.csc_matrix(np.vstack([problem.C, np.eye(len(problem.W))]))
    lower, upper = (np.r_[-problem.d[0], bound] for bound in (problem.lower, problem.upper))
    solver, W = osqp.OSQP(), sp.csc_matrix(np.triu(problem.W))
    solver.setup(W, problem.q[0], rows, lower, upper, rho=rho, max_iter=2000, verbose=False)
    solver.codegen(str(folder), extension_name=None, force_rewrite=True)
    part = THEIRS.replace("LOWER", str(lower.tolist())[1:-1])
    part = part.replace("UPPER", str(upper.tolist())[1:-1])
    headers = ("-I.", "-Iinc/public", "-Iinc/private")
    _compile(folder, problem, part, "workspace.c", *folder.glob("src/*.c"), *headers)


def _exported(problem: Controller, root: Path) -> tuple[float, float, str]:
    code = "import pickle, sys; pickle.load(sys.stdin.buffer).export(sys.argv[1], 'plant')"
    command, variables = [sys.executable, "-P", "-c", code, root], {"PYTHONPATH": str(WHEEL)}
    stored = pickle.dumps(problem.solver())
    subprocess.run(command, input=stored, env=os.environ | variables, check=True)
    _compile(root, problem, OURS, "plant.c", "libflcmo.a")
    trials = []
    for rho in (0.03, 0.1, 0.3, 1.0, 3.0, 10.0):
        _generate(folder := root / str(rho), problem, rho)
        for check in (5, 25):
            for tol in (1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8):
                seconds, error = _lap(folder, problem, tol, check)
                if error <= ACCURACY:
                    trials.append((seconds, rho, tol, check))
                    break
    _, rho, tol, check = min(trials)
    laps = [(_lap(root, problem), _lap(root / str(rho), problem, tol, check)) for _ in range(7)]
    (ours, error), (theirs, _) = np.median(laps, axis=0)
    assert error <= ACCURACY
    return ours, theirs, f"ρ = {rho:g}, eps = {tol:g}, a check every {check}"


def exported() -> None:
    print_header(["a controller's step, from C", "ours", "OSQP's code", "ratio", "OSQP's best"])
    for masses, horizon in ((2, 10), (3, 10), (3, 30)):
        problem = with_dynamics(masses, horizon)
        with tempfile.TemporaryDirectory() as folder:
            ours, theirs, best = _exported(problem, Path(folder))
        name = f"{masses} masses over {horizon} stages, {len(problem.W)} variables"
        print_row(name, duration(ours), duration(theirs), f"{theirs / ours:.1f}×", best)


def main() -> None:
    if not WHEEL.is_dir():
        sys.exit(f"there is no wheel in {WHEEL}; run make compare TOPICS=deployment")
    parts = {part.__name__: part for part in (first_answer, kernels, exported)}
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
