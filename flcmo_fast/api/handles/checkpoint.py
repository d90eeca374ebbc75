"""A copy of all that one solve passes on to the next, so that compiled code can start afresh."""

import ctypes

import numpy as np

from flcmo_fast.api.handles.session import Session
from flcmo_fast.core.stages.polish import Polish
from flcmo_fast.linalg.vectors import copy
from flcmo_fast.runtime.jit import entry
from flcmo_fast.runtime.lowering import borrow
from flcmo_fast.runtime.record import Indices, Record, Vector


class Checkpoint(Record):
    addresses: Indices
    ends: Indices  # of each address's words in `words`, after a zero
    words: Vector


def new_checkpoint(session: Session) -> Checkpoint:
    """Of a session that has not iterated yet. Its records must keep their arrays from now on."""
    run = session.run
    parts: list[Record | np.ndarray] = [run, run.state, run.state.stack, run.plant.controller]
    parts += [run.tuner, run.anderson, run.certificate, run.finisher]
    if isinstance(run.finisher, Polish):
        parts.append(run.finisher.seen)
    if session.has_loss:
        parts.append(session.loss.link)
    views = [_words(part) for part in parts]
    return Checkpoint(
        addresses=np.array([view.ctypes.data for view in views], np.int64),
        ends=np.cumsum([0] + [view.size for view in views], dtype=np.int64),
        words=np.concatenate(views),
    )


def _words(part: Record | np.ndarray) -> Vector:
    if isinstance(part, np.ndarray):
        return part.view(np.float64)
    return np.frombuffer(memoryview((ctypes.c_char * ctypes.sizeof(part)).from_buffer(part)))


@entry
def roll_back(checkpoint: Checkpoint) -> None:
    ends = checkpoint.ends
    for k in range(checkpoint.addresses.size):
        saved = checkpoint.words[ends[k] : ends[k + 1]]
        copy(saved, borrow(checkpoint.addresses[k], saved.size))
