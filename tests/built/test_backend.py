"""Where kernels cannot be built, the wheel is pure, says why, and compiles on demand."""

import shutil
import zipfile
from pathlib import Path

import pytest

from tests.processes import run

CHECKOUT = Path(__file__).parents[2]
pytestmark = pytest.mark.skipif(not (CHECKOUT / "builder").is_dir(), reason="needs a checkout")
BUILD = """
import contextlib, io, platform
{change}
from builder import backend
with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
    needs, name = backend.get_requires_for_build_wheel(), backend.build_wheel("dist")
print(name, "numba" in needs)
"""
USE = """
import flcmo_fast as fl
from flcmo_fast.cli.command import main
print(fl.L1(1.0).prox([5.0]))
main(["info"])
"""


@pytest.fixture
def source(tmp_path):
    pytest.importorskip("setuptools", "70.1")
    for name in ("flcmo_fast", "builder"):
        shutil.copytree(CHECKOUT / name, tmp_path / name, ignore=shutil.ignore_patterns("*.pyc"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(CHECKOUT / name, tmp_path)
    return tmp_path


def built_and_used(source, change="", **variables):
    """Whether the build asked for Numba, and what `flcmo info` says of the installed wheel."""
    name, needs = run(BUILD.format(change=change), source, **variables).split()[-2:]
    assert name.endswith("-py3-none-any.whl")
    with zipfile.ZipFile(source / "dist" / name) as wheel:
        assert not [path for path in wheel.namelist() if path.startswith("builder")]
        wheel.extractall(source / "site")
    answer, _, kernels, *_ = run(USE, source / "site", NUMBA_BOUNDSCHECK=None).splitlines()
    assert answer == "[4.]" and "compiled on demand" in kernels
    return needs == "True", kernels


@pytest.mark.parametrize(
    ("change", "variables", "reason"),
    [
        ("", {"FLCMO_BUILD_KERNELS": 0}, "FLCMO_BUILD_KERNELS was 0"),
        ("", {"CC": "no-such-compiler"}, "no C compiler"),
        ("", {"CC": "false"}, "the C compiler failed"),
        ("platform.machine = lambda: 'riscv64'", {}, "riscv64"),
    ],
)
def test_a_machine_that_cannot_build_gets_a_pure_wheel(source, change, variables, reason):
    needs_numba, kernels = built_and_used(source, change, **variables)
    assert not needs_numba and (reason in kernels or "knows only Linux" in kernels)


def test_so_does_a_build_that_fails(source):
    (source / "builder/kernels.py").write_text("raise SystemExit('a planted fault')")
    needs_numba, kernels = built_and_used(source)
    assert not needs_numba or "a planted fault" in kernels
