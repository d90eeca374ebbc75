"""A handle's records and arrays, laid out in one block that can be put at any address.

Kernels reach a record or an array through its Python object, of which they read only the data
pointer and the shape. The block holds just those parts of each object, at the same offsets.
"""

import ctypes
from typing import Any

import numpy as np

from flcmo_fast.linalg.svd import Svd
from flcmo_fast.model.user_code import UserMap
from flcmo_fast.runtime.gate import Head
from flcmo_fast.runtime.interrupt import Interrupt
from flcmo_fast.runtime.jit import ADDRESSES, Entry
from flcmo_fast.runtime.kinds import DATA_OFFSET, FUNCTION, SHAPE_OFFSET, Signature
from flcmo_fast.runtime.objects import Known
from flcmo_fast.runtime.record import Record
from flcmo_fast.runtime.sources import version

ALIGNMENT, WORD = 64, 8  # bytes


def reached(head: Head) -> list[Any]:
    """The records and arrays of a handle, in the order of their fields. It must need no Python."""
    found: list[Any] = [head]
    seen = {id(head)}
    for record in (thing for thing in found if isinstance(thing, Record)):
        if reason := _obstacle(record):
            raise ValueError(f"this problem cannot be exported, since {reason}")
        for part in _parts(record).values():
            if isinstance(part, Record | np.ndarray) and id(part) not in seen:
                seen.add(id(part))
                found.append(part)
    return found


def _obstacle(record: Record) -> str | None:
    if isinstance(record, Svd):
        return "Nuclear needs LAPACK"
    if isinstance(record, UserMap):
        return "a function of your own, in a Smooth, a Prox or a Nonlinear, needs Python"
    if FUNCTION in record._field_kinds.values() and not isinstance(record, Interrupt):
        return "a matrix that is an operator or a Dask array needs Python"
    if any(version(entry.py_func) is None for entry, _ in _functions(record).values()):
        return f"the code of {type(record).__name__} is not in the package's source files"
    return None


def _word(record: Record, offset: int) -> int:
    return ctypes.c_size_t.from_buffer(record, offset).value


def _parts(record: Record) -> dict[int, Any]:
    """What its references point to, by their offsets."""
    offsets = (record._offsets[name] for name in record._references)
    return {offset: ctypes.py_object.from_buffer(record, offset).value for offset in offsets}


def _functions(record: Record) -> dict[int, tuple[Entry, Signature]]:
    fields = [method.field for method in record._virtuals.values()]
    offsets = [record._offsets[name] for name in fields + ["call"] * isinstance(record, Head)]
    return {offset: ADDRESSES[address] for offset in offsets if (address := _word(record, offset))}


class Image:
    """The block begins with the handle's own struct. Nothing in it depends on an address."""

    def __init__(self, head: Head) -> None:
        self.block = bytearray()
        self.pointers: list[int] = []  # the offsets of words that hold an offset
        self.functions: dict[int, tuple[Entry, Signature]] = {}  # by the offsets of their words
        things = reached(head)
        records = [thing for thing in things if isinstance(thing, Record)]
        arrays = [thing for thing in things if isinstance(thing, np.ndarray)]
        # `Known` holds addresses in this process, which only calls from Python read.
        data = {id(r): self._add(bytes(type(r)() if isinstance(r, Known) else r)) for r in records}
        data |= self._add_entries(arrays)
        objects = {id(thing): self._add_object(thing, data[id(thing)]) for thing in things}
        unset = self._add(bytes(SHAPE_OFFSET + WORD))
        for record in records:
            for offset, part in _parts(record).items():
                self._point(data[id(record)] + offset, objects.get(id(part), unset))
            for offset, function in _functions(record).items():
                self._write(data[id(record)] + offset, 0)
                self.functions[data[id(record)] + offset] = function
        self._add(b"", ALIGNMENT)

    def _add(self, content: bytes, alignment: int = WORD) -> int:
        self.block += bytes(-len(self.block) % alignment) + content
        return len(self.block) - len(content)

    def _write(self, offset: int, value: int) -> None:
        self.block[offset : offset + WORD] = np.uint64(value).tobytes()

    def _point(self, offset: int, target: int) -> None:
        self._write(offset, target)
        self.pointers.append(offset)

    def _add_object(self, thing: Any, data: int) -> int:
        if isinstance(thing, Record):
            start = self._add(bytes(DATA_OFFSET + WORD))
        else:
            shape = np.array(thing.shape, np.int64).tobytes()
            start = self._add(bytes(SHAPE_OFFSET + WORD) + shape)
            self._point(start + SHAPE_OFFSET, start + SHAPE_OFFSET + WORD)
        self._point(start + DATA_OFFSET, data)
        return start

    def _add_entries(self, arrays: list[Any]) -> dict[int, int]:
        """Arrays that overlap go on sharing their memory. Returns where each one's entries are."""
        spans: dict[int, list[int]] = {}  # the start and end of the memory that an array lies in
        span = [0, 0]
        for array in sorted((a for a in arrays if a.size), key=lambda array: array.ctypes.data):
            start = array.ctypes.data
            span = span if start < span[1] else [start, start]
            span[1] = max(span[1], start + array.nbytes)
            spans[id(array)] = span
        placed, data = {}, {id(array): 0 for array in arrays}
        for array in (array for array in arrays if array.size):
            start, end = spans[id(array)]
            if start not in placed:
                memory = (ctypes.c_char * (end - start)).from_address(start)
                placed[start] = self._add(bytes(memory), ALIGNMENT)
            data[id(array)] = placed[start] + array.ctypes.data - start
        return data
