"""What the losses for labels ±1 have in common."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.model.smooth.loss import Loss
from flcmo_fast.model.types import MatrixLike
from flcmo_fast.runtime.record import Vector


class TwoClassLoss(Loss):
    def __init__(
        self,
        A: MatrixLike,
        y: ArrayLike,
        *,
        sample_weight: ArrayLike | None = None,
        intercept: bool = False,
    ) -> None:
        super().__init__(A, "y", y, sample_weight, intercept)
        wrong = np.abs(self.y) != 1.0
        if wrong.any():
            i = wrong.argmax()
            hint = "; for labels 0 and 1 pass 2 * y - 1" if np.isin(self.y, (0, 1)).all() else ""
            raise ValueError(f"y must hold -1 and +1 only, but y[{i}] is {self.y[i]}{hint}")
        if self.intercept and 0.0 in self._class_weights():
            weighted = "" if self.sample_weight is None else " with a positive sample_weight"
            raise ValueError(
                f"y has one class only{weighted}, so no finite intercept is the best; "
                "give samples of both classes, or intercept=False"
            )

    @property
    def y(self) -> Vector:
        return self._target

    def _class_weights(self) -> tuple[float, float]:
        return self.row_weights[self.y < 0.0].sum(), self.row_weights[self.y > 0.0].sum()
