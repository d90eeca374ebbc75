"""Each g three times over: as the solver's term, in extended precision, and for Clarabel."""

from dataclasses import dataclass

import clarabel
import numpy as np
import scipy.sparse as sp

import flcmo_fast as fl
from tests.sweep.conic import stack


@dataclass
class Part:
    """fl.<kind>(**arguments) at Dx − center. A g is a sum of parts, or a block for each."""

    kind: str
    arguments: dict
    D: np.ndarray | None = None
    center: np.ndarray | None = None
    block: slice | None = None
    sparse: bool = False

    def term(self):
        term = getattr(fl, self.kind)(**self.arguments)
        if self.D is None and self.center is None:
            return term
        D = sp.csr_array(self.D) if self.sparse and self.D is not None else self.D
        return fl.Composed(term, D, 0.0 if self.center is None else self.center)

    def matrix(self, n):
        return np.eye(n)[self.block or slice(None)] if self.D is None else self.D

    def argument(self, x):
        """Dx − center, and the sizes of its terms."""
        center = 0.0 if self.center is None else self.center
        if self.D is None:
            x = x[self.block or slice(None)]
            return x - center, np.abs(x) + np.abs(center)
        return self.D @ x - center, np.abs(self.D) @ np.abs(x) + np.abs(center)

    def value(self, z):
        """The finite part of the term."""
        given, weight = self.arguments, self.arguments.get("weight")
        match self.kind:
            case "L1":
                return (weight * np.abs(z)).sum()
            case "ElasticNet":
                return (given["l1"] * np.abs(z) + 0.5 * given["l2"] * z * z).sum()
            case "GroupL2":
                labels = given["labels"]
                return weight * sum(np.sqrt((z[labels == k] ** 2).sum()) for k in np.unique(labels))
            case "TotalVariation":
                return (weight * np.abs(np.diff(z))).sum()
            case "Slope":
                return given["weights"] @ np.sort(np.abs(z))[::-1]
            case "Nuclear":
                return weight * np.linalg.norm(z.astype(float).reshape(given["shape"]), "nuc")
            case "Pinball":
                return np.maximum(-given["quantile"] * z, (1 - given["quantile"]) * z).sum()
        return 0.0

    def steepness(self):
        """A bound on the change of the value for a unit change of one entry, but for a ridge."""
        weights = (self.arguments.get(name, 0.0) for name in ("weight", "weights", "l1"))
        return 1.0 if self.kind == "Pinball" else 2.0 * max(map(np.max, weights))

    def excess(self, z, sizes):
        """For each inequality of the domain: by how much z breaks it, and the size of its terms."""
        given = self.arguments
        if self.kind == "Simplex":
            yield -z, sizes
        if self.kind in ("L1Ball", "L2Ball"):
            power = 1 if self.kind == "L1Ball" else 2
            norm, size = (((np.abs(v) ** power).sum()) ** (1 / power) for v in (z, sizes))
            yield np.array([norm - given["radius"]]), size + given["radius"]
        for sign, name in ((-1, "lower"), (1, "upper")):
            if name in given:
                yield sign * (z - given[name]), sizes + np.abs(given[name])

    def state(self, program, z):
        """Add the term at the expression z. A simplex's sum is among the problem's equations."""
        given, weight = self.arguments, self.arguments.get("weight")
        for sign, name in ((-1.0, "lower"), (1.0, "upper")):
            bound = np.broadcast_to(given.get(name, np.inf), len(z))
            if (finite := np.abs(bound) < 1e20).any():
                program.nonnegative(-sign * (z[finite] - bound[finite]))
        match self.kind:
            case "L1":
                program.minimise(weight * program.maximum(z, -z))
            case "ElasticNet":
                program.minimise(given["l1"] * program.maximum(z, -z))
                program.minimise_squares(z, given["l2"])
            case "GroupL2":
                for k in np.unique(given["labels"]):
                    program.minimise(weight * program.norm(z[given["labels"] == k]))
            case "TotalVariation":
                program.minimise(weight * program.maximum(z[1:] - z[:-1], z[:-1] - z[1:]))
            case "Slope":  # the k largest of a sum to the least k·t + Σ(a − t)₊
                sizes, drops = program.maximum(z, -z), -np.diff(given["weights"], append=0.0)
                for k in np.flatnonzero(drops):
                    level = np.median(z.sizes()) * program.variables(1)
                    above = program.positive_part(sizes - level)
                    program.minimise(drops[k] * ((k + 1.0) * level + above.sum()))
            case "Nuclear":
                program.minimise(weight * _nuclear_norm(program, z, *given["shape"]))
            case "Pinball":
                quantile = given["quantile"]
                program.minimise(program.maximum(-quantile * z, (1 - quantile) * z))
            case "Simplex":
                program.nonnegative(z)
            case "L1Ball":
                program.nonnegative(-program.maximum(z, -z).sum() + given["radius"])
            case "L2Ball":
                program.nonnegative(-program.norm(z) + given["radius"])


def _nuclear_norm(program, z, rows, columns):
    """The least half trace of a positive semidefinite [[U, Z], [Zᵀ, V]]."""
    entries, diagonal, size = [], [], z.sizes().max()
    for j in range(rows + columns):
        for i in range(j + 1):
            entry = z[[i * columns + j - rows]] if i < rows <= j else size * program.variables(1)
            entries.append(entry if i == j else np.sqrt(2.0) * entry)
        diagonal.append(entry)
    program.within(clarabel.PSDTriangleConeT(rows + columns), stack(*entries))
    return 0.5 * stack(*diagonal)


def penalty_term(parts):
    if parts and parts[0].block:
        return fl.Blocks([(part.block.stop - part.block.start, part.term()) for part in parts])
    terms = [part.term() for part in parts]
    return sum(terms[1:], terms[0]) if terms else None
