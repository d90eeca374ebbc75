"""Whether kernels can be built here, for which processor, and with which C compiler."""

import os
import platform
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

DISPATCHER = Path(__file__).with_name("dispatcher.c")
# Each level's features for Numba. The second asks for vectors of eight doubles, which LLVM would
# otherwise avoid at that level.
PROCESSORS = {"x86-64-v3": "", "x86-64-v4": "+avx512f,-prefer-256-bit"}


def processor() -> str | None:
    """None if the user wants no built kernels."""
    wanted = os.environ.get("FLCMO_BUILD_KERNELS") or "1"
    if wanted not in ("0", "1", *PROCESSORS):
        raise ValueError(
            f"FLCMO_BUILD_KERNELS must be 0, 1, {' or '.join(PROCESSORS)}, but it is {wanted!r}"
        )
    return {"0": None, "1": "x86-64-v3"}.get(wanted, wanted)


def link(output: Path, *inputs: Path) -> None:
    """The extension module, from the dispatcher and these object files."""
    compiler = shlex.split(os.environ.get("CC") or "cc")
    flags = ["-O2", "-shared", "-fPIC", "-s", "-Wl,-Bsymbolic", "-I", sysconfig.get_path("include")]
    command = [*compiler, *flags, str(DISPATCHER), *map(str, inputs), "-lm", "-o", str(output)]
    subprocess.run(command, check=True, capture_output=True, text=True)


def obstacle() -> str | None:
    """Why no kernels can be built; None if they can."""
    if processor() is None:
        return "FLCMO_BUILD_KERNELS was 0"
    if (sys.platform, platform.machine()) != ("linux", "x86_64") or sys.maxsize < 2**32:
        return f"the build knows only Linux on x86-64, not {sys.platform} on {platform.machine()}"
    if sys.implementation.name != "cpython" or sysconfig.get_config_var("Py_GIL_DISABLED"):
        return "this Python lacks the stable ABI"
    try:
        with tempfile.TemporaryDirectory() as folder:
            link(Path(folder) / "trial.so")
    except OSError:
        return "there was no C compiler"
    except subprocess.CalledProcessError as error:
        lines = [line for line in error.stderr.splitlines() if "error" in line] or ["no message"]
        return f"the C compiler failed ({lines[0].rpartition('error: ')[2]})"
    return None
