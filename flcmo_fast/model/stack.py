"""`hstack`: matrices side by side as users hold them, with their labels."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from flcmo_fast.model.checks import real_array
from flcmo_fast.model.labels import Axes, Axis, Labels, are_default, labels_of, match
from flcmo_fast.model.matrices.base import DataMatrix
from flcmo_fast.model.matrices.blocks import BlockMatrix
from flcmo_fast.model.matrices.wrap import as_matrix
from flcmo_fast.model.types import Array, MatrixLike
from flcmo_fast.pickles import FORMAT, restore
from flcmo_fast.runtime.lazy import sp

# Entries. A solve joins a smaller stack into one matrix, which costs less than its set-up.
_JOINED = 50_000


def hstack(blocks: Iterable[MatrixLike]) -> Stack:
    """Matrices side by side, without a copy. It is accepted wherever A or X is.

    Each block is read in place and in its own dtype, so genotypes of one byte each can stand beside
    float covariates. Blocks with labelled rows are matched by label, in the order of the first. If
    any block names its columns, the other columns are called x0, x1, … by their positions.

    Parameters
    ----------
    blocks : iterable of array_like, sparse matrix, DataFrame, LinearOperator or Dask array
        All with the same number of rows. A vector is one column.

    Returns
    -------
    matrix
        It has `shape`, `blocks` and `columns` (the names, or None), and takes ``X @ w`` and
        ``X[rows, columns]``. ``np.asarray(X)`` makes a dense float64 copy.

    Examples
    --------
    >>> X = fl.hstack([np.array([[1, 0], [0, 1], [0, 0]], np.int8), [0.0, 0.0, 2.0]])
    >>> X.shape
    (3, 3)
    >>> fl.lasso(X, [4, 0.5, -2], 1.0).x
    array([ 3.  ,  0.  , -0.75])
    """
    if not isinstance(blocks, Iterable) or hasattr(blocks, "shape") or isinstance(blocks, str):
        kind = type(blocks).__name__
        raise TypeError(f"blocks must be a list of matrices, such as [X, covariates], not a {kind}")
    axes: Axes = {}
    parts: list[Any] = []
    names: list[Labels | None] = []
    height = None
    for k, block in enumerate(blocks):
        rows, columns = _labels(block)
        order = None
        if rows is not None:
            order = match(axes, "samples", Axis(f"blocks[{k}]", rows, are_default(rows)))
        own = block.blocks if isinstance(block, Stack) else [_plain(f"blocks[{k}]", block)]
        if height not in (None, own[0].shape[0]):
            raise ValueError(
                f"blocks[{k}] must have {height} rows, as blocks[0] has, "
                f"but it has shape {np.shape(block)}"
            )
        height, start = own[0].shape[0], 0
        for part in own:
            parts.append(part if order is None else _rows_of(part, order))
            names.append(None if columns is None else columns[start : start + part.shape[1]])
            start += part.shape[1]
    if not any(part.shape[0] and part.shape[1] for part in parts):
        raise ValueError("blocks must hold at least one matrix that is not empty")
    rows = axes["samples"].labels if axes else None
    return Stack([part for part in parts if part.shape[1]], rows, _all_names(parts, names))


def _labels(block: Any) -> tuple[Labels | None, Labels | None]:
    """Those of its rows, and the names of its columns."""
    found = labels_of(block)
    if len(found) == 1:
        name = getattr(block, "name", None)
        return found[0], [name] if isinstance(name, str) else None
    rows, columns = found if len(found) == 2 else (None, None)
    return rows, None if columns is None or are_default(columns) else columns


def _plain(name: str, block: Any) -> Any:
    """A checked matrix without labels. It is copied only if it has no single array of numbers."""
    if hasattr(type(block), "dims") and hasattr(block, "data"):  # xarray's
        block = block.data
    if not (sp.issparse(block) or hasattr(block, "__dask_graph__") or hasattr(block, "rmatvec")):
        block = real_array(name, block)
    if getattr(block, "ndim", 2) == 1:
        block = block.reshape(-1, 1)
    if isinstance(block, np.ndarray) and block.ndim != 2:
        raise ValueError(f"{name} must be a matrix or a vector, but it has shape {block.shape}")
    return (
        block
        if isinstance(block, np.ndarray) or 0 in block.shape
        else as_matrix(name, block).source
    )


def _all_names(parts: list[Any], names: list[Labels | None]) -> list[Hashable] | None:
    if all(own is None for own in names):
        return None
    joined: list[Hashable] = []
    for part, own in zip(parts, names, strict=True):
        places = range(len(joined), len(joined) + part.shape[1])
        joined += [f"x{j}" for j in places] if own is None else list(own)
    return joined


def _rows_of(block: Any, rows: Any) -> Any:
    if not hasattr(block, "rmatvec"):
        return block[rows]
    from scipy.sparse.linalg import aslinearoperator

    picker = sp.eye_array(block.shape[0], format="csr")[rows]
    return aslinearoperator(picker) @ aslinearoperator(block)


def _columns_of(block: Any, columns: Array) -> Any:
    if columns.size == block.shape[1] and (columns == np.arange(columns.size)).all():
        return block
    if hasattr(block, "rmatvec"):
        return as_matrix("a block", block).restricted(columns)
    return block[:, columns]


class Stack:
    """What `hstack` returns."""

    ndim, dtype = 2, np.dtype(np.float64)

    def __init__(
        self, blocks: list[Any], index: Labels | None, columns: list[Hashable] | None
    ) -> None:
        self.blocks, self.index, self.columns = tuple(blocks), index, columns
        self.shape = int(blocks[0].shape[0]), sum(int(block.shape[1]) for block in blocks)

    @property
    def stack_labels(self) -> tuple[Labels | None, Labels | None]:
        """`labels_of` knows a stack by this."""
        return self.index, self.columns

    def stack_matrix(self, name: str) -> DataMatrix:
        """`as_matrix` knows a stack by this."""
        parts = [as_matrix(f"{name}.blocks[{k}]", block) for k, block in enumerate(self.blocks)]
        matrix = BlockMatrix(name, parts, self)
        if matrix.entries > _JOINED or matrix.is_remote or not matrix.has_entries:
            return matrix
        return as_matrix(name, matrix.restricted(np.arange(self.shape[1])))

    def __repr__(self) -> str:
        parts = (f"<{type(b).__name__} of shape {b.shape}, {b.dtype}>" for b in self.blocks)
        return f"hstack([{', '.join(parts)}])"

    def __reduce__(self) -> tuple[Any, ...]:
        labels = {"index": self.index, "columns": self.columns}
        return restore, (FORMAT, "hstack", {"blocks": list(self.blocks)}), labels

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("the blocks of a stack cannot be made one array without a copy")
        parts = [as_matrix("a block", block, scan=False) for block in self.blocks]
        table = BlockMatrix("the stack", parts).columns(np.arange(self.shape[1])).T
        return table if dtype is None else table.astype(dtype, copy=False)

    def __matmul__(self, other: Any) -> Array:
        factors = real_array("the factor", other)
        if factors.ndim not in (1, 2) or len(factors) != self.shape[1]:
            raise ValueError(f"a stack of shape {self.shape} cannot multiply shape {factors.shape}")
        matrix = self.stack_matrix("the stack")
        vectors = np.array(factors.T, np.float64, order="C", ndmin=2)
        products = np.array([matrix.times(x) for x in vectors]).T
        return products.reshape(self.shape[0], *factors.shape[1:])

    def __getitem__(self, key: Any) -> Any:
        """A stack of those rows and columns, by position. An integer gives a plain vector."""
        keys = [slice(None) if k is ... else k for k in (key if isinstance(key, tuple) else [key])]
        if not 1 <= len(keys) <= 2:
            raise IndexError(f"a stack has two dimensions, but {len(keys)} were indexed")
        rows, columns = (*keys, slice(None))[:2]
        single = [isinstance(k, numbers.Integral) for k in (rows, columns)]
        picked, chosen = (
            np.atleast_1d(np.arange(size)[k])
            for size, k in zip(self.shape, (rows, columns), strict=True)
        )
        if picked.ndim > 1 or chosen.ndim > 1:
            raise IndexError("a stack takes an integer, a slice, a mask or a list for each axis")
        starts = np.cumsum([0, *(block.shape[1] for block in self.blocks)])
        owners = starts.searchsorted(chosen, "right") - 1
        cuts = [0, *(np.diff(owners).nonzero()[0] + 1), chosen.size]
        blocks = [
            _columns_of(self.blocks[owners[a]], chosen[a:b] - starts[owners[a]])
            for a, b in itertools.pairwise(cuts if chosen.size else [])
        ] or [np.empty((self.shape[0], 0))]
        if not (isinstance(rows, slice) and rows == slice(None)):
            blocks = [_rows_of(b, rows if isinstance(rows, slice) else picked) for b in blocks]
        index: Any = self.index
        names = None if self.columns is None else [self.columns[j] for j in chosen]
        part = Stack(blocks, None if index is None else index[picked], names)
        if any(single):
            return np.asarray(part)[tuple(0 if one else slice(None) for one in single)]
        return part
