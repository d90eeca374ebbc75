"""Slow and obvious proxes, written apart from the package's. Each takes v and the step."""

import numpy as np
from scipy.optimize import brentq, isotonic_regression, lsq_linear, minimize_scalar


def elastic_net(v, step, l1, l2=0.0, lower=None, upper=None):
    shrunk = np.sign(v) * np.maximum(np.abs(v) - step * l1, 0) / (1 + step * l2)
    return shrunk if lower is None else np.clip(shrunk, lower, upper)


def group_l2(v, step, labels, weights):
    x = np.zeros_like(v)
    for label, weight in zip(sorted(set(labels)), weights, strict=True):
        members = np.array(labels) == label
        if (norm := np.linalg.norm(v[members])) > step * weight:
            x[members] = v[members] * (1 - step * weight / norm)
    return x


def simplex(v, step, total):
    levels = (np.cumsum(np.sort(v)[::-1]) - total) / np.arange(1, v.size + 1)
    return np.maximum(v - levels.max(), 0)


def l1_ball(v, step, radius):
    if np.abs(v).sum() <= radius:
        return v
    level = brentq(lambda t: np.maximum(np.abs(v) - t, 0).sum() - radius, 0, 1e9, xtol=1e-15)
    return elastic_net(v, 1.0, level)


def l2_ball(v, step, radius):
    return v * radius / max(np.linalg.norm(v), radius)


def total_variation(v, step, weights):
    """By its dual, a least squares problem in a box."""
    D, limits = np.diff(np.eye(v.size), axis=0), step * np.broadcast_to(weights, v.size - 1)
    D, limits = D[limits > 0], limits[limits > 0]
    return v - D.T @ lsq_linear(D.T, v, (-limits, limits), "bvls", tol=1e-15, max_iter=999).x


def nuclear(v, step, shape, weight):
    U, values, Vt = np.linalg.svd(v.reshape(shape), full_matrices=False)
    return ((U * np.maximum(values - step * weight, 0)) @ Vt).ravel()


def slope(v, step, weights):
    order, x = np.argsort(-np.abs(v)), np.empty_like(v)
    x[order] = isotonic_regression(np.abs(v)[order] - step * weights, increasing=False).x
    return np.sign(v) * np.maximum(x, 0)


def mcp_value(t, weight, gamma):
    return weight * t - t * t / (2 * gamma) if t <= gamma * weight else gamma * weight**2 / 2


def scad_value(t, weight, gamma):
    if t <= weight:
        return weight * t
    if t <= gamma * weight:
        return (2 * gamma * weight * t - t * t - weight**2) / (2 * (gamma - 1))
    return weight**2 * (gamma + 1) / 2


def searched(v, step, value, weights, gamma):
    """A one-dimensional search for how far each entry shrinks."""

    def one(entry, weight):
        def cost(cut):
            return value(abs(abs(entry) - cut), weight, gamma) + cut**2 / (2 * step)

        cut = minimize_scalar(cost, bounds=(-1, 1 + step * weight), options={"xatol": 1e-12}).x
        return entry - np.sign(entry) * cut

    return np.array([one(*pair) for pair in np.broadcast(v, weights)])


def relu_graph(v, step):
    """The paper's formula."""
    z, a = np.split(v, 2)
    off = (z <= 0) & (a <= (1 + np.sqrt(2)) * np.abs(z))
    z = np.where(off, z, np.maximum(0, (z + a) / 2))
    return np.r_[z, np.maximum(z, 0)]
