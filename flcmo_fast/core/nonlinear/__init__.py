"""Feedback linearisation on nonlinear rows, l ≤ c(x) ≤ u. `method.py` has the outline."""
