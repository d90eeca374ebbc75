"""SciPy's modules, imported at their first use. They take longer to import than all the rest.

An annotation that names one of their classes must be a string.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # tools that inspect a module's names must not import it
            raise AttributeError(attribute)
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
else:
    la, sp = _Module("scipy.linalg"), _Sparse("scipy.sparse")

__all__ = ["la", "sp"]
