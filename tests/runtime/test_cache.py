"""Each test has its own copy of the package, to which it adds three tiny kernels."""

import shutil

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
def shift(x):
    return scale(x) + 1
""",
    "outer.py": """
from flcmo_fast.middle import shift
from flcmo_fast.runtime.jit import entry
@entry
def twice(x):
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
    shutil.rmtree(site / "flcmo_fast/__pycache__", ignore_errors=True)
    (site / "flcmo_fast/__pycache__").touch()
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
    edit(site / "flcmo_fast/embedding/prox_calls.py", "source[i], step", "source[i], 3 * step")
    assert run(use, **settings(site)) == "2.0 1 False"
