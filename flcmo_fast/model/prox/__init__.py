"""Proximable terms g, one a file."""
