"""`Solver.export`: a handle as C files that need no Python."""
