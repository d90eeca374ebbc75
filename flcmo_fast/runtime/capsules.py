"""The pointers that extension modules publish in capsules."""

import ctypes
from ctypes import PYFUNCTYPE, c_void_p, py_object


def capsule_pointer(capsule: object) -> int:
    name = PYFUNCTYPE(c_void_p, py_object)(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    opener = PYFUNCTYPE(c_void_p, py_object, c_void_p)(("PyCapsule_GetPointer", ctypes.pythonapi))
    return opener(capsule, name)
