"""The build backend: setuptools makes a pure wheel, and the built kernels are added to that.

An editable install builds none. If they cannot be built, the wheel stays pure and says why.
"""

import base64
import hashlib
import json
import os
import re
import subprocess
import sys
import sysconfig
import tempfile
import zipfile
from pathlib import Path
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import build_editable as build_editable
from setuptools.build_meta import build_sdist as build_sdist
from setuptools.build_meta import get_requires_for_build_editable as get_requires_for_build_editable
from setuptools.build_meta import get_requires_for_build_sdist as get_requires_for_build_sdist
from setuptools.build_meta import (
    prepare_metadata_for_build_editable as prepare_metadata_for_build_editable,
)
from setuptools.build_meta import (
    prepare_metadata_for_build_wheel as prepare_metadata_for_build_wheel,
)

from builder.toolchain import PROCESSORS, obstacle, processor

# The build leans on Numba's internals, so it takes a release that it is known to work with. A
# later Python needs a later Numba, and there the build's own check decides.
_COMPILER = ["numba>=0.62,<0.69; python_version < '3.15'", "numba", "scipy>=1.13"]
_PURE = "py3-none-any"


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    compiler = [] if obstacle() else _COMPILER
    return build_meta.get_requires_for_build_wheel(config_settings) + compiler


def build_wheel(
    wheel_directory: str, config_settings: Any = None, metadata_directory: str | None = None
) -> str:
    with tempfile.TemporaryDirectory() as name:
        folder, tree = Path(name), Path(name) / "tree"
        pure = build_meta.build_wheel(name, config_settings, metadata_directory)
        with zipfile.ZipFile(folder / pure) as wheel:
            wheel.extractall(tree)
            files = {member: wheel.read(member) for member in wheel.namelist()}
        tag = _PURE
        if failure := obstacle() or _build_kernels(tree, folder / "cache"):
            print(f"flcmo_fast will compile its kernels on demand: {failure}", file=sys.stderr)
            files["flcmo_fast/kernels/manifest.json"] = json.dumps({"failure": failure}).encode()
        else:
            tag = "cp311-abi3-" + re.sub(r"[-.]", "_", sysconfig.get_platform())
            for path in sorted((tree / "flcmo_fast/kernels").iterdir()):
                files[path.relative_to(tree).as_posix()] = path.read_bytes()
    _write(Path(wheel_directory) / pure.replace(_PURE, tag), files, tag)
    return pure.replace(_PURE, tag)


def _build_kernels(tree: Path, cache: Path) -> str | None:
    """Build them in that copy of the package, and try them. Returns the cause of a failure."""
    level = processor()
    assert level is not None
    variables = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    paths = [str(tree), str(Path(__file__).parents[1]), *filter(None, [os.getenv("PYTHONPATH")])]
    variables |= {
        "PYTHONPATH": os.pathsep.join(paths),
        "NUMBA_CACHE_DIR": str(cache),
        "NUMBA_CPU_NAME": level,
        "NUMBA_CPU_FEATURES": PROCESSORS[level],
    }
    variables.pop("PYTHONOPTIMIZE", None)
    for module in ("builder.kernels", "builder.trial"):
        command = [sys.executable, "-m", module]
        done = subprocess.run(command, cwd=tree, env=variables, stderr=subprocess.PIPE, text=True)
        print(done.stderr, end="", file=sys.stderr)
        if done.returncode:
            last = done.stderr.strip().rpartition("\n")[2] or f"exit status {done.returncode}"
            return f"{module} failed ({last[:200]})"
    return None


def _write(path: Path, files: dict[str, bytes], tag: str) -> None:
    """A wheel ends with its metadata, and those with a RECORD of every file's digest."""
    (record,) = (name for name in files if name.endswith(".dist-info/RECORD"))
    description = record.replace("RECORD", "WHEEL")
    if tag != _PURE:
        text = files[description].decode().replace(_PURE, tag)
        files[description] = text.replace("Purelib: true", "Purelib: false").encode()
    names = sorted(files.keys() - {record}, key=lambda name: (".dist-info/" in name, name))
    digests = (base64.urlsafe_b64encode(hashlib.sha256(files[name]).digest()) for name in names)
    lines = [
        f"{name},sha256={digest.decode().rstrip('=')},{len(files[name])}"
        for name, digest in zip(names, digests, strict=True)
    ]
    files[record] = "\n".join([*lines, f"{record},,\n"]).encode()
    path.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w") as wheel:
        for name in [*names, record]:
            member = zipfile.ZipInfo(name)
            member.external_attr = 0o100644 << 16
            wheel.writestr(member, files[name], zipfile.ZIP_DEFLATED, 9)
