"""Smooth terms f, one a file."""
