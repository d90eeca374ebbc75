"""Each gradient of `Solver.vjp` beside central differences of new solves."""

import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl

STEP, TOLERANCE = 1e-6, 1e-5


def _direction(name, value, random):
    if sp.issparse(value):
        direction = sp.csr_array(value, copy=True)
        direction.data = random.standard_normal(direction.nnz)
    else:
        direction = random.standard_normal(np.shape(value)) * np.isfinite(value)
    return (direction + direction.T) / 2 if name == "W" else direction


def read(gradient, name):
    """The name weight1 stands for the second of several weights."""
    if name[-1].isdigit():
        return getattr(gradient, name[:-1])[int(name[-1])]
    return getattr(gradient, name)


def solver_for(terms, data, **options):
    """`terms` makes f and g from the data."""
    rows = {name: data.get(name) for name in "CdGh"}
    return fl.Solver(*terms(data), **rows, **options)


def check(terms, data, seed=0, solver=None, **options):
    """Along a random direction for each datum. Returns the result, and the slopes by name."""
    random = np.random.default_rng(seed)
    solver = solver or solver_for(terms, data, **options)
    result = solver.solve()
    v = random.standard_normal(result.x.size)
    gradient, slopes = solver.vjp(v), {}
    for name, value in data.items():
        found, direction = read(gradient, name), _direction(name, value, random)
        assert np.shape(found) == np.shape(value) and sp.issparse(found) == sp.issparse(value), name
        ends = [
            solver_for(terms, data | {name: value + step * direction}, tol=1e-12).solve().x
            for step in (STEP, -STEP)
        ]
        wanted = slopes[name] = v @ (ends[0] - ends[1]) / (2 * STEP)
        slope = np.sum(found * direction)
        assert abs(slope - wanted) <= TOLERANCE * max(abs(wanted), 1e-2), (name, slope, wanted)
    return result, slopes
