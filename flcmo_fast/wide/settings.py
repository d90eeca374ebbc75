"""The working set's rules of thumb, each with its reason."""

# ---- Accuracy ----

# The restricted solve's share of tol. The columns left out add at most 1/100 of the promised gap.
INNER_SHARE = 0.98

# A dual residual within tol of its terms adds at most this times tol times the objective to the
# duality gap. One that adds more has passed as rounding, and the prices are then as uncertain.
RESIDUAL_GAP = 4.0

# ---- How many candidates ----

# For each unit of √n, and for each column in use. They then cost a small part of a pass to price,
# fit in the cache, and hold nearly all that the next pass would ask for.
CANDIDATES_PER_ROOT, CANDIDATES_PER_USED = 12, 3

# For each column that violates, once those are few. It brings in several others when it enters.
CANDIDATES_PER_VIOLATOR = 8

# The fewest that are taken.
FEWEST_CANDIDATES = 64

# Entries. Of a smaller A every column is a candidate, as choosing would cost more.
TINY = 150_000

# Of an A that is stored by rows, or on Dask's workers: the most that is copied for extra
# candidates. One in memory is always granted TINY entries.
COPIED_SHARE = 1 / 32

# A start whose objective is this many times that of x = 0 is dropped.
OUTSIZED = 10.0

# ---- Continuation ----

# The most that δ falls from one pass to the next: with extra candidates, and without. Further
# down, the violators of a pass say little of the solution.
LONG_FALL, SHORT_FALL = 0.05, 0.3

# Violators for each column in use. With more than the first the solution is still far, and with
# fewer than the second the next restricted solve is likely to be the last.
MANY, FEW = 0.1, 0.01

# Up to this many columns are always solved to the end, as their set-up costs more.
ALWAYS_EXACT = 128

# The loosest tol on more columns than that, while many violate.
ROUGHEST = 0.05

# ---- Paths ----

# The most δ that one pass certifies. The candidates seldom serve further, and every solve after
# one that fails is lost.
LONGEST_SEGMENT = 16

# Of the usual number of candidates: they are priced at every δ, and serve only a few.
PATH_SHARE = 0.4
