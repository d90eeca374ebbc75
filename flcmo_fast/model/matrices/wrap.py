"""Recognise how a matrix is stored."""

from typing import Any

import numpy as np

from flcmo_fast.model.checks import compressed, dense_matrix, require_finite, require_finite_entries
from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.model.matrices.dense import DenseMatrix
from flcmo_fast.model.matrices.distributed import DaskMatrix
from flcmo_fast.model.matrices.operator import OperatorMatrix
from flcmo_fast.model.matrices.sparse import SparseMatrix
from flcmo_fast.runtime.lazy import sp

SCANNED_AT_ONCE = 20_000  # entries; a larger matrix is scanned by the solve's first pass


def as_matrix(name: str, value: Any, scan: bool = True) -> DataMatrix:
    """Without `scan` the caller looks for NaN itself."""
    matrix: DataMatrix
    if type(value) is np.ndarray and not scan and value.size:
        return DenseMatrix(name, dense_matrix(name, value))
    if isinstance(value, DataMatrix):
        return value
    if hasattr(type(value), "stack_matrix"):
        return value.stack_matrix(name)
    if hasattr(type(value), "dims") and hasattr(value, "data"):  # xarray's, in memory or in Dask
        value = value.data
    if type(value) is not np.ndarray and sp.issparse(value):
        matrix = SparseMatrix(name, compressed(name, value))
        if scan and matrix.entries <= SCANNED_AT_ONCE:
            require_finite_entries(name, matrix.source)
    elif hasattr(value, "__dask_graph__"):
        matrix = DaskMatrix(name, value)
    elif hasattr(value, "rmatvec"):
        matrix = OperatorMatrix(name, value)
    else:
        matrix = DenseMatrix(name, dense_matrix(name, value))
        if scan and matrix.entries <= SCANNED_AT_ONCE:
            require_finite(name, matrix.source)
    if 0 in matrix.shape:
        raise ValueError(f"{name} must not be empty, but it has shape {matrix.shape}")
    return matrix
