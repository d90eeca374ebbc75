"""What `flcmo info` prints: where the kernels come from, and what they run beside."""

import platform
import sys
from importlib import metadata

from flcmo_fast.runtime.built import REINSTALL, library, why_on_demand
from flcmo_fast.runtime.cores import available
from flcmo_fast.runtime.sources import PACKAGE


def describe_install() -> dict[str, str]:
    lines = {"flcmo_fast": f"{sys.modules['flcmo_fast'].__version__}, in {PACKAGE}"}
    if (reason := why_on_demand()) is None and (built := library()):
        lines["kernels"] = f"built for {built.processor}, by {built.compiler}"
    else:
        from flcmo_fast.runtime.compiler.cache import folders

        lines["kernels"] = f"compiled on demand, since {reason}"
        lines["remedy"] = f"run `flcmo warmup`, or {REINSTALL}"
        lines["cache"] = ", else ".join(map(str, folders()))
    lines["threads"] = str(available())
    lines["Python"] = f"{platform.python_version()} on {sys.platform}, {platform.machine()}"
    for name in ("NumPy", "SciPy", "Numba"):
        try:
            lines[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            lines[name] = "not installed"
    return lines
