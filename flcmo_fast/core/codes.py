"""What a method, the termination test and the driver return."""

# A handle returns these, so the C header fixes their values.
SOLVED, RUNNING, FIXED_POINT, MAX_ITER, DIVERGED, INFEASIBLE, UNBOUNDED, INACCURATE = range(8)
LOCALLY_INFEASIBLE = 8

NEEDS_MEMORY = 100  # Python builds what `Plan.wanted` names, and calls again
PROPOSED = 101  # a method has written a candidate
SPENT = 102  # a method's turn is over

# The termination test has rejected the candidate, for a reason that calls for `recovery.py`.
AT_SADDLE = 103  # `Context.direction` leads downhill from it
AT_LIMIT = 104  # rounding explains its residuals, and yet its error is not bounded
OVERDUE = 105  # `Plan.deadline` has passed
STALLED = 106  # the FL iteration on a user's f or on nonlinear rows has ceased to gain
