"""Calls from Numba and C, which need no Python."""
