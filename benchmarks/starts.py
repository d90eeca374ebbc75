"""A new process: import, and a first solve with a full and with an empty cache.

The cold start is the first answer after an install. With built kernels it equals the warm one.
"""

import subprocess
import sys

_FIRST_SOLVE = """
import flcmo_fast as fl
fl.lasso([[1, 0, 0], [0, 1, 0], [0, 0, 1]], [4, 1, -2], 1.0, [1, 1, 1])
"""
_EMPTY_CACHE = """
import os, tempfile
folder = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = folder.name
"""


class Starts:
    repeat, rounds, warmup_time = 3, 1, 0

    def setup(self):
        subprocess.run([sys.executable, "-c", _FIRST_SOLVE], check=True)

    def timeraw_import(self):
        return "import flcmo_fast"

    def timeraw_warm_start(self):
        return _FIRST_SOLVE

    def timeraw_cold_start(self):
        return _FIRST_SOLVE, _EMPTY_CACHE
