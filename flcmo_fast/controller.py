"""The gains of the controller v⁺ = Kv + Ly."""

from typing import Any

import numpy as np

from flcmo_fast.checks import real_array, require_finite
from flcmo_fast.kernels.record import Table

_NO_GAIN = np.zeros((1, 1))


def checked_gains(K: Any, L: Any, poles: Any, m: int) -> tuple[Table, Table]:
    """Stable gains for m rows: both 1×1, or both m×m."""
    if poles is not None:
        if K is not None or L is not None:
            raise ValueError("give either poles or K and L, not both")
        K, L = _from_poles(poles)
    if K is None and L is None:
        return _NO_GAIN, _NO_GAIN
    K, L = _gain("K", K, m), _gain("L", L, m)
    if K.shape != L.shape:
        K, L = (gain * np.eye(m) if gain.size == 1 else gain for gain in (K, L))
    size = len(K)
    closed_loop = np.block([[np.zeros((size, size)), np.eye(size)], [L, K]])
    if (radius := np.abs(np.linalg.eigvals(closed_loop)).max(initial=0.0)) >= 1.0 - 1e-12:
        name = "K and L" if poles is None else "poles"
        raise ValueError(f"{name} give an unstable controller: its spectral radius is {radius:.6g}")
    return K, L


def _gain(name: str, value: Any, m: int) -> Table:
    gain = np.array(real_array(name, 0.0 if value is None else value), np.float64, order="C")
    require_finite(name, gain)
    if gain.size != 1 and gain.shape != (m, m):
        raise ValueError(f"{name} must be a number or have shape {(m, m)}, not {gain.shape}")
    return gain.reshape(1, 1) if gain.size == 1 else gain


def _from_poles(poles: Any) -> tuple[float, float]:
    try:
        first, second = np.broadcast_to(np.asarray(poles, complex), 2)
    except (TypeError, ValueError):
        raise ValueError(f"poles must be one number or a pair, not {poles!r}") from None
    K, L = first + second, -first * second
    if not abs(K.imag) + abs(L.imag) <= 1e-12 or not np.isfinite(K):
        raise ValueError(f"poles must be finite, and real or conjugate, not {poles!r}")
    return K.real, L.real
