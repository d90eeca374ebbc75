"""Python prepares the controller of sparse_mpc.py, and flight.c closes the loop. Needs `cc`."""

import ctypes
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from flcmo_fast.compiled import get_include

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))
import sparse_mpc  # noqa: E402


def build(folder):
    library = Path(folder) / "flight.so"
    flags = ["-std=c99", "-O2", "-Wall", "-shared", "-fPIC", f"-I{get_include()}"]
    subprocess.run(["cc", *flags, HERE / "flight.c", "-o", library], check=True)
    fly = ctypes.CDLL(str(library)).fly  # ctypes releases the GIL during the call
    array = np.ctypeslib.ndpointer(np.float64, flags="C")
    fly.argtypes = [ctypes.c_void_p, array, array, array, ctypes.c_int, array, array]
    return fly


def fly_in_c():
    """The status, the last state and the inputs."""
    (A, B), noise = sparse_mpc.plant(), sparse_mpc.disturbances()
    handle = sparse_mpc.controller(A, B).compiled()  # must outlive the C code's use of it
    state, inputs = sparse_mpc.START.copy(), np.empty((len(noise), 2))
    with tempfile.TemporaryDirectory() as folder:
        status = build(folder)(handle.address, A, B, noise, len(noise), state, inputs)
    return status, state, inputs


def main():
    if shutil.which("cc") is None:
        print("There is no C compiler called cc.")
        return
    status, state, inputs = fly_in_c()
    print(f"status {status}; {np.hypot(*state[:2]):.1f} m from the dock")
    print(f"thrusters: off {np.mean(inputs == 0):.0%} of the time")


if __name__ == "__main__":
    main()
