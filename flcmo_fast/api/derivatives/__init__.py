"""Derivatives of the solution, for `Solver.vjp`. `adjoint.py` has the formulas."""
