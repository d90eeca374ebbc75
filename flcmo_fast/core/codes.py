"""How a call of the driver ends. Those that a handle returns are fixed by the C header."""

SOLVED, RUNNING, FIXED_POINT, MAX_ITER, DIVERGED, INFEASIBLE, UNBOUNDED, INACCURATE = range(8)
NEEDS_MEMORY = 100  # Python builds what `Run.wanted` names, and calls again
