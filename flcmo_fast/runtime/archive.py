"""Static libraries in the `ar` format, without dates or owners. They need no tool to write."""

import struct
from collections.abc import Mapping
from typing import NamedTuple

_MAGIC, _HEADER = b"!<arch>\n", 60


class Member(NamedTuple):
    code: bytes  # an object file
    symbols: tuple[str, ...]  # that it defines


def _entry(name: str, data: bytes) -> bytes:
    header = f"{name:<16}{0:<12}{0:<6}{0:<6}{644:<8}{len(data):<10}`\n"
    return header.encode() + data + b"\n" * (len(data) & 1)


def pack(members: Mapping[str, Member]) -> bytes:
    """The first entry is the linker's index: a count, each symbol's offset, then their names."""
    ordered = [members[key] for key in sorted(members)]
    entries = [_entry(f"{k}.o/", member.code) for k, member in enumerate(ordered)]
    symbols = [symbol for member in ordered for symbol in member.symbols]
    names = "".join(f"{symbol}\0" for symbol in symbols).encode()
    place, offsets = len(_MAGIC) + len(_entry("/", bytes(4 + 4 * len(symbols)) + names)), []
    for member, entry in zip(ordered, entries, strict=True):
        offsets += [place] * len(member.symbols)
        place += len(entry)
    index = struct.pack(f">{1 + len(offsets)}I", len(offsets), *offsets) + names
    return b"".join([_MAGIC, _entry("/", index), *entries])


def unpack(archive: bytes) -> dict[str, Member]:
    """The members of what `pack` wrote, by their first symbols; none for any other file."""

    def data(place: int) -> bytes:
        size = int(archive[place + 48 : place + 58])
        return archive[place + _HEADER : place + _HEADER + size]

    try:
        index, found = data(len(_MAGIC)), dict[int, list[str]]()
        (count,) = struct.unpack_from(">I", index)
        names = index[4 + 4 * count :].decode().split("\0")
        for offset, name in zip(struct.unpack_from(f">{count}I", index, 4), names, strict=False):
            found.setdefault(offset, []).append(name)
        members = {own[0]: Member(data(offset), tuple(own)) for offset, own in found.items()}
    except (ValueError, struct.error):
        return {}
    return members if pack(members) == archive else {}
