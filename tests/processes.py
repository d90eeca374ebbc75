"""Run Python code in a fresh process."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import flcmo_fast

ROOT = Path(flcmo_fast.__file__).parents[1]
# `compiled()` lists the package's functions that this process has compiled so far.
PRELUDE = """
import logging
logging.getLogger("flcmo_fast").addHandler(logging.NullHandler())  # a slow compile says so
from numba.core import event
_compiles = event.RecordingListener()
event.register("numba:compile", _compiles)

def compiled():
    functions = [e.data["dispatcher"].py_func for _, e in _compiles.buffer if e.is_start]
    return sorted(f.__qualname__ for f in functions if f.__module__.startswith("flcmo_fast"))
"""


def start(code, root=ROOT, **variables):
    """Start the code with the package in `root`; a variable that is None is unset."""
    merged = os.environ | {"PYTHONPATH": root} | variables
    return subprocess.Popen(
        [sys.executable, "-c", PRELUDE + textwrap.dedent(code)],
        cwd=root,
        env={name: str(value) for name, value in merged.items() if value is not None},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def output(process):
    """What it printed. It must succeed, with nothing on stderr."""
    try:
        printed, errors = process.communicate(timeout=300)
    finally:
        process.kill()
    assert (process.returncode, errors) == (0, ""), errors
    return printed.strip()


def run(code, root=ROOT, **variables):
    return output(start(code, root, **variables))
