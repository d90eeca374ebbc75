"""SciPy's and Numba's modules, imported at their first use: they are slower than all the rest.

An annotation that names one of their classes must be a string.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from flcmo_fast.runtime.deadline import clock_stopped


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # tools that inspect a module's names must not import it
            raise AttributeError(attribute)
        with clock_stopped():
            value = getattr(importlib.import_module(self._name), attribute)
        setattr(self, attribute, value)
        return value


class _Sparse(_Module):
    def issparse(self, value: Any) -> bool:
        """No sparse matrix exists before someone has imported their module."""
        return self._name in sys.modules and self.__getattr__("issparse")(value)


if TYPE_CHECKING:
    import scipy.linalg as la
    import scipy.sparse as sp
    from llvmlite import ir
    from numba.core import cgutils, types
else:
    la, sp = _Module("scipy.linalg"), _Sparse("scipy.sparse")
    ir, cgutils, types = map(_Module, ("llvmlite.ir", "numba.core.cgutils", "numba.core.types"))

__all__ = ["cgutils", "ir", "la", "sp", "types"]
