"""Nonlinear rows, as the user states them. Only a problem that has some loads this."""
