"""One product of the loop, shared among threads without the GIL.

A job is cut into a fixed number of pieces, so its bits do not depend on who takes which. The
loop's thread takes pieces too and waits only for those already begun, so the job is completed
even if no helper thread runs.
"""

import platform
from typing import Any

import numpy as np

from flcmo_fast.runtime.jit import entry, intrinsic, kernel
from flcmo_fast.runtime.lazy import cgutils, ir, types
from flcmo_fast.runtime.record import Indices, Record, virtual

PIECES = 8
_NEXT, _DONE, DISMISSED = 0, 16, 32  # places on the board, a cache line or more apart
_PATIENCE = 50_000  # idle turns, a few milliseconds, after which a helper leaves


class Job(Record):
    board: Indices

    @virtual
    def work(self, piece: int) -> None:
        """Do one of the `PIECES`."""


def new_board() -> Indices:
    board = np.zeros(DISMISSED + 1, np.int64)
    board[_NEXT] = PIECES
    return board


def _atomic(operation: str) -> Any:
    @intrinsic
    def access(typingctx: Any, board: Any, place: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            cell = builder.gep(context.make_array(board)(context, builder, args[0]).data, [args[1]])
            if operation == "load":
                return builder.load_atomic(cell, "seq_cst", 8, typ=args[2].type)
            return builder.atomic_rmw(operation, cell, args[2], "seq_cst")

        return types.int64(board, types.intp, types.int64), generate

    return access


_read, _write, _add = map(_atomic, ("load", "xchg", "add"))


@intrinsic
def _pause(typingctx: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if platform.machine().lower() in ("x86_64", "amd64"):
            kind = ir.FunctionType(ir.VoidType(), [])
            builder.call(
                cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse2.pause"), []
            )
        return context.get_dummy_value()

    return types.none(), generate


@kernel
def _take(job: Job) -> bool:
    """Do a piece, if one is left."""
    piece = PIECES if _read(job.board, _NEXT, 0) >= PIECES else _add(job.board, _NEXT, 1)
    if piece >= PIECES:
        _pause()
        return False
    job.work(piece)
    _add(job.board, _DONE, 1)
    return True


@kernel
def complete(job: Job) -> None:
    """Do the whole job, together with any helper threads."""
    _write(job.board, _DONE, 0)
    _write(job.board, _NEXT, 0)
    while _read(job.board, _DONE, 0) < PIECES:
        _take(job)


@entry
def assist(job: Job, other: Job) -> None:
    """Take pieces of either job, until the first is dismissed."""
    idle = 0
    while idle < _PATIENCE and _read(job.board, DISMISSED, 0) == 0:
        idle = 0 if _take(job) or _take(other) else idle + 1
