"""The asv suite. compare/ holds the side-by-side runs against other solvers."""
