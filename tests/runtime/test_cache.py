"""Each test has its own copy of the package, to which it adds three tiny kernels."""

import os
import shutil
import sys

import pytest

from tests.processes import ROOT, output, run, start

TINY = {
    "inner.py": """
from flcmo_fast.runtime.jit import kernel
@kernel
def scale(x):
    return 2 * x
""",
    "middle.py": """
from flcmo_fast.inner import scale
from flcmo_fast.runtime.jit import entry
@entry
def shift(x: int):
    return scale(x) + 1
""",
    "outer.py": """
from flcmo_fast.middle import shift
from flcmo_fast.runtime.jit import entry
@entry
def twice(x: int):
    return shift(shift(x))
""",
}
USE = "from flcmo_fast.outer import twice; print(twice(1), *compiled())"
COLD, WARM = "7 scale shift twice", "7"


@pytest.fixture
def site(tmp_path):
    package = tmp_path / "flcmo_fast"
    shutil.copytree(ROOT / "flcmo_fast", package, ignore=shutil.ignore_patterns("*.nbc"))
    (package / "__init__.py").write_text("")  # for a quicker import
    for name, source in TINY.items():
        (package / name).write_text(source)
    return tmp_path


def settings(site):
    return {"root": site, "NUMBA_CACHE_DIR": None, "XDG_CACHE_HOME": site / "home"}


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_second_process_compiles_nothing_until_a_callee_is_upgraded(site):
    assert run(USE, **settings(site)) == COLD
    assert run(USE, **settings(site)) == WARM
    edit(site / "flcmo_fast/inner.py", "2 * x", "10 * x")
    assert run(USE, **settings(site)) == "111 scale shift twice"
    assert len(list(site.rglob("*.nbc"))) == 2  # the outdated ones are gone


def test_an_upgrade_under_a_running_process_does_not_poison_the_cache(site):
    upgrade = """
        import pathlib, flcmo_fast.outer
        path = pathlib.Path("flcmo_fast/inner.py")
        path.write_text(path.read_text().replace("2 * x", "10 * x"))
        print(flcmo_fast.outer.twice(1))
    """
    assert run(upgrade, **settings(site)) == "7"
    assert run(USE, **settings(site)) == "111 scale shift twice"


def test_processes_that_start_together_leave_a_sound_cache(site):
    processes = [start(USE, **settings(site)) for _ in range(4)]
    assert [output(process).split()[0] for process in processes] == ["7"] * 4
    assert run(USE, **settings(site)) == WARM
    assert not list(site.rglob("*.tmp"))


def test_a_damaged_file_is_replaced(site):
    run(USE, **settings(site))
    (damaged,) = site.rglob("middle.shift*.nbc")
    damaged.write_bytes(damaged.read_bytes()[:-100])
    assert run(USE, **settings(site)) == "7 scale shift"


def test_a_read_only_install_uses_the_users_cache_or_none(site):
    # A file in the folder's place stops even root from writing there.
    (site / "__pycache__").touch()
    (site / "home").touch()
    assert run(USE, **settings(site)) == COLD
    refused = """
        from flcmo_fast.cli.warmup import warm_up
        try:
            warm_up()
        except OSError as error:
            print(error)
    """
    assert "set NUMBA_CACHE_DIR" in run(refused, **settings(site))
    (site / "home").unlink()
    assert run(USE, **settings(site)) == COLD
    assert run(USE, **settings(site)) == WARM


def test_a_filled_cache_is_used_after_it_is_moved_and_made_read_only(site):
    assert run(USE, root=site, NUMBA_CACHE_DIR=site / "built") == COLD
    folder = (site / "built").rename(site / "image") / "flcmo_fast"
    folder.chmod(0o555)
    try:
        assert run(USE, root=site, NUMBA_CACHE_DIR=site / "image") == WARM
    finally:
        folder.chmod(0o755)


def test_an_upgrade_empties_a_shared_folder_of_its_own_old_kernels_only(site, tmp_path_factory):
    other, shared = tmp_path_factory.mktemp("other"), {"NUMBA_CACHE_DIR": site / "shared"}
    shutil.copytree(site / "flcmo_fast", other / "flcmo_fast")
    edit(other / "flcmo_fast/inner.py", "2 * x", "3 * x")
    run(USE, root=other, **shared), run(USE, root=site, **shared)
    (site / "flcmo_fast/middle.py").rename(site / "flcmo_fast/moved.py")
    edit(site / "flcmo_fast/outer.py", "middle", "moved")
    run(USE, root=site, **shared)
    names = sorted(path.name.split(".")[0] for path in site.rglob("*.nbc"))
    assert names == ["middle", "moved", "outer", "outer"]
    assert run(USE, root=other, **shared) == "13"


def test_other_installs_files_are_bounded_in_age_and_size(site):
    (folder := site / "shared/flcmo_fast").mkdir(parents=True)
    files = {"new.nbc": (0, 9), "old.nbc": (40, 9), "huge.nbc": (1, 2**28), "killed.tmp": (2, 9)}
    for name, (days, size) in files.items():
        (path := folder / name).touch()
        os.truncate(path, size)
        os.utime(path, (0, path.stat().st_mtime - days * 86_400))
    run(USE, root=site, NUMBA_CACHE_DIR=site / "shared")
    assert [name for name in files if (folder / name).exists()] == ["new.nbc"]


def test_nothing_is_left_inside_the_package(site):
    """pip would not remove it, and an empty package would stay importable."""
    (site / "flcmo_fast/__pycache__").mkdir(exist_ok=True)
    (site / "flcmo_fast/__pycache__/of-0.1.0.nbc").touch()
    assert run(USE, **settings(site)) == COLD
    assert not list((site / "flcmo_fast").rglob("*.nbc"))


def test_only_settings_that_change_the_code_are_in_the_key(site):
    assert run(USE, NUMBA_OPT=0, **settings(site)) == COLD
    assert run(USE, **settings(site)) == COLD
    assert run(USE, NUMBA_NUM_THREADS=7, NUMBA_DISABLE_CUDA=1, **settings(site)) == WARM


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_warm_up_that_cannot_save_says_why_and_fails(tmp_path):
    code = """
        import contextlib, resource, sys
        from flcmo_fast.cli.command import main
        resource.setrlimit(resource.RLIMIT_FSIZE, (1024, 1024))
        with contextlib.redirect_stderr(sys.stdout):
            print(main(["warmup"]))
    """
    *_, cause, exit_code = run(code, NUMBA_CACHE_DIR=tmp_path).splitlines()
    assert "File too large" in cause and str(tmp_path) in cause and exit_code == "2"
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_users_cached_function_runs_the_upgraded_kernels(site):
    (site / "user.py").write_text(
        "import numba\n@numba.njit(cache=True)\ndef shrink(g, v):\n    g.prox(v, 1.0, v)\n"
    )
    use = """
        import numpy as np, user
        from flcmo_fast.compiled import CompiledProx
        from flcmo_fast.model.prox.l1 import L1
        v = np.array([5.0])
        user.shrink(CompiledProx(L1(1.0), 1), v)
        print(v[0], len(user.shrink.stats.cache_hits), "iterate" in compiled())
    """
    assert run(use, **settings(site)) == "4.0 0 False"
    edit(site / "flcmo_fast/api/handles/prox_calls.py", "source[i], step", "source[i], 3 * step")
    assert run(use, **settings(site)) == "2.0 1 False"


def test_a_read_only_cache_from_another_processor_is_named_once(site):
    assert run(USE, root=site, NUMBA_CACHE_DIR=site / "image", NUMBA_CPU_NAME="generic") == COLD
    use = """
        import pathlib, warnings
        def refuse(*_):  # as for a folder that cannot be written, even by root
            raise PermissionError(13, "Read-only file system")
        pathlib.Path.write_bytes = refuse
        from flcmo_fast.outer import twice
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            print(twice(1), *(warning.message for warning in caught), sep="\\n")
    """
    answer, warning = run(use, root=site, NUMBA_CACHE_DIR=site / "image").splitlines()
    assert answer == "7" and "filled for another processor. Run `flcmo warmup`" in warning
    assert run(use, root=site, NUMBA_CACHE_DIR=site / "empty") == "7"


def test_a_slow_compile_says_so_once_with_the_remedy(site):
    use = """
        import sys
        from flcmo_fast.outer import twice
        from flcmo_fast.runtime import notice
        logging.getLogger("flcmo_fast").addHandler(logging.StreamHandler(sys.stdout))
        notice._SLOW = 0.0
        print(twice(1))
    """
    variables = settings(site) | {"NUMBA_BOUNDSCHECK": None}
    said, answer = run(use, **variables).splitlines()
    assert "development checkout" in said and "flcmo warmup" in said and answer == "7"
    assert run(use, **variables) == "7"


def test_it_solves_with_numbas_compiler_switched_off(tmp_path):
    code = """
        import numba, numpy as np, flcmo_fast as fl
        f = fl.Smooth(lambda x: x @ x / 2, numba.njit(lambda x: x))
        handle, x = fl.compiled.CompiledProx(fl.Simplex(), 2), np.array([3.0, 0.0])
        handle.prox(x, 1.0, x)
        print(*fl.solve(f, fl.L1(1.0), [1, 1], -4).x.round(6), *x, numba.config.DISABLE_JIT)
    """
    assert run(code, NUMBA_DISABLE_JIT=1, NUMBA_CACHE_DIR=tmp_path) == "2.0 2.0 1.0 0.0 1"
