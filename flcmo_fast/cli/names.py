"""From the names in a problem's file to the arguments of `lasso`."""

from pathlib import Path

import numpy as np

from flcmo_fast.cli.files import Contents, read_arrays
from flcmo_fast.model.checks import real_array
from flcmo_fast.model.types import Array, Sparse

HELP = """\
arrays that are read from FILE:
  A, b            the loss 0.5|Ax - b|^2
  W, q (or f)     or 0.5 x'Wx + q'x in its place; q is optional
  delta           the weight of |x|_1
and, if they are there:
  C, d            Cx + d = 0; or Aeq, beq for Aeq x = beq
  G, h            Gx <= h; or Aineq, bineq
  lower, upper    bounds on x; or lb, ub
  weights         a factor of delta for each column
  l2              adds 0.5 l2 |x|^2
  sample_weight   a factor of each squared error
  intercept       1 fits a constant
  standardize     1 penalises each column as if it had unit variance

Names of more than one letter are read in any letter case. An empty array counts as
absent. Any other array is named on standard error."""

_OWN = "A b W q delta C d G h lower upper weights l2 sample_weight intercept standardize"
_MATLAB = dict(f="q", aeq="C", beq="d", aineq="G", bineq="h", lb="lower", ub="upper")
_ARGUMENTS = {name: name for name in _OWN.split()} | _MATLAB
# For these one number will do.
_NUMBERS = "d", "h", "lower", "upper", "weights", "l2", "intercept", "standardize"
# Names that other programs use, but not always for the same thing; so they are never guessed.
_RENAME = dict(X="A", a="A", y="b", Y="b", B="b", H="W", P="W", Q="W", c="C", D="d")
_PENALTIES = "lambda", "lam", "lmbda", "lambda_", "alpha"


def _spelling(name: str) -> str:
    return name.lower() if len(name) > 1 else name


class ProblemFile:
    """`arrays` has a file's arrays under the names of the arguments, `sources` their own names."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._contents = read_arrays(path, lambda name: _spelling(name) in _ARGUMENTS)
        self.arrays: dict[str, Array | Sparse] = {}
        self.sources: dict[str, str] = {}
        self.unused: list[str] = []
        for name in sorted(self._contents, key=lambda name: name not in _OWN.split()):
            self._take(name)
        self._require_whole()

    def _take(self, name: str) -> None:
        spelling, array = _spelling(name), self._contents[name]
        shadowed = spelling != name and spelling in self.sources.values()  # Delta beside delta
        stray = name == "f" and ("W" not in self.arrays or self._is_objective(array))
        if array is None or spelling not in _ARGUMENTS or shadowed or stray:
            self.unused.append(name)
            return
        if 0 in array.shape:
            return
        argument = _ARGUMENTS[spelling]
        if argument in _NUMBERS and array.shape in ((), (1,), (1, 1)):  # MATLAB's scalar
            array = real_array(name, array).astype(np.float64).reshape(())
        if spelling == "beq":  # MATLAB stores small whole numbers as unsigned bytes
            array = 0.0 - real_array(name, array).astype(np.float64)
        if argument not in self.arrays:
            self.arrays[argument], self.sources[argument] = array, name
        elif not _same(real_array(argument, self.arrays[argument]), real_array(name, array)):
            lsqlin = ". The C, d, A and b of lsqlin are A, b, G and h here"
            raise ValueError(
                f"{self.path} has both {self.sources[argument]} and {name}, which state the same "
                f"thing differently; keep one of them{lsqlin if argument in 'Cd' else ''}"
            )

    def _is_objective(self, f: Array | Sparse | None) -> bool:
        """Whether f is one number beside a q, as when a script has saved its optimal value."""
        return "q" in self.arrays and f is not None and f.shape in ((), (1,), (1, 1))

    def _require_whole(self) -> None:
        path, arrays, sources = self.path, self.arrays, self.sources
        if "A" in arrays and "W" in arrays:
            raise ValueError(
                f"{path} has both A and W; keep one of them. The A and b of quadprog are G and h"
            )
        needed = ("W", "delta") if "W" in arrays else ("A", "b", "delta")
        if missing := [name for name in needed if name not in arrays]:
            raise ValueError(
                f"{path} has no array {' or '.join(missing)}; it needs A and b (or W) and delta. "
                + _advice(self._contents, missing)
            )
        for name in ("b", "sample_weight", "intercept", "standardize") if "W" in arrays else ("q",):
            if name in arrays:
                raise ValueError(
                    f"{path} has {sources[name]}, but b, sample_weight, standardize and intercept "
                    "go with A, and q with W"
                )
        C, d = sources.get("C"), sources.get("d")
        if (C is None, C == "C") != (d is None, d == "d"):  # d and beq differ in sign
            partner = {"c": "d", "aeq": "beq", "d": "C", "beq": "Aeq"}[(C or d or "").lower()]
            raise ValueError(f"{path} has {C or d} but no array {partner}; a constraint needs both")


def _same(first: Array, second: Array) -> bool:
    return np.array_equal(first.squeeze(), second.squeeze())


def _advice(contents: Contents, missing: list[str]) -> str:
    """What the file holds, and how to make a problem of that."""
    names: list[str] = []
    shown, steps = [], []
    for name, array in contents.items():
        fields = () if array is None else array.dtype.names or ()
        shown.append(f"the struct {name} (with {', '.join(fields)})" if fields else name)
        names += fields or [name]
        if fields:
            steps.append(f"Save the fields of {name} as arrays: save(file, '-struct', '{name}')")
    lacking = [*missing, "W", "C", "d"] if "A" in missing else missing
    lacking = [name for name in lacking if name not in names]
    if renames := [f"{name} to {_RENAME[name]}" for name in names if _RENAME.get(name) in lacking]:
        steps.append(f"Rename {', '.join(renames)}")
    for name in names:
        if name.lower() in _PENALTIES and "delta" in lacking:
            steps.append(
                f"Programs scale {name} in many ways, so it is not guessed: rename it to delta if "
                "its loss is 0.5|Ax - b|^2; if that loss is divided by the number of rows, as in "
                "MATLAB's lasso, glmnet and scikit-learn, first multiply it by that number"
            )
    if {"indptr", "format"} <= {*names}:
        steps.append("That is one sparse matrix; store it with the rest by scipy.io.savemat")
    return ". ".join([f"It holds {', '.join(shown) or 'nothing'}", *steps])
