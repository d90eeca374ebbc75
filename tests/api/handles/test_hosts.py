"""What a program that embeds the solver may do to it."""

import platform
import sys

import pytest

from tests.processes import run


@pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="it sets glibc's x86 traps"
)
def test_a_host_may_trap_floating_point_errors():
    printed = run("""
        import ctypes, numba, numpy as np, flcmo_fast as fl
        libm = ctypes.CDLL("libm.so.6")
        on, off = libm.feenableexcept, libm.fedisableexcept
        clear, raised = libm.feclearexcept, libm.fetestexcept
        for function in (on, off, clear, raised):
            function.argtypes, function.restype = [ctypes.c_int], ctypes.c_int

        @numba.njit
        def trapped(handle, G, x):
            clear(0x3D)
            on(0x0D)  # invalid, division by zero and overflow
            first, changed, second = handle.solve(x), handle.set_G(G), handle.solve(x)
            return first, changed, second, raised(0x3D), off(0x0D)

        f, x = fl.Quadratic(np.eye(3), [-3.0, 0, 0]), np.empty(3)
        handle = fl.Solver(f, None, G=np.eye(2, 3), h=[1, np.inf]).compiled()
        print(*trapped(handle, 2 * np.eye(2, 3).ravel(), x), x[0].round(9))
    """)
    assert printed == "0 0 0 0 13 0.5"


def test_loading_code_does_not_count_against_the_time_limit():
    printed = run("""
        import time, warnings, numpy as np, flcmo_fast as fl
        warnings.simplefilter("ignore")
        solver = fl.Solver(fl.Quadratic(np.eye(2)), fl.Box(-1, 1), [1, 1], -1, time_limit=1.0)
        solver.solve()
        # From here on, each kernel takes longer to load than a solve may.
        from flcmo_fast.runtime import jit
        real, late, look_up = time.perf_counter, [0.0], jit.library_with
        time.perf_counter = lambda: real() + late[0]
        def slowly(symbol):
            late[0] += 10.0
            return look_up(symbol)
        jit.library_with = slowly
        solver.update(d=-9.0)
        print(solver.solve().status, late[0] > 0.0)
    """)
    assert printed == "infeasible True"
