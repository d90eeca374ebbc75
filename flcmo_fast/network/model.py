"""A trained network."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from flcmo_fast.model.checks import real_array, require_finite, table
from flcmo_fast.pickles import Stored
from flcmo_fast.runtime.record import Matrix, Vector


def checked_inputs(u: Any) -> Matrix:
    """A row for each sample; a vector holds one feature."""
    array = real_array("u", u)
    array = table("u", array.reshape(-1, 1) if array.ndim <= 1 else array).astype(np.float64)
    require_finite("u", array)
    return array


@dataclass(eq=False, repr=False)
class Network(Stored):
    """u ↦ max(u·w1 + b1, 0)·w2 + b2, where w1 has a row for each feature."""

    w1: Matrix
    b1: Vector
    w2: Vector
    b2: float

    def predict(self, u: Any) -> Vector:
        """The output for each row of u, or for each entry if there is one feature."""
        inputs = checked_inputs(u)
        if inputs.shape[1] != len(self.w1):
            raise ValueError(f"u must have {len(self.w1)} columns, but it has shape {np.shape(u)}")
        return np.maximum(inputs @ self.w1 + self.b1, 0.0) @ self.w2 + self.b2

    def __repr__(self) -> str:
        return "<Network: {} inputs, {} neurons>".format(*self.w1.shape)
