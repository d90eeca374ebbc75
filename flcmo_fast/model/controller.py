"""The controller v⁺ = Kv + Ly: its design, and the checks on its gains."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flcmo_fast.model.checks import real_array, require_finite, scalar
from flcmo_fast.model.labels import Axes, align
from flcmo_fast.pickles import Stored
from flcmo_fast.runtime.lazy import la
from flcmo_fast.runtime.record import Matrix

_NO_GAIN = np.zeros((1, 1))
_MARGIN = 0.95  # the inequality is strict, so a design claims this share of its best decay rate


@dataclass(frozen=True, eq=False)
class ControllerDesign(Stored):
    """What `design_controller` returns: gains for `solve`, and the proof that they are stable.

    Attributes
    ----------
    K, L : float or ndarray
    N, Q : ndarray
        (y, v)⁺ = N(y, v), and NQNᵀ − (1 − decay)Q ≺ 0 with Q ≻ 0. If K and L are numbers, N and Q
        are 2×2 and hold for each row of C on its own.
    spectral_radius, decay : float
    """

    K: float | Matrix
    L: float | Matrix
    N: Matrix
    Q: Matrix
    spectral_radius: float
    decay: float


def design_controller(
    poles: ArrayLike | None = None,
    *,
    decay: float | None = None,
    K: ArrayLike | None = None,
    L: ArrayLike | None = None,
) -> ControllerDesign:
    """Design the controller from its poles or from a decay rate, or analyse given gains.

    Parameters
    ----------
    poles : complex or pair of complex, optional
        A double pole, or a real or conjugate pair, inside the unit circle.
    decay : float, optional
        The paper's rₑ in (0, 1): each step multiplies ‖(y, v)‖², in the norm of Q⁻¹, by 1 − rₑ or
        less. Alone it chooses the poles. Beside poles or gains it is checked against them, and its
        default is nearly the best that they allow.
    K, L : float or square array_like, optional
        The gains, in place of poles.

    Returns
    -------
    ControllerDesign

    Examples
    --------
    >>> design = fl.design_controller(poles=(0.5, 0.25))
    >>> design.K, design.L
    (0.75, -0.125)
    """
    if decay is not None and (decay := scalar("decay", decay, 0.0, strict=True)) >= 1.0:
        raise ValueError(f"decay must be under 1, not {decay}")
    if poles is None and K is None and L is None:
        if decay is None:
            raise ValueError("give poles, decay, or K and L")
        slower = _MARGIN * math.sqrt(1.0 - decay)
        poles = slower, 0.5 * slower  # apart, so that Q is well conditioned
    shapes = [real_array(*gain).shape for gain in (("K", K), ("L", L)) if gain[1] is not None]
    K, L = checked_gains(K, L, poles, max((shape[0] for shape in shapes if shape), default=1))
    N = _closed_loop(K, L)
    radius = _radius(N) if poles is None else float(np.abs(np.asarray(poles, complex)).max())
    best = 1.0 - radius**2
    decay = _MARGIN * best if decay is None else decay
    if decay >= best:
        raise ValueError(
            f"decay must be under {best:.6g} for a spectral radius of {radius:.6g}, not {decay}"
        )
    gains = (K.item(), L.item()) if K.size == 1 else (K, L)
    return ControllerDesign(gains[0], gains[1], N, _lyapunov(K, L, decay), radius, decay)


def _lyapunov(K: Matrix, L: Matrix, decay: float) -> Matrix:
    """Q, from a Lyapunov equation for N/σ with σ² = 1 − decay, balanced by measuring v in σ."""
    sigma = math.sqrt(1.0 - decay)
    N = _closed_loop(K / sigma, L / sigma**2)
    Q = la.solve_discrete_lyapunov(N, np.eye(len(N)))
    Q, units = 0.5 * (Q + Q.T), np.repeat([1.0, sigma], len(K))
    if not min(np.linalg.eigvalsh(Q)[0], np.linalg.eigvalsh(Q - N @ Q @ N.T)[0]) > 0.0:
        raise ValueError(f"decay = {decay} is so near its limit that rounding spoils Q; lower it")
    return Q * np.outer(units, units)


def checked_gains(
    K: ArrayLike | None, L: ArrayLike | None, poles: ArrayLike | None, m: int
) -> tuple[Matrix, Matrix]:
    """Stable gains for m rows: both 1×1, or both m×m."""
    if poles is not None:
        if K is not None or L is not None:
            raise ValueError("give either poles or K and L, not both")
        K, L = _from_poles(poles)
    if K is None and L is None:
        return _NO_GAIN, _NO_GAIN
    axes: Axes = {}
    K = _gain("K", align(axes, "K", K, "equations", "equations"), m)
    L = _gain("L", align(axes, "L", L, "equations", "equations"), m)
    if K.shape != L.shape:
        K, L = (gain * np.eye(m) if gain.size == 1 else gain for gain in (K, L))
    if (radius := _radius(_closed_loop(K, L))) >= 1.0 - 1e-12:
        name = "K and L" if poles is None else "poles"
        raise ValueError(f"{name} give an unstable controller: its spectral radius is {radius:.6g}")
    return K, L


def _closed_loop(K: Matrix, L: Matrix) -> Matrix:
    return np.block([[np.zeros_like(K), np.eye(len(K))], [L, K]])


def _radius(N: Matrix) -> float:
    return float(np.abs(np.linalg.eigvals(N)).max(initial=0.0))


def _gain(name: str, value: ArrayLike | None, m: int) -> Matrix:
    gain = np.array(real_array(name, 0.0 if value is None else value), np.float64, order="C")
    require_finite(name, gain)
    if gain.size != 1 and gain.shape != (m, m):
        raise ValueError(f"{name} must be a number or have shape {(m, m)}, not {gain.shape}")
    return gain.reshape(1, 1) if gain.size == 1 else gain


def _from_poles(poles: ArrayLike) -> tuple[float, float]:
    try:
        first, second = np.broadcast_to(np.asarray(poles, complex), 2)
    except (TypeError, ValueError):
        raise ValueError(f"poles must be one number or a pair, not {poles!r}") from None
    K, L = first + second, -first * second
    if not abs(K.imag) + abs(L.imag) <= 1e-12 or not np.isfinite(K):
        raise ValueError(f"poles must be finite, and real or conjugate, not {poles!r}")
    return K.real, L.real
