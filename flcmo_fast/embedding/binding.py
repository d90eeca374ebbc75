"""The Numba caches of users' functions name `HandleType` in this module."""

from flcmo_fast.runtime.binding import HandleType

__all__ = ["HandleType"]
