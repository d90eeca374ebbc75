"""A trained network."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.model.checks import dense_matrix, real_array, require_finite
from flcmo_fast.model.labels import Labelled, align, labels_of
from flcmo_fast.runtime.record import Matrix, Vector


def checked_inputs(u: ArrayLike) -> Matrix:
    """A row for each sample; a vector holds one feature."""
    array = real_array("u", u)
    array = dense_matrix("u", array.reshape(-1, 1) if array.ndim <= 1 else array).astype(np.float64)
    require_finite("u", array)
    return array


@dataclass(eq=False, repr=False)
class Network(Labelled):
    """The function u ↦ max(u·w1 + b1, 0)·w2 + b2, as `train` returns it.

    Attributes
    ----------
    w1 : ndarray, shape (features, neurons)
    b1, w2 : ndarray, shape (neurons,)
    b2 : float
    """

    _documented = ("predict",)

    w1: Matrix
    b1: Vector
    w2: Vector
    b2: float

    def predict(self, u: ArrayLike) -> Vector:
        """The output for each sample.

        Parameters
        ----------
        u : array_like, shape (samples, features), or (samples,) for one feature
            Labelled columns are matched to those that `train` saw.

        Returns
        -------
        ndarray, shape (samples,)
        """
        if len(labels_of(u)) == 2:
            u = align(self.axes.copy(), "u", u, None, "variables")
        inputs = checked_inputs(u)
        if inputs.shape[1] != len(self.w1):
            raise ValueError(f"u must have {len(self.w1)} columns, but it has shape {np.shape(u)}")
        return np.maximum(inputs @ self.w1 + self.b1, 0.0) @ self.w2 + self.b2

    def __repr__(self) -> str:
        return "<Network: {} inputs, {} neurons>".format(*self.w1.shape)
