"""A large dense factor whose correction is split among threads. It serves one run only."""

import numpy as np

from flcmo_fast.core.interfaces import Factor
from flcmo_fast.linalg.dense import add_rows
from flcmo_fast.linalg.vectors import copy, fill
from flcmo_fast.model.affine.dense import DenseFactor, project_rows
from flcmo_fast.runtime.record import Matrix, Vector
from flcmo_fast.runtime.sharing import PIECES, Job, complete, new_board

_SHARED_FROM = 200_000  # entries


class _Blocks(Job):
    B: Matrix
    p: Vector
    offset: Vector
    multipliers: Vector
    gradients: Matrix  # of each block of rows
    gain: float

    def work(self, piece: int) -> None:
        start, stop = piece * len(self.B) // PIECES, (piece + 1) * len(self.B) // PIECES
        offset, multipliers = self.offset[start:stop], self.multipliers[start:stop]
        project_rows(self.B, start, self.p, offset, self.gain, multipliers, self.gradients[piece])


class _SharedFactor(DenseFactor):
    job: Job
    blocks: _Blocks  # the same record
    ones: Vector

    def project(
        self,
        p: Vector,
        offset: Vector,
        step: float,
        multipliers: Vector,
        constraint_gradient: Vector,
        scratch: Vector,
    ) -> None:
        blocks = self.blocks
        copy(p, blocks.p)
        copy(offset, blocks.offset)
        copy(multipliers, blocks.multipliers)
        blocks.gain = 1.0 / step
        complete(self.job)
        copy(blocks.multipliers, multipliers)
        fill(constraint_gradient, 0.0)
        add_rows(blocks.gradients, self.ones, constraint_gradient, 0)


def shared(factor: Factor) -> tuple[Factor, Job | None]:
    """The factor for a run to use, and its job if it has one."""
    if type(factor) is not DenseFactor or factor.B.size < _SHARED_FROM or factor.rank < 4 * PIECES:
        return factor, None
    B, (rank, n) = factor.B, factor.B.shape
    job = _Blocks(
        board=new_board(),
        B=B,
        p=np.empty(n),
        offset=np.empty(rank),
        multipliers=np.empty(rank),
        gradients=np.empty((PIECES, n)),
    )
    parts = {key: getattr(factor, key) for key in DenseFactor._references}
    return _SharedFactor(
        rank=rank, scratch_size=rank, job=job, blocks=job, ones=np.ones(PIECES), **parts
    ), job
