"""The nuclear norm."""

import math

import numpy as np

from flcmo_fast.core.face import OPERATOR, Face, free, new_group
from flcmo_fast.core.interfaces import ProxTerm
from flcmo_fast.linalg.dense import add_rows, row_products
from flcmo_fast.linalg.svd import Svd, decompose, new_svd
from flcmo_fast.linalg.vectors import add_multiple, fill, scale
from flcmo_fast.model.checks import matrix_shape, scalar
from flcmo_fast.model.prox.base import NormProx, Penalty
from flcmo_fast.runtime.record import Matrix, Vector


class _SingularShrinkage(NormProx):
    svd: Svd
    weight: float
    first: int  # of its clusters in the face
    step: float  # of the prox that gave the face
    turned: Matrix  # UᵀH
    core: Matrix  # UᵀHV
    mixed: Vector
    spectra: Matrix

    def prox(self, point: Vector, steps: Vector, out: Vector) -> None:
        if not decompose(self.svd, point):
            fill(out, math.nan)
            return
        left, values, right = self.svd.left, self.svd.values, self.svd.right
        threshold, columns = steps[0] * self.weight, right.shape[1]
        fill(out, 0.0)
        for i in range(len(left)):
            row = out[i * columns : (i + 1) * columns]
            for k in range(values.size):
                if values[k] <= threshold:
                    break
                share = left[i, k] * (values[k] - threshold)
                for j in range(columns):
                    row[j] += share * right[k, j]

    def face(self, point: Vector, steps: Vector, x: Vector, face: Face, offset: int) -> bool:
        left, values, right = self.svd.left, self.svd.values, self.svd.right
        self.first, self.step, columns = face.count, steps[0], right.shape[1]
        rank = 0
        while rank < values.size and values[rank] > steps[0] * self.weight:
            rank += 1
        for i in range(len(left)):
            slopes = self.turned[0]  # a row of weight·UVᵀ
            fill(slopes, 0.0)
            add_rows(right, left[i][:rank], slopes, 0)
            for j in range(columns):
                free(face, offset + i * columns + j, self.weight * slopes[j], 0.0, 1.0)
        new_group(face, self.first, OPERATOR)
        face.dimension += rank - x.size
        return True

    def face_root(self, face: Face, w: Vector) -> None:
        """The Jacobian scales the symmetric and the skew part of UᵀHV, and the rest of H.

        Each factor is a divided difference of the shrunken singular values x over z = x + step·ξ.
        """
        left, values, right = self.svd.left, self.svd.values, self.svd.right
        turned, core, mixed = self.turned, self.core, self.mixed
        x, z, alone, along = self.spectra[0], self.spectra[1], self.spectra[2], self.spectra[3]
        rank, columns = right.shape
        for a in range(rank):
            x[a] = max(values[a] - self.step * self.weight, 0.0)
            z[a] = x[a] + face.scale[self.first] ** 2 * min(values[a] / self.step, self.weight)
            alone[a] = math.sqrt(x[a] / z[a]) if x[a] > 0.0 else 0.0
            fill(turned[a], 0.0)
            for i in range(len(left)):
                add_multiple(w[self.first + i * columns :][:columns], left[i, a], turned[a])
            row_products(right, turned[a], core[a], 0, rank)
        for a in range(rank):
            for b in range(rank):
                even = odd = 0.0
                if x[a] + x[b] > 0.0:
                    smooth = min(x[a], x[b]) > 0.0
                    even = 1.0 if smooth else math.sqrt((x[a] - x[b]) / (z[a] - z[b]))
                    odd = math.sqrt((x[a] + x[b]) / (z[a] + z[b]))
                own = 0.5 * (even + odd) - alone[a] - alone[b]
                mixed[b] = own * core[a, b] + 0.5 * (even - odd) * core[b, a]
            scale(turned[a], alone[a])
            add_rows(right, mixed, turned[a], 0)
        for i in range(len(left)):
            row = w[self.first + i * columns :][:columns]
            row_products(right, row, along, 0, rank)
            for a in range(rank):
                along[a] *= alone[a]
            fill(row, 0.0)
            add_rows(right, along, row, 0)
            add_rows(turned, left[i], row, 0)

    def value(self, x: Vector) -> float:
        if not decompose(self.svd, x):
            return math.nan
        total = 0.0
        for k in range(self.svd.values.size):
            total += self.svd.values[k]
        return self.weight * total

    def dual_scale(self, v: Vector) -> float:
        if not decompose(self.svd, v):
            return 0.0
        return self.weight / self.svd.values[0] if self.svd.values[0] > self.weight else 1.0


class Nuclear(Penalty):
    """g(x) = weight·(the sum of the singular values of x.reshape(shape)).

    Parameters
    ----------
    shape : (int, int)
        Of the matrix that x holds row by row.
    weight : float

    Examples
    --------
    >>> fl.Nuclear((2, 2), 1.0).prox([3, 3, 3, 3])
    array([2.5, 2.5, 2.5, 2.5])
    """

    sized_by = "shape"

    def __init__(self, shape: tuple[int, int], weight: float) -> None:
        self.shape = matrix_shape(shape)
        self.weight = scalar("weight", weight, 0.0)
        self.size, self.coercive = math.prod(self.shape), self.weight > 0.0
        self.cost = 20.0 * self.size * min(self.shape)

    def record(self, n: int) -> ProxTerm:
        rank = min(self.shape)
        return _SingularShrinkage(
            svd=new_svd(*self.shape),
            weight=self.weight,
            turned=np.empty((rank, self.shape[1])),
            core=np.empty((rank, rank)),
            mixed=np.empty(rank),
            spectra=np.empty((4, rank)),
        )
