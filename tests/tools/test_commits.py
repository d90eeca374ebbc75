"""`make bench-commits`, in a small repository whose one case counts steps and times nothing."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import benchmarks

pytestmark = pytest.mark.skipif(shutil.which("git") is None, reason="needs git")

SUITE = """
import flcmo_fast
from benchmarks import public_data, workloads

class Counted:
    def track_steps(self):
        return flcmo_fast.STEPS

class Real:
    def setup(self):
        with public_data():
            (workloads.SHARED / "absent.npz").read_bytes()

    def track_steps(self):
        return 1
"""


@pytest.fixture
def clone(tmp_path):
    source = Path(benchmarks.__file__).parent
    shutil.copytree(source / "tracking", tmp_path / "benchmarks" / "tracking")
    shutil.copy(source / "__init__.py", tmp_path / "benchmarks")
    shutil.copy(source / "workloads.py", tmp_path / "benchmarks")
    (tmp_path / "benchmarks" / "suite.py").write_text(SUITE)
    (tmp_path / "flcmo_fast").mkdir()
    (tmp_path / "flcmo_fast" / "__init__.py").write_text("STEPS = 10\n")
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in ("init -q", "add .", "commit -q --no-gpg-sign -m base"):
        subprocess.run([*git, *command.split()], cwd=tmp_path, check=True)
    return tmp_path


def compare(clone, *arguments):
    command = [sys.executable, "-m", "benchmarks.tracking.commits", *arguments]
    done = subprocess.run(command, cwd=clone, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def test_a_change_counts_before_it_is_committed(clone):
    code, printed = compare(clone, "HEAD")
    assert code == 0 and "the same in HEAD and the working tree" in printed.splitlines()[-1]
    (clone / "flcmo_fast" / "__init__.py").write_text("STEPS = 20\n")
    code, printed = compare(clone, "HEAD")
    assert code == 1 and printed.endswith("every time:\n  suite.Counted.track_steps()\n")
    (clone / "flcmo_fast" / "__init__.py").write_text("STEPS = 11\n")
    code, printed = compare(clone, "HEAD")
    assert code == 0 and "Cases compared: 1. Skipped: 1.\nNone of those" in printed


def test_a_skipped_case_says_why_and_proves_nothing(clone):
    code, printed = compare(clone, "--bench", "Real", "HEAD")
    assert "needs absent.npz" in printed and "docs/data.md" in printed
    assert code == 1 and "Every case was skipped" in printed
