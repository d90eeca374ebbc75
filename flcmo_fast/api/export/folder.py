"""Write an export beside any others, and over no file of the user's own."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from flcmo_fast.api.export.image import Image, reached
from flcmo_fast.api.export.library import machine_code
from flcmo_fast.api.export.text import MARK, build_files, c_files
from flcmo_fast.compiled import get_include
from flcmo_fast.runtime.allocator import zeroed_memory
from flcmo_fast.runtime.archive import pack, unpack
from flcmo_fast.runtime.built import ARCHIVE
from flcmo_fast.runtime.gate import Head

_HEADER = "flcmo_fast.h"
_C_HEADERS = """assert complex ctype errno features fenv float inttypes limits locale math pthread
setjmp signal stdalign stdarg stdatomic stdbool stddef stdint stdio stdlib string strings threads
time unistd wchar"""


def export(
    head: Head, fresh_head: Callable[[], Head], folder: str | os.PathLike[str], name: str
) -> None:
    """`fresh_head` makes the same handle in new memory throughout, whose scratch space is zero."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, but it is of type {type(name).__name__}")
    if not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name) or name.lower().startswith("flcmo"):
        raise ValueError(
            "name must be a letter and then letters, digits or underscores, and must not begin "
            f"with flcmo, but it is {name!r}"
        )
    if name in _C_HEADERS.split():
        raise ValueError(f"name must not be {name!r}, since its header would hide C's <{name}.h>")
    folder = Path(folder)
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file, so it cannot hold an export")
    for path in (folder / f"{name}.c", folder / f"{name}.h"):
        if _is_foreign(path):
            raise FileExistsError(f"{path} is no earlier export; choose another name or folder")
    reached(head)  # which refuses what needs Python, before any of that is copied
    with zeroed_memory():
        head = fresh_head()
    image = Image(head)
    code = machine_code(list(dict.fromkeys(image.functions.values())))
    others = [p.stem for p in folder.glob("*.c") if p.stem != name and not _is_foreign(p)]
    members = code.members
    if others and (folder / ARCHIVE).exists():  # they may need code that this one does not
        members = unpack((folder / ARCHIVE).read_bytes()) | members
    texts = c_files(name, image, code, head.n, head.m)
    for file, text in build_files(sorted([name, *others])).items():
        if not _is_foreign(folder / file):
            texts[file] = text
    files = {file: text.encode() for file, text in texts.items()}
    files |= {ARCHIVE: pack(members), _HEADER: (Path(get_include()) / _HEADER).read_bytes()}
    _write(folder, files)


def _is_foreign(path: Path) -> bool:
    if not path.is_file():
        return path.exists()
    with path.open("rb") as file:
        return MARK.encode() not in file.readline(200)


def _write(folder: Path, files: dict[str, bytes]) -> None:
    """All are written before any is replaced, so a full disk leaves an earlier export whole."""
    folder.mkdir(parents=True, exist_ok=True)
    unfinished = {file: folder / f".{file}.{os.getpid()}.tmp" for file in files}
    try:
        for file, content in files.items():
            unfinished[file].write_bytes(content)
        for file, path in unfinished.items():
            path.replace(folder / file)
    finally:
        for path in unfinished.values():
            path.unlink(missing_ok=True)
