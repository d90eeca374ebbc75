"""An installed wheel runs its built kernels, and never when it must not. See `.ci/wheel`."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from flcmo_fast.runtime import built
from tests.processes import ROOT, run

pytestmark = pytest.mark.skipif(built.library() is None, reason="the kernels are not built")
TESTS = Path(__file__).parents[2]
SHRINK = """
    import flcmo_fast as fl
    from flcmo_fast.cli.command import main
    print(fl.L1(1.0).prox([5.0])[0], bool(compiled()))
    main(["info"])
"""


def alone(code):
    """Without the prelude of `run`, which imports Numba."""
    done = subprocess.run([sys.executable, "-c", code], cwd=TESTS, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


@pytest.fixture
def site(tmp_path):
    shutil.copytree(ROOT / "flcmo_fast", tmp_path / "flcmo_fast")
    return tmp_path


def shrunk(site, **variables):
    """The answer and whether it was compiled; and what `flcmo info` says of the kernels."""
    printed = run(SHRINK, site, NUMBA_CACHE_DIR=site / "cache", **variables)
    answer, _, kernels, *_ = printed.splitlines()
    return answer, kernels


def test_a_dense_lasso_imports_neither_numba_nor_scipy():
    code = """
import sys, numpy as np, flcmo_fast as fl
for n in (20, 5000):
    A = np.random.default_rng(0).standard_normal((100, n))
    print(fl.lasso(A, A[:, 0] - A[:, 1], 10.0, np.ones(n)).status)
print({"numba", "llvmlite", "scipy"} & {*sys.modules})
"""
    assert alone(code).split() == ["solved", "solved", "set()"]


def test_no_built_in_term_storage_path_batch_or_handle_imports_numba():
    code = """
import sys
from tests.built.everything import statuses
print({*map(str, statuses())}, "numba" in sys.modules)
"""
    assert alone(code) == "{'solved'} False"


def test_info_and_warmup_say_that_they_are_built(site):
    answer, kernels = shrunk(site)
    assert answer == "4.0 False" and "built for x86-64" in kernels
    code = "from flcmo_fast.cli.command import main; main(['warmup']); print(compiled())"
    assert run(code, site).splitlines()[1:] == ["[]"]


def test_an_edited_source_is_compiled_and_not_run_stale(site):
    path = site / "flcmo_fast/core/separable.py"
    head, marker, rest = path.read_text().partition("def prox(self, point: Vector")
    signature, _, rest = rest.partition("\n")
    path.write_text(f"{head}{marker}{signature}\n        point[0] = 9.0\n{rest}")
    answer, kernels = shrunk(site)
    assert answer == "8.0 True" and "sources have changed" in kernels


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"processor": "x86-64-v5"}, "this processor is older"),
        ({"header": 32}, "laid out otherwise"),
        ({"failure": "there was no C compiler"}, "no C compiler"),
    ],
)
def test_kernels_for_another_machine_are_not_run(site, change, reason):
    path = site / "flcmo_fast/kernels" / built.MANIFEST
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    answer, kernels = shrunk(site)
    assert answer == "4.0 True" and reason in kernels


@pytest.mark.parametrize("name", [built.EXTENSION, built.MANIFEST])
def test_a_damaged_file_is_named(site, name):
    (site / "flcmo_fast/kernels" / name).write_bytes(b"damaged")
    answer, kernels = shrunk(site)
    assert answer == "4.0 True" and "cannot be loaded" in kernels


@pytest.mark.parametrize("variable", [{"FLCMO_BUILD_KERNELS": 0}, {"NUMBA_BOUNDSCHECK": 1}])
def test_the_environment_can_ask_for_compiled_ones(site, variable):
    answer, kernels = shrunk(site, **variable)
    assert answer == "4.0 True" and next(iter(variable)) in kernels


def test_an_exception_of_a_users_compiled_term_keeps_its_arguments():
    code = """
        import numba, numpy as np, sys, flcmo_fast as fl

        @numba.njit
        def gradient(x):
            if x[0] > 0.9:
                raise KeyError("size", x.size)
            return x - 5.0

        solver = fl.Solver(fl.Smooth(np.sum, gradient), fl.Box(0, 1), x0=np.zeros(3))
        handle = solver.compiled()
        try:
            solver.solve()
        except KeyError as error:
            print(error.args)
        sys.unraisablehook = lambda report: print(report.exc_value.args)
        print(handle.solve(np.empty(3)))
    """
    assert run(code).splitlines() == ["('size', 3)", "('size', 3)", "-5"]
