"""The machine code that an image points to, as the members of libflcmo.a."""

from collections.abc import Collection
from typing import NamedTuple

from flcmo_fast.runtime.archive import Member, unpack
from flcmo_fast.runtime.built import ARCHIVE, FOLDER, library_with
from flcmo_fast.runtime.jit import Entry
from flcmo_fast.runtime.kinds import Signature
from flcmo_fast.runtime.sources import c_symbol, symbol_of

_LEVELS = {"x86-64-v3": ["avx2", "fma", "bmi2"], "x86-64-v4": ["avx2", "fma", "bmi2", "avx512f"]}


class Code(NamedTuple):
    members: dict[str, Member]
    names: dict[tuple[Entry, Signature], str]  # the symbol that a record points to
    features: list[str]  # that an x86 processor needs, as GCC names them


def machine_code(functions: Collection[tuple[Entry, Signature]]) -> Code:
    """All the built kernels. Without them, just what these need, for this machine's processor."""
    symbols = {task: symbol_of(task[0].py_func, task[1]) or "" for task in functions}
    libraries = list(map(library_with, symbols.values()))
    if all(libraries) and libraries[0]:
        members, features = unpack((FOLDER / ARCHIVE).read_bytes()), _LEVELS[libraries[0].processor]
        if not members:
            raise OSError(f"{FOLDER / ARCHIVE} is damaged; reinstall the package")
    else:
        from flcmo_fast.runtime.compiler.linking import object_files, stubs, target

        members = {stubs().symbols[0]: stubs()}
        for entry, kinds in symbols:
            compiled = entry.compiled(kinds)
            symbols[entry, kinds] = compiled.fndesc.llvm_func_name
            members |= object_files(compiled, entry.from_c, members)
        _, processor, flags = target()
        known = [name for name in _LEVELS["x86-64-v4"] if f"+{name}" in flags.split(",")]
        features = _LEVELS.get(processor, known)
    names = {task: c_symbol(name) if task[0].from_c else name for task, name in symbols.items()}
    return Code(members, names, features)
