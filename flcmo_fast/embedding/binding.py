"""Numba caches that users made with release 0.1.0 name `HandleType` in this module."""

from flcmo_fast.runtime.binding import HandleType

__all__ = ["HandleType"]
